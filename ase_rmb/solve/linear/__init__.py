"""The solver for large systems: dense windows at short range, and screened pairs beyond them."""
