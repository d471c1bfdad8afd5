import pytest

from ase_rmb import read_structure


@pytest.fixture
def read(tmp_path):
    def from_text(name, text, encoding="utf-8", **options):
        path = tmp_path / name.split("/")[-1]
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return read_structure(path, **options)

    return from_text
