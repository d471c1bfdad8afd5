"""V of all the bodies at a batch of nodes, and the derivatives that pass through it."""

from dataclasses import dataclass, replace

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Matrices, add_to_diagonals
from ase_rmb.base.hermitian import fill_upper
from ase_rmb.errors import InstabilityError
from ase_rmb.fields.protocol import Gradient, Nodes, Sites
from ase_rmb.fields.vacuum import vacuum_field
from ase_rmb.matter.bodies.partition import Part
from ase_rmb.matter.response.protocol import BodyGradient, BodyState, ResponseValues
from ase_rmb.matter.response.turning import turning_derivative
from ase_rmb.solve.system import System
from ase_rmb.units import HBAR_C

_ALL_SITES = slice(None)


class OwnCoupling:
    """G⁰ among some atoms: how a response, which may not import the fields, is handed one."""

    def __init__(self, positions: Floats, lattice: Floats, system: System) -> None:
        self._positions, self._lattice = positions, lattice
        self._fills_lattice, tolerance = len(lattice) == len(system.lattice), system.tolerance
        self._field = vacuum_field(Sites(positions, lattice, np.arange(len(positions)), tolerance))

    def _nodes(self, widths: Floats, kpts: Floats) -> Nodes:
        zeros = np.zeros(len(widths))
        cartesian = lattices.cartesian_kpts(kpts, self._lattice)
        return Nodes(zeros, zeros, cartesian, np.ascontiguousarray(widths), False)

    def matrices(self, widths: Floats, kpts: Floats) -> Matrices:
        rows = 3 * widths.shape[1]
        stack = np.zeros((len(widths), rows, rows), complex if len(self._lattice) else float)
        self._field.add_green(self._nodes(widths, kpts), stack)
        return fill_upper(stack)

    def gradient(
        self, widths: Floats, kpts: Floats, weights: Floats, t_matrix: Matrices
    ) -> tuple[Floats, Floats, Floats]:
        total, by_width = Gradient.zeros(widths.shape[1]), np.zeros(widths.shape)
        self._field.add_gradient(self._nodes(widths, kpts), weights, t_matrix, total, by_width)
        if not self._fills_lattice:  # then a strain of the cell also widens and turns the body
            by_angle = np.zeros(3)
            if len(self._lattice):
                by_angle = -turning_derivative(t_matrix, self.matrices(widths, kpts), weights)
            total.virial = total.whole_virial(self._positions, self._lattice, by_angle)
        return total.positions, total.virial, by_width


def body_state(system: System, number: int | None) -> BodyState:
    """One body as its response sees it; for None, all the atoms."""

    def coupling(positions: Floats, lattice: Floats) -> OwnCoupling:
        return OwnCoupling(positions, lattice, system)

    positions = system.placement.positions
    if number is None:
        return BodyState(
            system.oscillators, positions, system.lattice, np.eye(3), coupling, system.tolerance
        )
    part, pose = system.parts[number], system.placement.poses[number]
    return BodyState(
        system.oscillators_of(number),
        positions[part.sites],
        part.periods @ system.lattice,
        np.eye(3) if pose is None else pose.rotation,
        coupling,
        system.tolerance,
    )


def instability(system: System, number: int, xi: float, where: str) -> InstabilityError:
    """The error for a body at ħξ in eV."""
    hint = system.responses[number].instability_hint(body_state(system, number))
    return InstabilityError(
        f"{system.parts[number].label} is unstable {where} at ħξ = {xi:.6g} eV: T⁻¹ is not "
        "positive definite. Look for atoms that are too close to each other or to a surface, and "
        "for too large polarizabilities.",
        *((" ", hint) if hint else ()),
    )


def catastrophe(system: System, site: int, xi: float) -> InstabilityError:
    """The error for coupled sites, of which this one is the first or the most affected."""
    sites = system.partition.sites
    where = f"in its surroundings, with a polarization catastrophe near atom {sites.atoms[site]},"
    return instability(system, sites.owners[site], xi, where)


