"""Terms may have different sites, so they are added up on the atoms."""

from dataclasses import replace

from ase_rmb.solve.interface import Total
from ase_rmb.solve.system import System


def on_atoms(total: Total, system: System) -> Total:
    """A total over the sites of `system`, with what the carriers' sites have given to the atoms."""
    if system.atoms_alone is None:
        return total
    sites, order = system.partition.sites, system.atoms_alone.partition.sites.atoms
    energies, gradient = total.energies, total.gradient
    if energies is not None:
        energies = sites.summed_by_atom(energies)[order]
    if gradient is not None:
        gradient = replace(
            gradient,
            positions=sites.summed_by_atom(gradient.positions)[order],
            oscillators=sites.summed_by_atom(gradient.oscillators)[order],
        )
    return replace(total, energies=energies, gradient=gradient)
