"""Giving a body the phonons that fit it."""

from collections.abc import Sequence

import numpy as np

from ase_rmb.base import lattices
from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.errors import InputError
from ase_rmb.matter.bodies.bonding import Fragment
from ase_rmb.matter.bodies.matching import Match, match_lattice, match_molecule
from ase_rmb.matter.nuclei.frames import Frame
from ase_rmb.matter.nuclei.harmonic import HarmonicModel, Nuclei, nuclei_of

_EQUAL_FIT = 1e-3  # Å


def attach(
    phonons: HarmonicModel | None, numbers: Ints, positions: Floats, lattice: Floats, label: str
) -> tuple[Nuclei | None, Match | None, Frame | None]:
    """Match a body, on its own lattice, to its phonons."""
    if phonons is None:
        return None, None, None
    nuclei = nuclei_of(phonons)
    if len(lattice):
        match = match_lattice(nuclei, numbers, positions, lattice, label)
    else:
        match = match_molecule(nuclei, numbers, positions, label)
    reference = nuclei.positions[match.origins] + match.cells @ nuclei.lattice
    masses = nuclei.masses[match.origins]
    return (
        nuclei,
        match,
        Frame.of(reference, masses, match.multiple @ nuclei.lattice, match.handedness),
    )


def _misfit(phonons: HarmonicModel, numbers: Ints, positions: Floats, label: str) -> float:
    """The largest distance in Å of a molecule's atom from its place in this reference."""
    try:
        _, match, frame = attach(phonons, numbers, positions, lattices.NO_LATTICE, label)
    except InputError:
        return np.inf
    assert match is not None and frame is not None
    return float(frame.pose(positions[match.order], lattices.NO_LATTICE).deviations().max())


def has_formula(phonons: HarmonicModel, numbers: Ints) -> bool:
    """Whether these atoms are the phonons' molecule, or a multiple of their periodic cell."""
    nuclei = nuclei_of(phonons)
    copies = len(numbers) // len(nuclei.numbers) if len(nuclei.lattice) else 1
    counts, own = (np.bincount(n, minlength=119) for n in (numbers, nuclei.numbers))
    return np.array_equal(counts, copies * own)


def are_of_whole_cell(
    library: Sequence[HarmonicModel], numbers: Ints, fragments: Sequence[Fragment], rank: int
) -> bool:
    """Whether the phonons are those of a layered or molecular crystal as a whole."""
    if len(library) != 1 or not rank or len(nuclei_of(library[0]).lattice) != rank:
        return False
    fits_piece = any(has_formula(library[0], numbers[fragment.indices]) for fragment in fragments)
    return not fits_piece and has_formula(library[0], numbers)


def phonons_for(
    library: Sequence[HarmonicModel], numbers: Ints, positions: Floats, label: str
) -> HarmonicModel | None:
    """The entry whose formula is the body's, or for an extended one divides it.

    Among isomers and conformers of one formula, it is the one that is nearest in shape.
    """
    fitting = [phonons for phonons in library if has_formula(phonons, numbers)]
    if len(fitting) < 2:
        return next(iter(fitting), None)
    if not any(len(nuclei_of(phonons).lattice) for phonons in fitting):
        misfits = np.array([_misfit(phonons, numbers, positions, label) for phonons in fitting])
        if np.isinf(misfits).all():
            raise InputError(f"{label} has the shape of none of {fitting}")
        if np.sort(misfits)[1] > misfits.min() + _EQUAL_FIT:
            return fitting[misfits.argmin()]
    raise InputError(
        f"{fitting} fit the same body, {label}; give only one of them, or in Python, give each "
        "Body its own phonons"
    )
