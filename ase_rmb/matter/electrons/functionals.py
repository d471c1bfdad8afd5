"""The parameters of the pair term that joins the dispersion to each density functional.

`tools/fit_functionals.py` writes the table `data/functionals.csv`, with each functional's error.
"""

import csv
import difflib
import functools
import re
from collections.abc import Mapping
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from ase_rmb.base.arrays import Floats, finite_array
from ase_rmb.errors import InputError, Keyword
from ase_rmb.units import BOHR

SHARED_BETA = 1.1
"""The damping radii of the determinant over the `contact_radii`, for every functional."""
CONTACT_POWER = 1 / 7

_SYNONYMS = {
    "b3lyp": "b3lyp5 b3lypg",
    "b3pw": "b3pw91",
    "b1pw": "b1pw91",
    "bpw": "bpw91",
    "bhlyp": "bhandhlyp",
    "bp86": "bp",
    "hse06": "hse",
    "mpw1pw": "mpw1pw91",
    "mpwpw": "mpwpw91",
    "pbe": "pbepbe",
    "pbe0": "pbe1pbe",
    "tpss": "tpsstpss",
}


class PairParameters(NamedTuple):
    """The pair term is damped at R = a₁D + a₂, with a₂ in bohr, and its C₈ is scaled by s₈."""

    a1: float
    a2: float
    s8: float


def contact_radii(alpha: Floats) -> Floats:
    """Van der Waals radii in Å from α in Å³: R = 2.54 α^{1/7} in atomic units.

    The law is that of Fedorov, Sadhukhan, Stöhr and Tkatchenko, Phys. Rev. Lett. 121, 183401
    (2018).
    """
    return 2.54 * BOHR * (alpha / BOHR**3) ** CONTACT_POWER


def spelling(xc: str) -> str:
    """The letters and digits of a name, so that ωB97X, r²SCAN and M06-L have one spelling each."""
    plain = str(xc).lower().replace("ω", "w").replace("omega", "w").replace("²", "2")
    return "".join(filter(str.isalnum, plain))


@functools.cache
def fitted_functionals() -> dict[str, tuple[str, PairParameters]]:
    """The name and the parameters, by every spelling."""
    text = (resources.files(__package__) / "data" / "functionals.csv").read_text("utf-8")
    table: dict[str, tuple[str, PairParameters]] = {}
    for row in csv.DictReader(line for line in text.splitlines() if not line.startswith("#")):
        key, numbers = spelling(row["xc"]), (float(row[name]) for name in PairParameters._fields)
        table |= dict.fromkeys(
            [key, *_SYNONYMS.get(key, "").split()], (row["xc"], PairParameters(*numbers))
        )
    return table


def fitted_parameters(xc: str) -> PairParameters:
    table, key = fitted_functionals(), spelling(xc)
    if key in table:
        return table[key][1]
    if (base := re.sub(r"(d[234]|ts|mbd|r?vv10|nl|v)(bj|0|m|zero)?$", "", key)) in table:
        raise InputError(
            f"xc is {xc!r}, which has dispersion already. Use the functional without it, and ",
            Keyword("xc", table[base][0]),
        )
    close = dict.fromkeys(
        table[name][0] for name in difflib.get_close_matches(key, table, cutoff=0.5)
    )
    hint = f"did you mean {' or '.join(close)}? Otherwise give" if close else "give"
    raise InputError(
        f"there are no parameters for {xc!r}; {hint} your own with ", Keyword("pair_term")
    )


def given_parameters(values: Any) -> PairParameters:
    """From three numbers, or a mapping with their names."""
    if isinstance(values, Mapping) and set(values) == set(PairParameters._fields):
        values = [values[name] for name in PairParameters._fields]
    if isinstance(values, Mapping | str) or np.shape(values) != (3,):
        raise InputError(f"pair_term must be the three numbers a1, a2 and s8, not {values!r:.60}")
    a1, a2, s8 = finite_array(values, "pair_term").tolist()
    if a1 < 0 or a2 < 0 or a1 + a2 == 0:
        raise InputError(
            f"pair_term has a1 = {a1:g} and a2 = {a2:g}, but a₁D + a₂ must be positive"
        )
    return PairParameters(a1, a2, s8)
