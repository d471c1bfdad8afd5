"""From V and G to free energies, gradients and spectra."""
