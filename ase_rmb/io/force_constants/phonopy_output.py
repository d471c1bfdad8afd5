"""Writing force constants and Born charges as a phonopy_params.yaml."""

import warnings

import numpy as np
from ase import Atoms

from ase_rmb.base.arrays import Floats, Ints
from ase_rmb.io.force_constants import phonopy_cells as cells
from ase_rmb.io.force_constants.records import StoredCharges
from ase_rmb.io.safe_writing import write_atomically
from ase_rmb.io.text import FilePath
from ase_rmb.matter.nuclei.lattice_constants import Couplings, site_keys
from ase_rmb.units import COULOMB


def write_phonopy(
    path: FilePath, cell: Atoms, multiple: Ints, couplings: Couplings, born: StoredCharges | None
) -> None:
    """Write `couplings`, folded into the supercell multiple @ cell, in Å and eV.

    `cell` is periodic along all three axes, and the couplings' steps have three columns.
    phonopy ignores Born charges that have no dielectric tensor, so they get that of vacuum.
    """
    from phonopy import Phonopy

    unit = cells.from_atoms(cell, cells.units_of("vasp"))
    with warnings.catch_warnings(action="ignore"):  # that the supercell has a lower symmetry
        phonon = Phonopy(unit, multiple.T, np.eye(3))
    origins, rows = cells.primitive_origins(phonon.primitive), phonon.primitive.p2s_map
    offsets = phonon.supercell.positions - cell.positions[origins]
    steps = np.rint(offsets @ np.linalg.inv(cell.cell.array)).astype(np.int64)
    index_of = {key: atom for atom, key in enumerate(site_keys(multiple, origins, steps))}

    count = len(cell)
    constants: Floats = np.zeros((count, len(origins), 3, 3))
    for step, block in zip(couplings.steps, couplings.blocks, strict=True):
        for row, springs in enumerate(block.reshape(count, 3, count, 3).swapaxes(1, 2)):
            reached = np.tile(steps[rows[row]] - step, (count, 1))
            keys = site_keys(multiple, np.arange(count), reached)
            constants[row, [index_of[key] for key in keys]] += springs
    phonon.force_constants = constants
    document = phonon.to_phonopy_yaml(settings={"force_constants": True})
    if born is not None:  # on the Phonopy object they would be symmetrised, and an ion neutralised
        dielectric = np.eye(3) if born.dielectric is None else born.dielectric
        document.nac_params = {"born": born.charges, "dielectric": dielectric, "factor": COULOMB}
    write_atomically(path, f"{document}\n")
