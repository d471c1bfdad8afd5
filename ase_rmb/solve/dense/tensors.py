"""The response to a uniform field: each body's polarizability, and a crystal's permittivity."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Complexes, Floats, Matrices
from ase_rmb.base.hermitian import fill_upper
from ase_rmb.base.memory import require_memory
from ase_rmb.errors import InputError, InstabilityError, Keyword
from ase_rmb.fields.protocol import Field, GreenParts, Nodes
from ase_rmb.solve.carriers import refuse_static_conductor
from ase_rmb.solve.dense.cholesky import inverse_factors
from ase_rmb.solve.polarizability import Polarizability, instability
from ase_rmb.solve.system import System

_BATCH_ENTRIES = 500_000
_STACKS = 12  # complex matrices that one frequency holds at a time


def _at_gamma(system: System, xi: Matrices, rows: int) -> Iterator[Polarizability]:
    """V at k = 0, a batch of frequencies at a time."""
    if not xi.all():
        refuse_static_conductor(system)
    require_memory(_STACKS * 16 * rows**2, f"the response of {rows // 3} atoms")
    entries = rows**2 + sum(9 * part.size**2 for part in system.parts)
    step = max(1, _BATCH_ENTRIES // max(entries, 1))
    for start in range(0, len(xi), step):
        batch = xi[start : start + step]
        yield Polarizability.of(system, batch, np.zeros((len(batch), len(system.lattice))))


def _green(system: System, field: Field, nodes: Nodes, is_real: bool) -> Matrices:
    """G as full matrices; at real frequency with its radiative part."""
    shape = len(nodes.energy), 3 * nodes.widths.shape[1]
    green = system.zeros(*shape)
    if not is_real or not nodes.wavenumber.any():
        field.add_green(nodes, green)
        return fill_upper(green)
    parts = GreenParts(green, system.zeros(*shape))
    field.add_response(nodes, parts)
    return fill_upper(parts.reactive) + 1j * fill_upper(parts.radiated)


def _unretarded(nodes: Nodes) -> Nodes:
    """At k = 0 this also leaves out a crystal's macroscopic field, the wave q = 0."""
    return replace(nodes, wavenumber=np.zeros(len(nodes.energy)), retarded=False)


def _summed_response(inverse: Matrices, energies: Floats, label: str) -> Matrices:
    """Σ_pq T_pq in Å³ from T⁻¹."""
    uniform = np.tile(np.eye(3), (inverse.shape[1] // 3, 1))
    try:
        return uniform.T @ np.linalg.solve(inverse, uniform[None])
    except np.linalg.LinAlgError:
        at = energies[np.linalg.slogdet(inverse)[1].argmin()]
        raise InstabilityError(
            f"the response of {label} is infinite at {at:.6g} eV, a resonance without damping"
        ) from None


def _own_inverse(alpha: Polarizability, number: int, screened: bool) -> Matrices:
    """T⁻¹ of one body alone, or its V⁻¹."""
    system = alpha.system
    part = system.parts[number]
    own = system.zeros(len(alpha.xi), 3 * part.size)
    if screened:
        nodes = alpha.nodes_of(part)
        if len(part.periods) == 3:  # a crystal's response is to the field inside it
            nodes = _unretarded(nodes)
        own = _green(system, system.vacuum_of(part), nodes, np.iscomplexobj(alpha.xi))
    elif system.responses[number].screened:
        raise InputError(
            f"{part.label} has {system.responses[number].model}, which make sense only with the "
            "coupling between its atoms, so it has no polarizability without that; use ",
            Keyword("screened", True),
        )
    return -alpha.less_inverse(number, own.astype(np.result_type(own, alpha.xi)))


def _largest_body(system: System) -> int:
    return 3 * max((part.size for part in system.parts), default=0)


def body_polarizabilities(system: System, xi: float, screened: bool) -> Floats:
    """Σ_pq T_pq of each body in Å³, (bodies, 3, 3), at Γ; without `screened`, Σ_pq α_pq."""
    (alpha,) = _at_gamma(system, np.array([float(xi)]), _largest_body(system))
    tensors = np.zeros((len(system.parts), 3, 3))
    for number, part in enumerate(system.parts):
        inverse = _own_inverse(alpha, number, screened)
        if inverse_factors(-inverse) >= 0:
            raise instability(system, number, xi, "by itself")
        tensors[number] = _summed_response(inverse, alpha.xi, part.label)[0].real
    return tensors


def real_polarizabilities(system: System, omega: Floats, screened: bool) -> Complexes:
    """The same at each real ħω ≥ 0 in eV, (len(omega), bodies, 3, 3), with Im α ≥ 0."""
    tensors = np.zeros((len(omega), len(system.parts), 3, 3), complex)
    for rows in np.flatnonzero(omega == 0), np.flatnonzero(omega > 0):  # only the latter radiate
        for alpha in _at_gamma(system, -1j * omega[rows], _largest_body(system)):
            batch, rows = np.split(rows, [len(alpha.xi)])
            for number, part in enumerate(system.parts):
                inverse = _own_inverse(alpha, number, screened)
                tensors[batch, number] = _summed_response(inverse, omega[batch], part.label)
    return tensors


def permittivity(system: System, omega: Floats) -> Complexes:
    """ε(ω) = 1 + (4π/V) Σ_pq T_pq(ω, k = 0) of all the bodies together, (len(omega), 3, 3).

    T is the response to the mean field inside the crystal, at real ħω ≥ 0 in eV.
    """
    if len(system.lattice) != 3:
        raise InputError(
            f"a permittivity needs a crystal, but only {len(system.lattice)} of the three axes are "
            "periodic; a molecule, wire or sheet has a polarizability instead"
        )
    sums: list[Matrices] = [np.zeros((0, 3, 3), complex)]
    for alpha in _at_gamma(system, -1j * omega, system.size):
        inverse = -_green(system, system.vacuum, _unretarded(alpha.nodes), True)
        for number, part in enumerate(system.parts):
            own = inverse[:, part.rows, part.rows]
            own[...] = -alpha.less_inverse(number, -own)
        sums.append(_summed_response(inverse, alpha.nodes.energy, "the crystal"))
    return np.eye(3) + 4 * np.pi / lattices.measure(system.lattice) * np.concatenate(sums)
