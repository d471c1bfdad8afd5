"""Hirshfeld volume ratios from PySCF's densities.

    v_p = ∫ r_p³ w_p ρ / ∫ r_p³ ρ_p,     w_p = ρ_p / Σ_q ρ_q

with r_p the distance from nucleus p (Tkatchenko and Scheffler, Phys. Rev. Lett. 102, 073005).
The free atom ρ_p is neutral, spherical and spin-unpolarised, and has the molecule's functional
and basis, so that much of the basis error cancels in the ratio.
"""

import warnings
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats, finite_array, per_atom
from ase_rmb.errors import InputError, Keyword
from ase_rmb.parameters.pyscf_bases import core_potentials, pyscf_module, require_room_for_core

_POINTS_PER_BLOCK = 8192
_FREE_ATOM_GRID = (150, 50)  # radial and angular points: the density is spherical
_ELECTRON_COUNT_TOLERANCE = 1e-3  # relative


def _density(molecule: Any, density_matrix: Floats, points: Floats) -> Floats:
    orbitals = molecule.eval_gto("GTOval", points)
    return np.einsum("gi,gi->g", orbitals @ density_matrix, orbitals)


@dataclass(frozen=True)
class _FreeAtom:
    """A free atom at the origin, in atomic units."""

    molecule: Any
    density_matrix: Floats
    volume: float

    def density(self, points: Floats) -> Floats:
        return _density(self.molecule, self.density_matrix, points)


def _lone_atom(molecule: Any, index: int) -> Any:
    """Atom `index` of a PySCF molecule, neutral and alone, with its basis and core potential."""
    label, symbol = molecule.atom_symbol(index), molecule.atom_pure_symbol(index)
    basis = molecule._basis.get(label) or molecule._basis.get(symbol)
    if not basis:
        raise InputError(f"atom {index} ({symbol}) has no basis functions")
    core_potential = molecule._ecp.get(label) or molecule._ecp.get(symbol)
    return pyscf_module("gto").M(
        atom=[(symbol, (0, 0, 0))],
        basis={symbol: basis},
        ecp={symbol: core_potential} if core_potential else {},
        spin=None,
        verbose=0,
    )


def _solve_free_atom(atom: Any, xc: str) -> _FreeAtom:
    require_room_for_core(atom)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of calls within PySCF
        solver = pyscf_module("scf.atom_ks").AtomSphAverageRKS(atom)
    solver.atomic_configuration = pyscf_module("data.elements").CONFIGURATION
    solver.xc, solver.init_guess, solver.max_cycle = xc, "minao", 200
    solver.grids.atom_grid, solver.grids.prune = _FREE_ATOM_GRID, None
    solver.run()
    if not solver.converged:
        raise InputError(
            f"the free {atom.elements[0]} atom did not converge with {xc} in this basis"
        )
    density_matrix = np.asarray(solver.make_rdm1())
    points, weights = solver.grids.coords, solver.grids.weights
    moments = np.linalg.norm(points, axis=1) ** 3 * _density(atom, density_matrix, points)
    return _FreeAtom(atom, density_matrix, float(weights @ moments))


_free_atoms: dict[str, _FreeAtom] = {}


def _free_atom(molecule: Any, index: int, xc: str) -> _FreeAtom:
    """Atom `index` of `molecule` alone; each kind is solved once."""
    atom = _lone_atom(molecule, index)
    key = repr((atom._basis, atom._ecp, xc))
    if key not in _free_atoms:
        _free_atoms[key] = _solve_free_atom(atom, xc)
    return _free_atoms[key]


def is_mean_field(source: object) -> bool:
    """Whether `source` looks like one of PySCF's SCF objects; this does not import PySCF."""
    return all(hasattr(source, name) for name in ("mol", "make_rdm1", "get_veff", "converged"))


