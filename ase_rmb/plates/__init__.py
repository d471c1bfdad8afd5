"""Two planar bodies without atoms: the continuum limit of free energies and heat transfer."""

from ase_rmb.plates.pair import Plates

__all__ = ["Plates"]
