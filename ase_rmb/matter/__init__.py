"""V: oscillators, phonons, bodies and permittivities."""
