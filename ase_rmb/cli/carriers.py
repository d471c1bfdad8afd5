"""The option --carriers."""

from typing import Any

from ase_rmb.errors import InputError
from ase_rmb.io.text import parse_number
from ase_rmb.matter.materials.library import Drude, Graphene, material, material_from_dict

_FORMS = "C=graphene, C=graphene:0.3, Na=drude:6.05:0.03 or Au=gold"


def _conductor(value: Any) -> Any:
    if isinstance(value, dict):
        return material_from_dict(value)
    name, *words = str(value).split(":")
    name, numbers = name.strip().lower(), [parse_number(w, f"the carriers {value}") for w in words]
    if name == "graphene" and len(numbers) <= 3:
        return Graphene(*numbers)
    if name == "drude" and len(numbers) in (2, 3):
        return Drude(*numbers)
    if numbers or name == "drude":
        raise InputError(f"{value!r:.60} is no material for carriers; write {_FORMS}")
    return material(name)


def carriers_of(entries: list[Any]) -> dict[str, Any]:
    """From words ELEMENT=MATERIAL, or a job's table. The one word "none" gives no carriers."""
    if [str(entry).lower() for entry in entries] == ["none"]:
        return {}
    found: dict[str, Any] = {}
    for entry in entries:
        if not isinstance(entry, dict):
            symbol, equals, value = str(entry).partition("=")
            if not equals:
                raise InputError(f"carriers are given as {_FORMS}, not as {entry!r:.60}")
            entry = {symbol: value}
        for symbol, value in entry.items():
            if (symbol := symbol.strip().capitalize()) in found:
                raise InputError(f"the carriers of {symbol} are given twice")
            found[symbol] = _conductor(value)
    return found
