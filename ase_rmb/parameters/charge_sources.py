"""Which Born charges a body gets: those that the user gives, or else those of its source."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError, Keyword
from ase_rmb.io.force_constants import read_born_charges
from ase_rmb.io.force_constants.records import StoredCharges, StoredPhonons
from ase_rmb.matter.nuclei.charges import checked_charges, checked_dielectric
from ase_rmb.parameters.boxes import out_of_box

INFRARED_KEYWORDS = ("born_charges", "dielectric", "polarizability")


def is_unset(value: Any) -> bool:
    """Whether an argument leaves the choice to the source."""
    return value is None or value is True


def _as_own(
    born: StoredCharges, stored: StoredPhonons, body: Atoms, coulomb_cutoff: bool
) -> dict[str, Any]:
    """A crystal's charges and ε∞, or any other body's own charges and polarizability."""
    charges = checked_charges(born.charges, len(body))
    if born.dielectric is None:
        return {"born_charges": charges, "polarizability": born.polarizability}
    if body.pbc.all():
        return {"born_charges": charges, "dielectric": born.dielectric}
    box, dielectric = stored.cell.cell.array, checked_dielectric(born.dielectric)
    charges, polarizability = out_of_box(box, body, charges, dielectric, coulomb_cutoff)
    return {"born_charges": charges, "polarizability": polarizability}


def _is_vacuum(dielectric: Floats) -> bool:
    """phonopy needs a dielectric tensor beside the charges, so this one stands for none."""
    return np.array_equal(dielectric, np.eye(3))


def _source_charges(stored: StoredPhonons, born_charges: Any) -> StoredCharges | None:
    is_file = isinstance(born_charges, str | os.PathLike)
    born = read_born_charges(born_charges, stored) if is_file else stored.born
    if born is not None and born.dielectric is not None and _is_vacuum(born.dielectric):
        return StoredCharges(born.charges)
    return born


def infrared_keywords(
    stored: StoredPhonons, body: Atoms, given: dict[str, Any], coulomb_cutoff: bool = False
) -> dict[str, Any]:
    """HarmonicModel's Born charges and screening for `body`, which is `stored.cell` unboxed.

    `given` has the user's values of INFRARED_KEYWORDS. Charges and a dielectric tensor that come
    together are those of the periodic box. Charges that are given alone are the body's own.
    """
    born_charges, dielectric, polarizability = (given.get(name) for name in INFRARED_KEYWORDS)
    if coulomb_cutoff and body.pbc.all():
        raise InputError(
            Keyword("coulomb_cutoff", True), " is for a sheet, wire or molecule, not for a crystal"
        )
    born = None if born_charges is False else _source_charges(stored, born_charges)
    has_array = not isinstance(born_charges, bool | str | os.PathLike | None)
    has_dielectric = not isinstance(dielectric, bool | None)
    if born is None and not has_array:
        if born_charges is True:
            raise InputError(
                Keyword("born_charges", True), ", but the source has none; name a BORN file instead"
            )
        return {
            "dielectric": dielectric if has_dielectric else None,
            "polarizability": polarizability,
        }
    if has_array or born is None:
        charges = checked_charges(given["born_charges"], len(body))
        born = StoredCharges(charges) if born is None else replace(born, charges=charges)
    if has_dielectric:
        born = StoredCharges(born.charges, checked_dielectric(given["dielectric"]))
    keywords = _as_own(born, stored, body, coulomb_cutoff)
    if has_array and not has_dielectric:
        keywords["born_charges"] = born.charges
    if dielectric is False or polarizability is not None:
        return {"born_charges": keywords["born_charges"], "polarizability": polarizability}
    return keywords
