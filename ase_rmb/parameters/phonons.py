"""Phonons: a body's force constants and Born charges, from wherever users have them."""

import inspect
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from ase import Atoms
from ase.calculators.calculator import BaseCalculator
from ase.vibrations import Vibrations, VibrationsData
from numpy.typing import ArrayLike
from tqdm import tqdm

from ase_rmb.base.arrays import Floats, finite_array, finite_number
from ase_rmb.errors import InputError, Keyword
from ase_rmb.io.force_constants import read_force_constants
from ase_rmb.io.force_constants.records import StoredCharges, StoredPhonons
from ase_rmb.io.text import FilePath
from ase_rmb.matter.bodies.bonding import find_fragments
from ase_rmb.matter.nuclei.harmonic import HarmonicModel
from ase_rmb.parameters.boxes import out_of_box
from ase_rmb.parameters.calculated import from_forces, from_vibration_run
from ase_rmb.parameters.calculators import named_calculator
from ase_rmb.parameters.charge_sources import INFRARED_KEYWORDS, infrared_keywords, is_unset
from ase_rmb.parameters.displacements import check_calculator
from ase_rmb.parameters.export import write_model
from ase_rmb.parameters.junctions import held_junction
from ase_rmb.parameters.molecules import MoleculeLibrary, molecules_of
from ase_rmb.parameters.periodicity import Unboxed, unbox
from ase_rmb.solve.parallel.world import default_communicator

if TYPE_CHECKING:
    from phonopy import Phonopy

    from ase_rmb.matter.bodies.body import Body


def _check_options(options: dict[str, Any]) -> None:
    """Catch a misspelt option before any forces are computed."""
    known = set(inspect.signature(HarmonicModel).parameters)
    known -= {"reference", "force_constants", "supercell", "cells"}
    if unknown := set(options) - known:
        raise InputError(
            f"unknown keyword {min(unknown)!r}; the model's are {', '.join(sorted(known))}"
        )


def _check_atoms(atoms: Any) -> None:
    if not isinstance(atoms, Atoms) or not len(atoms):
        raise InputError(f"atoms must be an Atoms with at least one atom, not {atoms!r:.60}")
    finite_array(atoms.positions, "a position")


class _CalculationCount(tqdm):
    """A bar that counts calculations. It appears after a second, on a terminal."""

    def __init__(self) -> None:
        hidden = None if default_communicator().rank == 0 else True
        super().__init__(desc="phonons", unit=" calculations", disable=hidden, delay=1, leave=False)

    def advance(self, remaining: int | None = None) -> None:
        self.total = None if remaining is None else self.n + 1 + remaining
        self.update()


