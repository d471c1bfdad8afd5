"""The polarizability α of a body with phonons, in the frame of its reference.

Eliminating the nuclei from the equations of motion gives, at imaginary frequency ξ (−iω if real),

    α⁻¹ = α_bare⁻¹ − E Z⁻¹ E,    Z = k + K + (γξ + ξ²) M,    E = √(k/α₀),

with k the electronic springs, K the force constants and M the nuclear masses.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Complexes, Floats, Matrices, add_to_diagonals
from ase_rmb.base.memory import CACHE
from ase_rmb.errors import ConvergenceWarning, InstabilityError, Keyword, Message, warn
from ase_rmb.matter.bodies.matching import Match
from ase_rmb.matter.electrons.oscillators import Oscillators, bare_polarizability, spring_constants
from ase_rmb.matter.nuclei.lattice_constants import Couplings
from ase_rmb.matter.nuclei.modes import describe, slowest_rate
from ase_rmb.matter.nuclei.parameters import Nuclei
from ase_rmb.matter.response.bare import BARE_ELECTRONS, electronic_noise
from ase_rmb.matter.response.own_cell import own_cell
from ase_rmb.matter.response.protocol import BodyGradient, BodyState, ResponseValues
from ase_rmb.matter.response.turning import rotated, turning_derivative
from ase_rmb.matter.response.widths import gaussian_width, lattice_norm_sums, norm_sums, row_sums

# Only the lowest frequencies have a long range, and a width goes as the cube root of its sum: for
# an atom on graphene at 300 K, an error in that sum moves the energy 500 times less.
_HARMLESS = 100


def _by_row(values: Matrices) -> Matrices:
    return np.repeat(values, 3, axis=-1)


class Springs(ABC):
    """α⁻¹ and widths of one body. Equal bodies share their results through the cache."""

    model = "springs"
    atom_by_atom = screened = follows_oscillators = widths_depend_on_k = False
    kept_matrices = working_matrices = 2
    _nuclei: Nuclei

    def __init__(
        self, oscillators: Oscillators, masses: Floats, damping: Floats, stable: bool, label: str
    ) -> None:
        self._oscillators, self._stable, self._label = oscillators, stable, label
        self._masses, self._damping = _by_row(masses), _by_row(damping)
        self._root_masses = np.sqrt(self._masses)
        self._springs = _by_row(spring_constants(oscillators))
        self._coupling = np.sqrt(self._springs / _by_row(oscillators.alpha0))

    @abstractmethod
    def _in_own_axes(self, xi: Matrices, kpts: Floats) -> tuple[Matrices, Floats]:
        """α⁻¹ (m, 3N, 3N) in Å⁻³ and widths (m, N) in Å at reduced kpts; not to be changed."""

    @abstractmethod
    def _displacements(self, xi: Matrices, kpts: Floats) -> Matrices:
        """Z⁻¹E: how the nuclei follow the dipoles."""

    @abstractmethod
    def _mode_dampers(self, kpts: Floats) -> Matrices:
        """The root of the mass-weighted friction, if the damping is given by mode."""

    def _friction(self, kpts: Floats) -> Matrices:
        """γM as a matrix, if the damping is given by mode."""
        root = self._root_masses[:, None] * self._mode_dampers(kpts)
        return root @ root.conj().swapaxes(1, 2)

    @abstractmethod
    def resonances(self) -> Complexes:
        """The infrared poles of α as ħω − iħγ/2 in eV."""

    def evaluate(self, xi: Matrices, kpts: Floats, body: BodyState) -> ResponseValues:
        inverse, widths = self._in_own_axes(xi, kpts)
        return ResponseValues(rotated(inverse, body.rotation), widths)

    def gradient(
        self,
        xi: Floats,
        kpts: Floats,
        body: BodyState,
        values: ResponseValues,
        weights: Floats,
        t_block: Matrices,
        by_width: Floats | None,
    ) -> BodyGradient:
        """α⁻¹ only turns with the body."""
        return BodyGradient(turning_derivative(t_block, values.inverse, weights))

    def loss(self, values: ResponseValues) -> Matrices:
        if not len(self._nuclei.lattice):
            return -values.inverse.imag
        return 0.5j * (values.inverse - values.inverse.conj().swapaxes(1, 2))

    def noise(self, omega: Floats, kpts: Floats, body: BodyState) -> list[Matrices]:
        nuclear = np.ascontiguousarray(self._nuclear_noise(omega, kpts))
        return [electronic_noise(self._oscillators, omega), rotated(nuclear, body.rotation)]

    def modes(self, body: BodyState) -> None:
        return None

    def electronic_inverse(self, xi: Matrices, body: BodyState) -> Matrices:
        return BARE_ELECTRONS.electronic_inverse(xi, body)

    def slowest_rate(self) -> float:
        if not self._nuclei.energies.size:
            return math.inf
        return slowest_rate(max(self._nuclei.energies[0], 1e-5), self._nuclei.damping.max())

    def instability_hint(self, body: BodyState) -> Message | None:
        softest = self._nuclei.energies[:1]
        hint = f"The softest mode of {self._label} is at {describe(softest)}." * len(softest)
        if self._stable:
            return Message(hint) if hint else None
        stiffer = Keyword("pins"), " or ", Keyword("tether")
        return Message(
            hint and f"{hint} ", "Use ", Keyword("widths", "stable"), ", or stiffer ", *stiffer, "."
        )

    def _nuclear_noise(self, omega: Floats, kpts: Floats) -> Complexes:
        """S = E Z⁻¹ √(ωγM). Column j is how the damper of nuclear coordinate j drives the dipoles.

        With the electrons' own ωγ/(α₀ω₀²) on the diagonal, S S† is the loss −asym(α⁻¹).
        """
        drives = self._displacements(-1j * omega, -kpts).swapaxes(1, 2) * self._root_masses
        if self._nuclei.mode_damping is None:
            return drives * np.sqrt(omega[:, None] * self._damping)[:, None]
        return drives @ self._mode_dampers(kpts) * np.sqrt(omega)[:, None, None]

    def _inverse(self, xi: Matrices, kpts: Floats) -> Matrices:
        inverse = -self._coupling[:, None] * self._displacements(xi, kpts)
        return add_to_diagonals(inverse, 1 / _by_row(bare_polarizability(self._oscillators, xi)))

    def _widths(self, xi: Matrices, inverse: Matrices) -> Floats:
        try:
            alpha = np.linalg.inv(inverse)
        except np.linalg.LinAlgError:
            raise self._diverges(xi[np.linalg.slogdet(inverse)[1].argmin()]) from None
        return gaussian_width(norm_sums(alpha) if self._stable else row_sums(alpha))

    def _diverges(self, xi: complex) -> InstabilityError:
        return InstabilityError(
            f"the polarizability of {self._label} diverges at {abs(xi):.6g} eV, where it has "
            "an undamped or a zero mode; give its phonons a ",
            Keyword("tether"),
            ", or some ",
            Keyword("damping"),
        )


class CompactSprings(Springs):
    """A molecule. If it is free, Z⁻¹ stands for B(BᵀZB)⁻¹Bᵀ on the Eckart displacements B."""

    def __init__(self, nuclei: Nuclei, oscillators: Oscillators, stable: bool, label: str) -> None:
        super().__init__(oscillators, nuclei.masses, nuclei.damping, stable, label)
        self._nuclei = nuclei
        self._key = nuclei.digest, oscillators, stable

    def _mode_dampers(self, kpts: Floats) -> Matrices:
        return CACHE.get(("dampers", self._nuclei.digest), lambda: self._nuclei.dampers(kpts[:1]))

    def _nuclear_friction(self) -> Floats:
        if self._nuclei.mode_damping is None:
            return np.diag(self._damping * self._masses)
        return self._friction(np.zeros((1, 0)))[0]

    def _basis(self) -> Floats:
        free = self._nuclei.freedom
        return (np.eye(len(self._masses)) if free is None else free) / self._masses[:, None] ** 0.5

    def resonances(self) -> Complexes:
        """The electrons follow their nuclei, and so add their mass and their friction."""
        basis, electrons = self._basis(), self._springs / _by_row(self._oscillators.omega) ** 2
        if not basis.size:
            return np.zeros(0, dtype=complex)
        stiffness = basis.T @ self._nuclei.stiffness.blocks[0] @ basis
        squares, vectors = eigh(stiffness, basis.T * (self._masses + electrons) @ basis)
        friction = self._nuclear_friction() + np.diag(
            _by_row(self._oscillators.damping) * electrons
        )
        modes = basis @ vectors
        return np.sqrt(squares.clip(0)) - 0.5j * (modes * (friction @ modes)).sum(axis=0)

    def _modes(self) -> tuple[Floats, Floats]:
        """(ħω)² and displacements U of k + K, with UᵀMU = 1."""
        basis = self._basis()
        stiffness = self._nuclei.stiffness.blocks[0] + np.diag(self._springs)
        squares, vectors = np.linalg.eigh(basis.T @ stiffness @ basis)
        return squares, basis @ vectors

    def _displacements(self, xi: Matrices, kpts: Floats) -> Matrices:
        squares, modes = CACHE.get(("modes", self._key), self._modes)
        drive, xi = modes.T * self._coupling, xi[:, None]
        uniform = np.ptp(self._damping) <= 1e-13 * self._damping[0]
        if uniform and self._nuclei.mode_damping is None:
            amplitudes = drive / (squares + xi * (self._damping[0] + xi))[:, :, None]
        else:
            friction = modes.T @ self._nuclear_friction() @ modes
            impedance = add_to_diagonals(xi[:, None] * friction, squares + xi**2)
            amplitudes = np.linalg.solve(impedance, np.broadcast_to(drive, (len(xi), *drive.shape)))
        amplitudes = np.ascontiguousarray(amplitudes)
        return (modes @ amplitudes.view(float)).view(amplitudes.dtype)

    def _in_own_axes(self, xi: Matrices, kpts: Floats) -> tuple[Matrices, Floats]:
        changes = np.concatenate([[True], xi[1:] != xi[:-1]])
        distinct = xi[changes]

        def compute() -> tuple[Matrices, Floats]:
            inverse = self._inverse(distinct, kpts)
            return inverse, self._widths(distinct, inverse)

        inverse, widths = CACHE.get((self._key, xi.dtype.char, distinct.tobytes()), compute)
        which = slice(None) if changes.all() else np.cumsum(changes) - 1
        return inverse[which], widths[which]


class ExtendedSprings(Springs):
    """A wire, sheet or crystal, in a cell that is any multiple of its reference's."""

    def __init__(
        self,
        nuclei: Nuclei,
        match: Match,
        oscillators: Oscillators,
        stable: bool,
        label: str,
        tolerance: float,
    ) -> None:
        masses, damping = nuclei.masses[match.origins], nuclei.damping[match.origins]
        super().__init__(oscillators, masses, damping, stable, label)
        self._nuclei, self._match, self._tolerance = nuclei, match, tolerance
        tiling = b"".join(a.tobytes() for a in (match.multiple, match.origins, match.cells))
        self._key = nuclei.digest, tiling, oscillators, stable, tolerance
        self._warned, self.widths_depend_on_k = False, not stable

    @cached_property
    def _stiffness(self) -> Couplings:
        match = self._match
        return self._nuclei.stiffness.tiled(match.multiple, match.origins, match.cells)

    @cached_property
    def _bare(self) -> Couplings:
        match = self._match
        return self._nuclei.bare.tiled(match.multiple, match.origins, match.cells)

    def _mode_dampers(self, kpts: Floats) -> Matrices:
        assert self._nuclei.mode_damping is not None
        return self._nuclei.mode_damping.lattice_dampers(self._bare, self._masses[::3], kpts)

    @cached_property
    def _primitive(self) -> "ExtendedSprings | None":
        """The same body in its reference's cell, if the oscillators repeat with that.

        They need do so only within the tolerance of the widths, which are all that it is used for.
        """
        origins = self._match.origins
        oscillators = self._oscillators[np.unique(origins, return_index=True)[1]]
        match = own_cell(self._nuclei)
        twin = ExtendedSprings(
            self._nuclei, match, oscillators, self._stable, self._label, self._tolerance
        )
        columns = zip(
            vars(oscillators[origins]).values(), vars(self._oscillators).values(), strict=True
        )
        repeats = all(np.allclose(a, b, rtol=self._tolerance, atol=0) for a, b in columns)
        return twin if repeats and twin._key != self._key else None

    def resonances(self) -> Complexes:
        """The modes at Γ, and the top of the bands; the zone integral smooths the rest."""
        weights = self._nuclei.masses.repeat(3) ** -0.5
        dynamical = self._nuclei.stiffness.blocks.sum(axis=0) * np.outer(weights, weights)
        energies = np.sqrt(np.linalg.eigvalsh(dynamical).clip(0))
        by_mode = self._nuclei.mode_damping
        least = self._damping.min() if by_mode is None else by_mode.rates.min()
        return np.append(energies, self._nuclei.energies[-1]) - 0.5j * least

    def _impedance(self, xi: Matrices, kpts: Floats, springs: Matrices) -> Complexes:
        impedance, xi = self._stiffness.bloch(kpts), xi[:, None]
        if self._nuclei.mode_damping is None:
            return add_to_diagonals(impedance, springs + xi * (self._damping + xi) * self._masses)
        impedance += xi[:, None] * self._friction(kpts)
        return add_to_diagonals(impedance, springs + xi**2 * self._masses)

    def _displacements(self, xi: Matrices, kpts: Floats) -> Matrices:
        return np.linalg.inv(self._impedance(xi, kpts, self._springs)) * self._coupling

    def _alpha(self, xi: Matrices, kpts: Floats) -> Complexes:
        """α = a + aE(Z − E a E)⁻¹E a at one ξ, with a the bare polarizability."""
        bare = _by_row(bare_polarizability(self._oscillators, xi))
        springs = self._springs * (1 - bare / _by_row(self._oscillators.alpha0))
        drive = bare[0] * self._coupling
        nuclear = np.linalg.inv(self._impedance(xi, kpts, springs)) * np.outer(drive, drive)
        return add_to_diagonals(nuclear, bare)

    def _stable_widths(self, xi: Matrices) -> Floats:
        """At one ξ. They have no k in them, and are the same in every cell."""
        if self._primitive is not None:
            return self._primitive._stable_widths(xi)[self._match.origins]
        lattice = self._match.multiple @ self._nuclei.lattice
        to_short = np.rint(lattice @ lattices.dual(short := lattices.reduced(lattice)).T)
        sums, error = CACHE.get(
            ("widths", self._key, complex(xi[0])),
            lambda: lattice_norm_sums(
                lambda kpts: self._alpha(xi, kpts @ to_short.T),
                short,
                len(self._oscillators),
                self._tolerance,
            ),
        )
        if not error <= _HARMLESS * self._tolerance and not self._warned:
            self._warned = True
            warn(
                f"the widths of {self._label} at {abs(xi[0]):.4g} eV converged only to "
                f"{error:.1g}; a stiffer ",
                Keyword("tether"),
                " or more ",
                Keyword("damping"),
                " shortens the response's range",
                category=ConvergenceWarning,
            )
        return gaussian_width(sums)

    def _in_own_axes(self, xi: Matrices, kpts: Floats) -> tuple[Matrices, Floats]:
        kpts = kpts.round(13) + 0.0  # so that straining the cell does not change the key
        if not xi.all() and self._nuclei.energies[0] < 1e-5 and (self._stable or not kpts.any()):
            raise self._diverges(0.0)

        def compute() -> tuple[Matrices, Floats]:
            inverse = self._inverse(xi, kpts)
            if not self._stable:
                return inverse, self._widths(xi, inverse)
            distinct, which = np.unique(xi, return_inverse=True)
            return inverse, np.array([self._stable_widths(x[None]) for x in distinct])[which]

        if np.iscomplexobj(xi):  # these k-points follow the frequency and the gap, and do not recur
            return compute()
        return CACHE.get((self._key, xi.tobytes(), kpts.tobytes()), compute)
