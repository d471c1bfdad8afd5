"""The field of dipoles in empty space, with or without a lattice."""

from ase_rmb.base.arrays import Floats
from ase_rmb.fields.ewald.field import LatticeField
from ase_rmb.fields.pairs import PairField
from ase_rmb.fields.protocol import Field, Sites


def source_field(sites: Sites, sources: Floats, parity: float) -> Field:
    """The field at the sites of dipoles at `sources`; see `SourceField`."""
    if len(sites.lattice):
        return LatticeField(sites.positions, sources, parity, sites.lattice, sites.tolerance)
    return PairField(sites.positions, sources, parity)


def vacuum_field(sites: Sites) -> Field:
    """G among the atoms and their lattice images, with no self-term but radiation reaction."""
    return source_field(sites, sites.positions, 1.0)