class Phonons(HarmonicModel):
    """Force constants, and the geometry that they belong to. It cannot be changed.

    reference: an Atoms, with the masses: a molecule, or one cell of an extended body. With
        `supercell` or `cells`, the body goes on along exactly the axes that have pbc.
    force_constants: eV/Å², (3N, 3N) or (N, N, 3, 3). With `supercell`, (N, N_supercell, 3, 3).
    damping: ħγ of the nuclei in eV, which is a line's full width; by default γ = 1e13 s⁻¹. Give
        one number, N for the atoms, 3N for the modes in the order of `frequencies()`, rows
        (ħω, ħγ) to interpolate between, or a function from a mode's ħω to its ħγ.
    pins: 0-based atoms of `reference` that a spring holds in place.
    pin_stiffness: that spring in eV/Å² (62.415 is 1000 N/m); a number or a 3×3 matrix.
    tether: ħΩ in eV of a spring mΩ² on every nucleus. By default there is none, but for an
        extended body without Born charges, which gets Ω = 1e13 s⁻¹.
    supercell: the Atoms in which an extended body's constants were computed, if not `reference`.
    cells: instead of a supercell, (m, periodic axes) whole numbers. force_constants is then
        (m, 3N, 3N): block i couples the atoms of the cell cells[i] (rows) to those at the origin.
    born_charges: (N, 3, 3) in e, Z[p, i, j] = ∂μ_i/∂r_pj. They give the body its true infrared
        response. They sum to zero, or to the charge of an ion.
    dielectric: the electronic dielectric tensor ε∞, (3, 3), that goes with the Born charges. For
        a molecule, wire or sheet it says that both are those of the 3D box `reference.cell`.
    polarizability: instead of `dielectric`, the static electronic polarizability of a molecule, or
        of one cell of a wire or sheet, (3, 3) in Å³. The Born charges are then the body's own.

    A molecule with neither pins nor tether is free: it vibrates, but does not move or turn.

    The class methods make one from a file, a calculator or ASE's vibrations, and pass on damping,
    pins, pin_stiffness and tether. They use the source's Born charges and dielectric tensor, unless
    these are given; False means none. They tell a molecule, wire or sheet in a box from a crystal
    by the vacuum around it; their `pbc`, one or three booleans for the cell's axes, overrides that.

    >>> import numpy as np
    >>> from ase import Atoms
    >>> bond = np.kron([[1, -1], [-1, 1]], np.diag([0, 0, 143.0]))
    >>> nitrogen = Phonons(Atoms("N2", [(0, 0, 0), (0, 0, 1.1)]), bond)
    >>> print(nitrogen.frequencies()[-1].round(3))
    0.292
    """

    def _without_box(
        self, reference: Atoms, constants: Floats
    ) -> tuple[Atoms, Atoms | None, Floats]:
        """One bonded molecule is a molecule in any cell; otherwise the vacuum decides."""
        fragments, rows = find_fragments(reference), np.arange(len(reference))
        is_molecule = len(fragments) == 1 and len(rows) > 1 and not len(fragments[0].periods)
        unboxed = unbox(reference, False if is_molecule else None)
        return unboxed.body, *unboxed.cut_constants(reference, rows, rows, constants)

    def _out_of_box(
        self, box: Floats, born_charges: Floats, dielectric: Floats
    ) -> tuple[Floats, Floats]:
        return out_of_box(box, self._reference, born_charges, dielectric)

    @classmethod
    def _from_stored(
        cls,
        stored: StoredPhonons,
        unboxed: Unboxed,
        options: dict[str, Any],
        coulomb_cutoff: bool = False,
    ) -> Self:
        part, constants = unboxed.cut_constants(
            stored.supercell, stored.origins, stored.rows, stored.constants
        )
        infrared = infrared_keywords(stored, unboxed.body, options, coulomb_cutoff)
        others = {name: value for name, value in options.items() if name not in INFRARED_KEYWORDS}
        return cls(unboxed.body, constants, supercell=part, **infrared, **others)

    @classmethod
    def from_file(
        cls,
        source: "FilePath | Phonopy",
        *,
        structure: "FilePath | Atoms | Phonopy | None" = None,
        supercell_matrix: ArrayLike | None = None,
        calculator: str | None = None,
        pbc: ArrayLike | None = None,
        born_charges: ArrayLike | FilePath | None = None,
        dielectric: ArrayLike | None = None,
        coulomb_cutoff: bool | None = None,
        structure_format: str | None = None,
        **options: Any,
    ) -> Self:
        """From a file of force constants, whose format is told from its content.

        source: a Phonopy object, or the name of a file, compressed or not: a YAML file of phonopy
            or phono3py; FORCE_CONSTANTS, FORCE_SETS, FORCES_FC2 or their HDF5 files; a vasprun.xml;
            the output of Quantum ESPRESSO's q2r.x; an ORCA .hess file; or a Gaussian .fchk file.
        structure: for phonopy's files that hold no cell: its YAML file or object, or the unit cell
            as a structure file such as POSCAR or as an Atoms, in the order that phonopy had it.
        structure_format: ASE's name of that file's format, if its name and content do not tell it.
        supercell_matrix: phonopy's DIM, with a unit cell as `structure`.
        calculator: phonopy's name of the DFT code, where nothing else gives the units.
        born_charges: an (N, 3, 3) array in e for the primitive cell, or the name of a BORN file or
            of a vasprun.xml. By default they are the source's own; False means none.
        dielectric: ε∞ as a (3, 3) array. By default it is the source's own; False means none.
        coulomb_cutoff: True if the DFT code kept a sheet or molecule from feeling its periodic
            images, so that its Born charges are already its own.

        >>> water = Phonons.from_file("examples/data/water.yaml")
        >>> print(water.frequencies()[6:].round(3))
        [0.191 0.452 0.453]
        """
        _check_options(options)
        if coulomb_cutoff not in (None, True, False):
            raise InputError(f"coulomb_cutoff must be True or False, not {coulomb_cutoff!r:.60}")
        stored = read_force_constants(
            source, structure, supercell_matrix, calculator, coulomb_cutoff, structure_format
        )
        options |= {"born_charges": born_charges, "dielectric": dielectric}
        unboxed = unbox(stored.cell, pbc, axes=stored.unit_cell)
        return cls._from_stored(stored, unboxed, options, bool(coulomb_cutoff))

    from_phonopy = from_file

    @classmethod
    def from_calculator(
        cls,
        atoms: Atoms,
        calculator: BaseCalculator | str,
        supercell: ArrayLike | None = None,
        displacement: float = 0.01,
        *,
        symmetry: bool = True,
        pbc: ArrayLike | None = None,
        born_charges: ArrayLike | FilePath | None = None,
        **options: Any,
    ) -> Self:
        """From an ASE calculator's forces on displaced copies of the relaxed `atoms`.

        calculator: it sees the atoms' own cell, pbc and arrays, but not their constraints. It may
            be a name, as in `for_molecules`.
        supercell: three repetitions, or the matrix of ase.build.make_supercell. By default the
            supercell is at least 10 Å wide along each direction in which the body goes on.
        displacement: in Å.
        symmetry: False displaces every atom, for a calculator with less symmetry than the atoms.
        born_charges: by default the calculator's own `born_effective_charges`, or else the
            derivatives of its dipole, if it has one. True insists on them; False means none.

        >>> from ase.build import bulk
        >>> from ase.calculators.emt import EMT
        >>> copper = Phonons.from_calculator(bulk("Cu", a=3.59), EMT(), supercell=(2, 2, 2))
        >>> print(copper.frequencies((0, 0.5, 0.5)).round(3))
        [0.023 0.023 0.034]
        """
        _check_options(options)
        _check_atoms(atoms)
        calculator = named_calculator(calculator) if isinstance(calculator, str) else calculator
        unboxed, wanted = unbox(atoms, pbc), is_unset(born_charges)
        with _CalculationCount() as bar:
            stored = from_forces(
                atoms, unboxed, calculator, supercell, displacement, symmetry, wanted, bar.advance
            )
        return cls._from_stored(stored, unboxed, options | {"born_charges": born_charges})

    @classmethod
    def from_vibrations(
        cls, data: Vibrations | VibrationsData, *, pbc: ArrayLike | None = None, **options: Any
    ) -> Self:
        """From ASE's VibrationsData, or a Vibrations that has run, with every atom displaced.

        An Infrared also gives the Born charges of a molecule.

        >>> import numpy as np
        >>> from ase.build import molecule
        >>> from ase.vibrations import VibrationsData
        >>> bond = np.kron([[1, -1], [-1, 1]], np.diag([0, 0, 143.0]))
        >>> Phonons.from_vibrations(VibrationsData.from_2d(molecule("N2"), bond))
        Phonons(N2, compact)
        """
        _check_options(options)
        stored = from_vibration_run(data, is_unset(options.get("born_charges")))
        unboxed = unbox(stored.cell, pbc)
        if stored.born is not None and unboxed.body.pbc.any():
            raise InputError(
                "the dipole of a periodic cell does not give the Born charges of a wire, "
                "sheet or crystal: give them as ",
                Keyword("born_charges"),
                ", or pass ",
                Keyword("born_charges", False),
            )
        return cls._from_stored(stored, unboxed, options)

    @classmethod
    def for_molecules(
        cls,
        atoms: Atoms,
        calculator: BaseCalculator | str,
        *,
        bodies: "Iterable[Body | ArrayLike] | Literal['tags'] | None" = None,
        fmax: float = 1e-3,
        displacement: float = 0.01,
        symmetry: bool = True,
        born_charges: bool | None = None,
        **options: Any,
    ) -> list[Self]:
        """The phonons of each distinct molecule in `atoms`, as the list that `phonons=` takes.

        Each is relaxed alone to the nearest minimum, and displaced as in `from_calculator`.
        Isomers, conformers and ions are distinct. Charges and spins are the sums of the atoms'
        initial charges and magnetic moments. `atoms` is not changed.

        calculator: any ASE calculator, or a name: "gfn2" or "gfn1" for xTB through tblite, or a
            functional and a basis of PySCF, such as "pbe0/def2-svpd".
        bodies: lists of atom indices, or "tags". By default the bonds say what a molecule is.
        fmax: the largest force in eV/Å that is left after the relaxation.
        displacement: in Å.
        symmetry: False displaces every atom, for a calculator with less symmetry than the atoms.
        born_charges: False leaves them out; True insists on them.

        >>> from ase.collections import s22
        >>> Phonons.for_molecules(s22["Water_dimer"], "gfn2")
        [Phonons(H2O, compact, Born charges)]
        """
        _check_options(options)
        _check_atoms(atoms)
        calculator = named_calculator(calculator) if isinstance(calculator, str) else calculator
        check_calculator(calculator)
        if finite_number(fmax, "fmax") <= 0:
            raise InputError(f"fmax is {fmax:g} eV/Å; it must be positive")
        if born_charges is not None and not isinstance(born_charges, bool):
            raise InputError("for_molecules computes the Born charges: give only True or False")
        molecules, wanted = list(molecules_of(atoms, bodies)), born_charges is not False

        def differentiate(molecule: Atoms) -> StoredPhonons:
            if len(molecule) == 1:
                charges = molecule.info["charge"] * np.eye(3)[None]
                born = StoredCharges(charges) if wanted else None
                return StoredPhonons.of_one_cell(molecule, np.zeros((3, 3)), born)
            alone = unbox(molecule)
            return from_forces(
                molecule, alone, calculator, None, displacement, symmetry, wanted, bar.advance
            )

        def make_phonons(stored: StoredPhonons) -> HarmonicModel:
            keywords = options | {"born_charges": born_charges}
            made.append(cls._from_stored(stored, unbox(stored.cell), keywords))
            return made[-1]

        made: list[Self] = []
        with _CalculationCount() as bar:
            library = MoleculeLibrary(calculator, fmax, differentiate, make_phonons, bar.advance)
            for label, molecule in molecules:
                bar.set_description(f"phonons of {molecule.get_chemical_formula()}", refresh=False)
                library.add(label, molecule)
        return made

    @classmethod
    def for_junction(
        cls,
        atoms: Atoms,
        calculator: BaseCalculator | str,
        supercell: ArrayLike | None = None,
        *,
        fmax: float = 1e-3,
        displacement: float = 0.01,
        symmetry: bool = True,
        born_charges: ArrayLike | FilePath | None = None,
        **options: Any,
    ) -> Self:
        """One set of force constants for all of `atoms`, which `HeatTransfer(groups=)` needs.

        A copy is relaxed to forces of `fmax` in eV/Å. Meanwhile each bonded piece keeps its centre
        of mass and its orientation, unless the atoms have constraints, which then hold it instead.
        The other arguments are those of `from_calculator`.

        >>> from ase.collections import s22
        >>> Phonons.for_junction(s22["Water_dimer"], "gfn2")
        Phonons(H4O2, compact, Born charges)
        """
        _check_options(options)
        _check_atoms(atoms)
        calculator = named_calculator(calculator) if isinstance(calculator, str) else calculator
        steps = supercell, displacement, symmetry, is_unset(born_charges)
        with _CalculationCount() as bar:

            def differentiate(relaxed: Atoms, unboxed: Unboxed) -> StoredPhonons:
                return from_forces(relaxed, unboxed, calculator, *steps, bar.advance)

            found = held_junction(atoms, calculator, fmax, differentiate, bar.advance)
        return cls._from_stored(*found, options | {"born_charges": born_charges})

    def write(self, path: FilePath) -> None:
        """Write an ordinary phonopy YAML file in Å and eV, which `from_file` and phonopy read.

        It has the geometry, masses, force constants, Born charges and electronic screening. A
        molecule, wire or sheet is put in a box. Damping, pins and tether are not written.

        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     Phonons.from_file("examples/data/graphene.yaml").write(f"{folder}/copy.yaml")
        ...     print(Phonons.from_file(f"{folder}/copy.yaml").reference.pbc)
        [ True  True False]
        """
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be a file's name, not {path!r:.60}")
        write_model(path, self, self._supercell)
