"""Prepares the API page: examples as code, arguments as lists, and no names of internal types."""

import re
import textwrap
from typing import Any

import griffe

_EXAMPLE = re.compile(r"(?:^Examples?:\n)?(^ *>>> .*(?:\n *\S.*)*)", re.M)
_ARGUMENT = re.compile(r"^([a-z_0-9]+(?:, [a-z_0-9]+)*): ", re.M)


class MarkdownDocstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            text = _ARGUMENT.sub(r"- **`\1`** – ", obj.docstring.value)
            obj.docstring.value = _EXAMPLE.sub(
                lambda example: f"```pycon\n{textwrap.dedent(example[1])}\n```", text
            )

    def on_attribute_instance(self, *, attr: griffe.Attribute, **_: Any) -> None:
        if str(attr.annotation) == "ClassVar":  # griffe would take it for a dataclass's field
            attr.annotation = None

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        griffe.DataclassesExtension().on_package(pkg=pkg)  # it finds fields by their annotations
        _drop_annotations(pkg)


def _drop_annotations(obj: griffe.Object) -> None:
    """Most are aliases that the site has no page for, and the docstrings say what is meant."""
    if isinstance(obj, griffe.Function):
        obj.returns = None
        for parameter in obj.parameters:
            parameter.annotation = None
    elif isinstance(obj, griffe.Attribute):
        obj.annotation = None
    for member in obj.members.values():
        if not member.is_alias:
            _drop_annotations(member)
