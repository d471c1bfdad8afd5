"""From terms and an accuracy to a plan, which a solver then only carries out."""
