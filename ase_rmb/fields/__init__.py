"""G: the field of a dipole in vacuum, in a lattice and near macroscopic bodies."""
