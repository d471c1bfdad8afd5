"""Each body alone: its block of D, factorised, and kept across the placements of a scan."""

from dataclasses import dataclass, replace

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints, Matrices
from ase_rmb.base.hermitian import inverses_from
from ase_rmb.base.memory import CACHE
from ase_rmb.fields.ewald.field import ZoneCentreAverage
from ase_rmb.matter.bodies.partition import Part
from ase_rmb.solve.dense.cholesky import inverse_factors
from ase_rmb.solve.interface import RigidBodies
from ase_rmb.solve.polarizability import Polarizability, instability
from ase_rmb.solve.system import System


@dataclass(frozen=True)
class OwnNodes:
    """The nodes of a batch at which a body alone differs. A molecule does not depend on k."""

    alpha: Polarizability
    """V at these nodes."""
    starts: Ints | None = None
    """Where each begins in the batch; None if they are the batch's own."""
    which: Ints | None = None

    @classmethod
    def by_frequency(cls, alpha: Polarizability) -> "OwnNodes":
        is_new = np.append(True, alpha.xi[1:] != alpha.xi[:-1])
        if is_new.all():
            return cls(alpha)
        fewer = Polarizability.of(alpha.system, alpha.xi[is_new], alpha.kpts[is_new])
        return cls(fewer, np.flatnonzero(is_new), np.cumsum(is_new) - 1)

    def spread(self, values: Matrices) -> Matrices:
        """From these nodes to the batch's."""
        return values if self.which is None else values[self.which]

    def weights(self, weights: Floats) -> Floats:
        """From the batch's nodes to these."""
        return weights if self.starts is None else np.add.reduceat(weights, self.starts)

    def mean(self, weights: Floats, stack: Matrices) -> Matrices:
        """The weighted mean of the batch's matrices at each of these nodes."""
        if self.which is None:
            return stack
        totals = self.weights(weights)
        shares = (self.which == np.arange(len(totals))[:, None]) * weights / totals[:, None]
        return np.tensordot(shares, stack, 1)


@dataclass
class OwnBlock:
    """A body whose block of D = L L† is dense."""

    number: int
    part: Part
    nodes: OwnNodes
    own_factor: Matrices
    """L⁻¹ on its own nodes."""
    factor: Matrices
    """L⁻¹ on the batch's."""
    own: Matrices | None
    """The body's G alone on its own nodes, if its own lattice is not the cell's."""
    images: Matrices | None = None
    """E, its coupling to its own lattice images, if the first order in that is dropped."""
    _alone: Matrices | None = None

    def alone(self) -> Matrices:
        """D⁻¹ on its own nodes."""
        if self._alone is None:
            self._alone = inverses_from(self.own_factor)
        return self._alone


def fills_lattice(system: System, part: Part) -> bool:
    """Whether the body goes on along every periodic axis."""
    return len(part.periods) == len(system.lattice)


def zone_centre(
    system: System, for_zone_sum: bool, depolarization: float = 1 / 3
) -> ZoneCentreAverage | None:
    """What stands in a zone sum for the singular wave q = 0 of a crystal."""
    wanted = for_zone_sum and len(system.lattice) == 3
    return ZoneCentreAverage(lattices.measure(system.lattice), depolarization) if wanted else None


def _zeros(alpha: Polarizability, part: Part) -> Matrices:
    shape = len(alpha.xi), 3 * part.size, 3 * part.size
    return np.zeros(shape, complex if len(part.periods) else float)


def own_coupling(alpha: Polarizability, part: Part, for_zone_sum: bool) -> Matrices:
    """G of the body alone."""
    system = alpha.system
    own = _zeros(alpha, part)
    system.vacuum_of(part).add_green(alpha.nodes_of(part), own)
    if fills_lattice(system, part) and (centre := zone_centre(system, for_zone_sum)):
        centre.add_green(alpha.nodes, own)
    return own


def own_factor(alpha: Polarizability, number: int, own: Matrices | None) -> Matrices:
    """L⁻¹ of D = V⁻¹ − own, or of V⁻¹ if `own` is None."""
    if own is None:
        own = _zeros(alpha, alpha.system.parts[number])
    factor = alpha.less_inverse(number, own)
    if (node := inverse_factors(factor)) >= 0:
        raise instability(alpha.system, number, alpha.nodes.energy[node], "by itself")
    return factor


def factor_at_rest(
    alpha: Polarizability, number: int, rigid: RigidBodies, total: bool, for_zone_sum: bool
) -> Matrices:
    """L⁻¹ of the body before a scan moved it, computed once."""
    system, xi, kpts = alpha.system, alpha.xi, alpha.kpts

    def factorise() -> Matrices:
        placement = rigid.placement
        if system.atoms_alone is None:
            placement = placement.atoms_alone or placement
        resting = Polarizability.of(replace(system, placement=placement), xi, kpts)
        own = None if total else own_coupling(resting, system.parts[number], for_zone_sum)
        return own_factor(resting, number, own)

    oscillators = np.array(list(vars(system.oscillators_of(number)).values()))
    model = rigid.key, total, system.retarded, system.responses[number].model, _key(oscillators)
    return CACHE.get((*model, number, xi.tobytes(), kpts.tobytes()), factorise)


def _key(values: Floats) -> bytes:
    """Equal for values that differ by round-off, as those of a turned molecule do."""
    return np.log(values + 1e-300).round(11).tobytes()