def real_atoms(mean_field: Any) -> list[int]:
    """The indices of the atoms that are not ghosts."""
    return np.flatnonzero(mean_field.mol.atom_charges()).tolist()


def _total_density_matrix(mean_field: Any) -> Floats:
    molecule = mean_field.mol
    if hasattr(molecule, "lattice_vectors") or molecule._pseudo:
        raise InputError(
            "volume ratios from PySCF are for molecules with all electrons or an ECP, "
            "not for periodic cells or GTH pseudopotentials"
        )
    if not mean_field.converged:
        raise InputError("the PySCF calculation has not been run, or did not converge")
    matrices = np.asarray(mean_field.make_rdm1()).real
    if matrices.shape[-1] != molecule.nao:
        raise InputError("volume ratios need a restricted or unrestricted PySCF calculation")
    return matrices.reshape(-1, molecule.nao, molecule.nao).sum(axis=0)


def mean_field_ratios(mean_field: Any) -> Floats:
    """The volume ratios of a converged PySCF calculation, ghost atoms left out."""
    molecule, density_matrix = mean_field.mol, _total_density_matrix(mean_field)
    indices = real_atoms(mean_field)
    free_atoms = [_free_atom(molecule, i, getattr(mean_field, "xc", "HF")) for i in indices]
    nuclei = molecule.atom_coords()[indices]
    grid = pyscf_module("dft").Grids(molecule)
    grid.verbose = 0
    grid.build()

    volumes, electrons = np.zeros(len(indices)), 0.0
    for start in range(0, len(grid.weights), _POINTS_PER_BLOCK):
        block = slice(start, start + _POINTS_PER_BLOCK)
        points = grid.coords[block]
        charges = grid.weights[block] * _density(molecule, density_matrix, points)
        offsets = points - nuclei[:, None]
        free = np.array([atom.density(r) for atom, r in zip(free_atoms, offsets, strict=True)])
        shares = free / np.maximum(free.sum(axis=0), np.finfo(float).tiny)
        volumes += (shares * np.linalg.norm(offsets, axis=2) ** 3) @ charges
        electrons += charges.sum()
    if not abs(electrons / molecule.nelectron - 1) < _ELECTRON_COUNT_TOLERANCE:
        raise InputError(
            f"the PySCF density holds {electrons:.3f} electrons, not {molecule.nelectron}: "
            "was the molecule changed after the calculation?"
        )
    ratios = volumes / [atom.volume for atom in free_atoms]
    return per_atom(ratios, "the volume ratio", len(indices)).copy()


def _whole_number(value: Any, name: str) -> int:
    number = finite_array(value, name)
    if number.ndim or abs(number - np.rint(number)) > 1e-2:
        raise InputError(f"{name} must be a whole number, not {value}")
    return int(np.rint(number))


