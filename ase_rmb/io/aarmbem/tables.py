"""Files of plain numbers."""

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import InputError
from ase_rmb.io.lines import table_of
from ase_rmb.io.text import FilePath, read_text


def read_table(path: FilePath, columns: int | None = None) -> Floats:
    return table_of(read_text(path), path, columns)


def read_lattice(path: FilePath) -> Floats:
    """One or two lattice vectors in Å, from three or six numbers in metres.

    AARMBEM reads the numbers column by column, so a table of 3×2 has one vector in each column.
    """
    table = read_table(path)
    if table.size not in (3, 6):
        raise InputError(f"{path} has {table.size} numbers; one or two lattice vectors are 3 or 6")
    if table.shape == (2, 3):
        raise InputError(
            f"{path} has two rows of three numbers. AARMBEM reads column by column, which would "
            "mix the two vectors; write the six numbers one below the other, first a1 and then a2"
        )
    return table.T.reshape(-1, 3) * 1e10
