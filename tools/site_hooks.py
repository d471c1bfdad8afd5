"""What the documentation site adds to the pages, which stay plain Markdown in the repository."""

import html
import re
from importlib import resources
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_LINK_TO_SCRIPT = re.compile(r"\]\(((?:\.\./)+)((?:examples|benchmarks)/\w+\.py)\)")
_API_ENTRY = re.compile(r"^- `(ase_rmb[\w.]+)`.*$", re.M)


def on_files(files: Any, config: Any) -> Any:
    """Ship the scripts that the pages link to, as text, and a font whose brackets can stretch."""
    font = resources.files("ziamath") / "fonts" / "STIXTwoMath-Regular.ttf"
    files.append(File.generated(config, "math.ttf", content=font.read_bytes()))
    for script in [*ROOT.glob("examples/*.py"), *ROOT.glob("benchmarks/*.py")]:
        name = f"scripts/{script.relative_to(ROOT).as_posix()}.txt"
        files.append(File.generated(config, name, abs_src_path=str(script)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point links at those copies, and expand the list of names on the API page."""
    if page.file.src_uri == "api.md":
        markdown = _API_ENTRY.sub(r"::: \1\n", markdown).replace(
            "::: ase_rmb.Dispersion\n",  # its other methods stand under RMB
            "::: ase_rmb.Dispersion\n    options:\n      inherited_members: false\n",
        )
    return _LINK_TO_SCRIPT.sub(lambda link: f"]({link[1][3:]}scripts/{link[2]}.txt)", markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Turn the formulas into MathML, which browsers show with no script and no network."""

    def rendered(formula: re.Match[str]) -> str:
        is_block = formula[1] == "div"
        mathml = convert(html.unescape(formula[2]), display="block" if is_block else "inline")
        return f'<div class="formula">{mathml}</div>' if is_block else mathml

    return _FORMULA.sub(rendered, content)
