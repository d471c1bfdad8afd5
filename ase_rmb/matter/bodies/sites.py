"""The map between the user's atoms and the solver's sites.

A site is one dipole, with three rows in every matrix. Sites are numbered body by body. Every atom
has a site, and a model of matter may put further sites on it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ase_rmb.base.arrays import Floats, Ints


@dataclass(frozen=True)
class SiteMap:
    """Index an array over the atoms with `atoms` to get one over the sites."""

    atoms: Ints
    """The user's index of each site's atom."""
    owners: Ints
    """The number of each site's body."""

    def __len__(self) -> int:
        return len(self.atoms)

    @cached_property
    def of_atoms(self) -> Ints:
        """The first site of each atom, which holds its oscillator."""
        return np.unique(self.atoms, return_index=True)[1]

    def summed_by_atom(self, by_site: Floats) -> Floats:
        """Forces, energies or powers, in the user's order of the atoms."""
        sums = np.zeros((len(self.of_atoms), *by_site.shape[1:]))
        np.add.at(sums, self.atoms, by_site)
        return sums

    def on_first_sites(self, by_atom: Floats) -> Floats:
        """An array over the sites whose sums by atom are the given ones."""
        by_site = np.zeros((len(self), *by_atom.shape[1:]))
        by_site[self.of_atoms] = by_atom
        return by_site