@dataclass(frozen=True)
class PySCFRatios:
    """Hirshfeld volume ratios of a molecule, from a density-fitted Kohn-Sham calculation.

    Call it with an Atoms, or give it to RMB as `volume_ratios=`.

    xc, basis
        As PySCF names them. A basis that comes with effective core potentials gets them.
    charge
        Of the whole system; None takes the sum of the atoms' initial charges.
    spin
        The number of unpaired electrons; None takes the sum of the initial magnetic moments,
        or the fewest possible where there are none.

    The result has one ratio for each atom, and no unit. This needs the extra `pyscf`.

    >>> PySCFRatios(basis="6-31G")(Atoms("He")).round(2).tolist()
    [1.0]
    """

    xc: str = "PBE"
    basis: str = "def2-TZVP"
    charge: int | None = None
    spin: int | None = None
    _last: dict[str, Floats] = field(default_factory=dict, init=False, repr=False, compare=False)
    depends_on_geometry: ClassVar[bool] = True

    def __call__(self, atoms: Atoms) -> Floats:
        mean_field = self._mean_field(atoms)
        molecule = mean_field.mol
        key = repr(
            (atoms.numbers.tolist(), atoms.positions.tolist(), molecule.charge, molecule.spin)
        )
        if key not in self._last:
            ratios = self._solve(mean_field, atoms)
            self._last.clear()
            self._last[key] = ratios
        return self._last[key].copy()

    def _solve(self, mean_field: Any, atoms: Atoms) -> Floats:
        molecule = mean_field.mol
        mean_field.run(conv_tol=1e-8, max_cycle=100)
        if not mean_field.converged:
            raise InputError(
                f"PySCF did not converge for {atoms.symbols} with charge {molecule.charge} and "
                f"spin {molecule.spin}; check these. In Python, you can also converge a "
                "calculation of your own and pass it to read_volume_ratios"
            )
        return mean_field_ratios(mean_field)

    def _mean_field(self, atoms: Atoms) -> Any:
        molecule = self._molecule(atoms)
        try:
            pyscf_module("dft.libxc").parse_xc(self.xc)
        except (KeyError, ValueError):
            raise InputError(f"PySCF does not know the functional {self.xc!r}") from None
        for index in np.unique(atoms.numbers, return_index=True)[1]:
            require_room_for_core(_lone_atom(molecule, index))
        with warnings.catch_warnings(action="ignore"):  # of fitting bases that it then generates
            mean_field = pyscf_module("dft").KS(molecule, xc=self.xc).density_fit()
            fitting = mean_field.with_df
            fitting.auxbasis = fitting.auxbasis or pyscf_module("df").make_auxbasis(molecule)
        return mean_field.set(chkfile=None)

    def _molecule(self, atoms: Atoms) -> Any:
        if not isinstance(atoms, Atoms) or not len(atoms):
            raise InputError(f"PySCFRatios needs an Atoms that is not empty, not {atoms!r:.80}")
        if atoms.pbc.any():
            raise InputError(
                "volume ratios from PySCF are for molecules, but these atoms are periodic: set ",
                Keyword("pbc", False),
                " if they are molecules in a box, or read a periodic DFT code's ratios",
            )
        positions = finite_array(atoms.positions, "positions")
        separations = atoms.get_all_distances() + np.eye(len(atoms))
        if separations.min() < 0.1:
            first, second = np.argwhere(separations < 0.1)[0]
            raise InputError(f"atoms {first} and {second} coincide")
        charge, spin = self._charge_and_spin(atoms)
        gto, missing_basis = pyscf_module("gto"), pyscf_module("lib.exceptions").BasisNotFoundError
        try:
            with warnings.catch_warnings(action="ignore"):  # of a basis that is then refused
                return gto.M(
                    atom=list(zip(atoms.symbols, positions, strict=True)),
                    basis=self.basis,
                    ecp=core_potentials(self.basis, atoms.symbols),
                    charge=charge,
                    spin=spin,
                    verbose=0,
                )
        except (missing_basis, KeyError) as error:
            raise InputError(
                f"PySCF has no basis {self.basis!r} for {atoms.symbols}: {error}"
            ) from None

    def _charge_and_spin(self, atoms: Atoms) -> tuple[int, int]:
        given = atoms.get_initial_charges().sum() if self.charge is None else self.charge
        charge = _whole_number(given, "the total charge")
        electrons = int(atoms.numbers.sum()) - charge
        moment = np.linalg.norm(atoms.get_initial_magnetic_moments().sum(axis=0)) or electrons % 2
        spin = _whole_number(moment if self.spin is None else self.spin, "the spin")
        if electrons < 1 or not 0 <= spin <= electrons or (electrons - spin) % 2:
            raise InputError(f"{electrons} electrons (charge {charge}) cannot have spin {spin}")
        return charge, spin


def kohn_sham(atoms: Atoms, xc: str, basis: str) -> Any:
    """PySCF's density-fitted Kohn-Sham calculation of a molecule, not yet run."""
    return PySCFRatios(xc, basis)._mean_field(atoms)
