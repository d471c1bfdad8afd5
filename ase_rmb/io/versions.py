"""Format versions of stored files."""

from typing import Any

from ase_rmb.errors import InputError
from ase_rmb.io.text import FilePath


def require_version(header: dict[str, Any], newest: int, path: FilePath) -> None:
    """Refuse a version that this release does not know."""
    version = header.get("version")
    if not isinstance(version, int | float) or not version >= 1:
        raise InputError(f"{path} is damaged: its format version is {version!r:.40}")
    if version > newest:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {newest}; upgrade"
        )
