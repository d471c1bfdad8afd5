"""What a plan will cost, and how large its error is expected and then found to be.

The errors' coefficients are from comparisons with the dense solver, and hold within a factor of
about three.
"""

import math

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.solve.energy.terms import Kind, Term
from ase_rmb.solve.interface import Cost
from ase_rmb.solve.linear.coupled import CoupledEnergy
from ase_rmb.solve.linear.plan import FINEST, Plan, tail_error
from ase_rmb.solve.parallel.workers import core_count

_OF_SCREENING = 0.25  # the part of a screening's effect that is in doubt
_OF_MESH = 0.01  # the interpolation's error in the pairs on a mesh
_OF_DISTANT_BODIES = 3e-3  # from taking the field as uniform over each atom's neighbours
_OF_LARGE_BODIES = 3.0  # their atoms' coupling is not damped, so their tails are less exact

_OVERLAP = 5.5  # Å, within which a pair has a coupling for each frequency
_FLOPS = 4e10  # a second on one core in double precision, with the work between the products
_SECONDS_PER_PAIR = 6e-8  # at one frequency


def _tail_error(plan: Plan) -> float:
    return tail_error(plan.strength) * (_OF_LARGE_BODIES if plan.large_bodies else 1.0)


def expected_error(term: Term, plan: Plan) -> float:
    """Relative, before any calculation. Between large bodies, nearly all the pairs are distant."""
    share = plan.tail_share
    if plan.large_bodies:
        contact = plan.window.end * np.cbrt(share)
        share = min(1.0, (max(contact, term.system.gap) / (0.8 * plan.window.end)) ** 2)
    return float(share * _tail_error(plan) + FINEST)


def found_error(term: Term, plan: Plan, energy: CoupledEnergy) -> float:
    """In eV, from the sizes of the parts that are not exact."""
    shells, screenings, media = abs(energy.shell_energies)
    error = _tail_error(plan) * shells[0] + _OF_SCREENING * screenings.sum() + media[1:].sum() / 2
    error += _OF_MESH * shells[1 : 1 + plan.levels.last_mesh].sum() + abs(energy.gauss_error)
    error += _OF_DISTANT_BODIES * shells[1:].sum() * bool(plan.large_bodies)
    if rank := len(term.system.lattice):  # the shells beyond the last form a geometric series
        is_cut_short = plan.levels.pairs(plan.levels.count).falling < 2 * plan.gap
        error += math.inf if is_cut_short else shells[-1] / (2 ** (6 - rank) - 1)
    return float(error + FINEST * abs(energy.energies.sum()))


def cost_of(term: Term, plan: Plan, ranks: int) -> Cost:
    """Ranks share the lists of pairs and all the work; each holds every site's tensors."""
    system, frequencies = term.system, plan.frequencies
    count, is_dispersion = system.size // 3, term.kind is Kind.DISPERSION
    nodes, order_nodes = (len(frequencies.xi[s]) for s in (frequencies.pairs, frequencies.orders))
    most = math.inf if len(system.lattice) else count
    volume = (plan.window.end + 2 * plan.units.radii.max()) ** 3

    def within(distance: float) -> float:
        return min(most, plan.window_atoms * distance**3 / volume)

    batch = max(plan.batch_atoms, plan.units.sizes.max())
    shared = min(most, (np.cbrt(plan.window_atoms) + 0.6 * np.cbrt(batch)) ** 3)
    flops = 54 * shared**2 * (3 * plan.gauss_points - 1) * order_nodes
    seconds = flops / (_FLOPS * (1 + plan.single_precision))
    fillings = 1 if plan.one_coupling else order_nodes
    pairs = shared**2 * fillings / batch + 2 * nodes * within(plan.levels.pairs(0).end)
    screened = within(plan.levels.screening(0).end)
    pairs += (20 if plan.large_bodies else 6) * nodes * screened
    if len(plan.units.families) > 1:
        pairs += 8 * order_nodes * within(plan.molecule_window.end + 2 * plan.units.radii.max())
    seconds += pairs * _SECONDS_PER_PAIR * (1 if system.environment is None else 2)
    seconds *= count * (2 if plan.large_bodies else 1) / (core_count() * ranks)
    lists = 20 * screened * (2.2 if plan.levels.screens_meshes else 1.0)
    lists += 16 * within(_OVERLAP) * (len(plan.screening_rule[0]) if is_dispersion else nodes)
    rows = float(np.mean(plan.units.sizes.repeat(plan.units.sizes)))
    tensors = 72 * len(frequencies.xi) * (25 + 8 * rows) + 2000
    matrices = core_count() * 8 * 3 * shared * (3 * shared + 30 * plan.gauss_points * batch)
    images = 0.0
    if len(system.lattice):
        margins = plan.levels.pairs(0).end * np.linalg.norm(lattices.dual(system.lattice), axis=1)
        images = 150 * float(np.prod(1 + 2 * margins))
    return Cost(float(seconds), float(count * (lists / ranks + tensors + images) + matrices), nodes)
