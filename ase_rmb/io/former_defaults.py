"""Going on with a checkpoint of release 0.1, which made it under other defaults."""

import itertools
from dataclasses import replace
from typing import Any, TypeVar

from ase import Atoms

from ase_rmb.errors import Keyword, Message, warn
from ase_rmb.io.checkpoint import digest_of, read_header
from ase_rmb.io.inputs import decode_phonons, encode_inputs
from ase_rmb.io.text import FilePath
from ase_rmb.matter.bodies.body import Body
from ase_rmb.matter.nuclei.harmonic import HarmonicModel
from ase_rmb.solve.model import Model
from ase_rmb.solve.settings import Settings

_Settings = TypeVar("_Settings", bound=Settings)

_INFRARED = ("born_charges", "dielectric", "polarizability")


def _without_born_charges(settings: _Settings) -> _Settings:
    stripped: dict[int, HarmonicModel] = {}

    def strip(phonons: HarmonicModel) -> HarmonicModel:
        if id(phonons) not in stripped:
            data = {key: value for key, value in phonons.todict().items() if key not in _INFRARED}
            stripped[id(phonons)] = decode_phonons(data, type(phonons))
        return stripped[id(phonons)]

    bodies = settings.bodies
    if isinstance(bodies, tuple):
        bodies = [
            Body(b.indices, b.phonons and strip(b.phonons), b.name, extended=b.extended)
            for b in bodies
        ]
    return replace(settings, bodies=bodies, phonons=list(map(strip, settings.phonons)))


def settings_to_resume(path: FilePath, atoms: Atoms, settings: _Settings, job: Any) -> _Settings:
    """`settings`, or those with the former defaults if the file is a version 1 checkpoint of them.

    Release 0.1 took free atoms where nothing was given, and ignored a file's Born charges.
    """
    model = Model(settings)
    header = model.workers.on_first(lambda: read_header(path))
    if header is None or header["version"] != 1:
        return settings
    has_default = settings.oscillators is None and model.source.origin(atoms) is not None
    for free_atoms, no_charges in itertools.product({False, has_default}, (False, True)):
        former = replace(settings, volume_ratios=1.0) if free_atoms else settings
        former = _without_born_charges(former) if no_charges else former
        inputs = encode_inputs(atoms, former, Model(former).system(atoms))
        if digest_of({"job": job, **inputs}) == header["inputs"]:
            changed = [Keyword("volume_ratios", 1)] * free_atoms
            if changed := changed + [Keyword("born_charges", False)] * no_charges:
                warn(
                    f"{path} was begun by release 0.1, whose defaults amount to ",
                    Message.listing(changed),
                    ", so the run goes on with those. For today's defaults, name a new ",
                    Keyword("checkpoint"),
                )
            return former
    return settings
