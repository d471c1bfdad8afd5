"""The validation page is the output of benchmarks/validation.py."""

import importlib
import re

import pytest
from systems import EXAMPLES

PAGE = (EXAMPLES.parent / "docs" / "validation.md").read_text(encoding="utf-8")


@pytest.fixture
def validation(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES.parent / "benchmarks")
    return importlib.import_module("validation")


def test_each_table_has_its_command(validation):
    assert sorted(re.findall(r"[Tt]able `(\w+)`", PAGE)) == sorted(validation.TABLES)
    assert PAGE.count("\n|---") == len(validation.TABLES)


@pytest.mark.parametrize(
    "name",
    [
        "oscillators",
        "gold",
        "graphene",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("rsscs", "infrared")),
    ],
)
def test_a_table_is_as_printed(shared, validation, name):
    """For those that are quick, and whose digits do not depend on round-off."""
    assert validation.markdown(name) in PAGE