@dataclass(frozen=True)
class Polarizability:
    """V⁻¹ is block-diagonal. Bodies that answer atom by atom share one call and one diagonal."""

    system: System
    xi: Matrices
    kpts: Floats
    """In reduced coordinates."""
    nodes: Nodes
    atoms: ResponseValues
    """Of every site as an oscillator by itself; it counts on the rows that no block covers."""
    blocks: dict[int, ResponseValues]
    """By number, of each body whose V is dense."""

    @classmethod
    def of(cls, system: System, xi: Matrices, kpts: Floats) -> "Polarizability":
        """At ξ in eV (−iω at real frequency) and reduced Bloch vectors."""
        atoms = system.electrons.evaluate(xi, kpts, body_state(system, None))
        widths, blocks = atoms.widths.copy(), {}
        for number in system.dense_bodies:
            part, response = system.parts[number], system.responses[number]
            values = response.evaluate(xi, kpts @ part.periods.T, body_state(system, number))
            blocks[number], widths[:, part.sites] = values, values.widths
        energy = np.abs(xi).astype(float)
        wavenumber = energy * (system.retarded / HBAR_C)
        nodes = Nodes(energy, wavenumber, system.cartesian(kpts), widths, system.retarded)
        return cls(system, xi, kpts, nodes, atoms, blocks)

    def less_inverse(self, number: int, coupling: Matrices) -> Matrices:
        """coupling − V⁻¹ for one body, as a new stack."""
        if number in self.blocks:
            return coupling - self.blocks[number].inverse
        rows = self.system.parts[number].rows
        return add_to_diagonals(coupling.copy(), -self.atoms.inverse[:, rows])

    def nodes_of(self, part: Part) -> Nodes:
        return replace(self.nodes, widths=self.nodes.widths[:, part.sites].copy())

    def add_gradient(
        self,
        weights: Floats,
        t_diagonal: Floats,
        t_blocks: dict[int, Matrices],
        by_width: Floats | None,
        total: Gradient,
    ) -> Floats:
        """Add the derivatives of Σ weights·(Tr[t·V⁻¹] + by_width·w), and return those by angle.

        t is given by its (m, 3N) diagonal, and by a full Hermitian block for each of `blocks`.
        `by_width` is None unless the oscillators move. The result is (bodies, 3).
        """
        system = self.system
        by_angle = np.zeros((len(system.parts), 3))
        if by_width is not None:
            arguments = self.xi, self.kpts, body_state(system, None), self.atoms, weights
            share = system.electrons.gradient(*arguments, t_diagonal, by_width)
            assert share.oscillators is not None
            for number in self.blocks:
                share.oscillators[system.parts[number].sites] = 0.0
            _add_share(share, _ALL_SITES, total)
        for number, values in self.blocks.items():
            part = system.parts[number]
            share = system.responses[number].gradient(
                self.xi,
                self.kpts @ part.periods.T,
                body_state(system, number),
                values,
                weights,
                t_blocks[number],
                None if by_width is None else by_width[:, part.sites],
            )
            _add_share(share, part.sites, total)
            if share.by_angle is not None:
                by_angle[number] = share.by_angle
        return by_angle


def _add_share(share: BodyGradient, sites: slice, total: Gradient) -> None:
    if share.positions is not None:
        total.positions[sites] += share.positions
    if share.virial is not None:
        total.virial += share.virial
    if share.oscillators is not None:
        total.oscillators[sites] += share.oscillators


def add_turning(system: System, by_angle: Floats, total: Gradient) -> None:
    """Add what follows from the bodies' turning with their atoms, given ∂F/∂φ for each body."""
    for number in np.flatnonzero(by_angle.any(axis=1)):
        pose = system.placement.poses[number]
        assert pose is not None
        by_site, virial = pose.pull_back(by_angle[number])
        total.positions[system.parts[number].sites][: len(by_site)] += by_site
        total.virial += virial
