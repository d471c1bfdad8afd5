"""Going on with a checkpoint of release 0.1 or 0.2, under the defaults that began it.

Such a file holds only a digest of its inputs, which any rounding error changes.
"""

import hashlib
import json
from dataclasses import replace
from typing import Any, TypeVar

from ase import Atoms

from ase_rmb.errors import Advice, InputError, Keyword, Message, Part, warn
from ase_rmb.io.checkpoint import FIRST_WITH_INPUTS, read_header
from ase_rmb.io.inputs import D4_IN_VERSION_2, decode_phonons, encode_inputs
from ase_rmb.io.text import FilePath
from ase_rmb.matter.bodies.body import Body
from ase_rmb.matter.electrons.elements import NONMETAL
from ase_rmb.matter.electrons.geometry import GeometryOscillators
from ase_rmb.matter.electrons.oscillators import Oscillators, OscillatorsFromGeometry
from ase_rmb.matter.nuclei.harmonic import HarmonicModel
from ase_rmb.solve.model import Model
from ase_rmb.solve.oscillator_source import OscillatorSource
from ase_rmb.solve.settings import Settings

_Settings = TypeVar("_Settings", bound=Settings)

_INFRARED = ("born_charges", "dielectric", "polarizability")
_D4 = Advice('oscillators=GeometryOscillators(model="d4")', "D4's oscillators for every element")


def _digest(job: dict[str, Any] | str, inputs: dict[str, Any]) -> str:
    """As versions 1 and 2 made it."""
    former = {
        **inputs,
        "job": list(job.values()) if isinstance(job, dict) else job,
        "oscillators": {k: [f"{x:.7g}" for x in v] for k, v in inputs["oscillators"].items()},
    }
    if "oscillator_model" in inputs:
        former["oscillator_model"] = D4_IN_VERSION_2
    return hashlib.sha256(json.dumps(former, sort_keys=True).encode()).hexdigest()


def _without_born_charges(settings: _Settings) -> tuple[_Settings, bool]:
    """Also whether there were any."""
    stripped: dict[int, HarmonicModel] = {}

    def strip(phonons: HarmonicModel) -> HarmonicModel:
        if id(phonons) not in stripped and (data := phonons.todict()).keys() & _INFRARED:
            data = {key: value for key, value in data.items() if key not in _INFRARED}
            stripped[id(phonons)] = decode_phonons(data, type(phonons))
        return stripped.get(id(phonons), phonons)

    bodies = settings.bodies
    if isinstance(bodies, tuple):
        bodies = [
            Body(b.indices, b.phonons and strip(b.phonons), b.name, extended=b.extended)
            for b in bodies
        ]
    phonons = list(map(strip, settings.phonons))
    return replace(settings, bodies=bodies, phonons=phonons), bool(stripped)


def _as_in_0_1(atoms: Atoms, settings: _Settings, is_scan: bool) -> tuple[_Settings, list[Part]]:
    """It took free atoms by default, asked a function for ratios once, and had no Born charges."""
    source, changes = OscillatorSource(settings), list[Part]()
    if settings.oscillators is None and source.origin(atoms) is not None:
        settings = replace(settings, volume_ratios=1.0)
        changes.append(Keyword("volume_ratios", 1))
    elif is_scan and settings.oscillators is None and callable(settings.volume_ratios):
        settings = replace(settings, oscillators=source(atoms), volume_ratios=None)
        changes.append("volume ratios that keep their values in the starting geometry")
    settings, had_charges = _without_born_charges(settings)
    return settings, changes + [Keyword("born_charges", False)] * had_charges


def _as_in_0_2(atoms: Atoms, settings: _Settings) -> tuple[_Settings, list[Part]]:
    """Its oscillators from the geometry were D4's for metals and metalloids too."""
    origin = OscillatorSource(settings).origin(atoms)
    former: GeometryOscillators | Oscillators
    if isinstance(origin, GeometryOscillators) and origin.model != "d4":
        former = GeometryOscillators(origin(atoms).damping, "d4")
    elif isinstance(origin, OscillatorsFromGeometry) and origin == Oscillators.from_geometry(
        atoms, origin.damping
    ):
        former = GeometryOscillators(origin.damping, "d4")(atoms)
    else:
        return settings, []
    return replace(settings, oscillators=former), [] if NONMETAL[atoms.numbers].all() else [_D4]


def settings_to_resume(
    path: FilePath, atoms: Atoms, settings: _Settings, job: dict[str, Any] | str, trusted: bool
) -> _Settings:
    """`settings`, with the defaults of the release that began the file. Other inputs are refused.

    `job` is a scan's arguments, or the name of another job. `trusted` accepts any digest.
    """
    header = Model(settings).workers.on_first(lambda: read_header(path))
    if header is None or header["version"] >= FIRST_WITH_INPUTS:
        return settings
    if header["version"] == 1:
        release, (former, changes) = "0.1", _as_in_0_1(atoms, settings, isinstance(job, dict))
    else:
        release, (former, changes) = "0.2", _as_in_0_2(atoms, settings)
    inputs = encode_inputs(atoms, former, Model(former).system(atoms))
    if _digest(job, inputs) != header["inputs"] and not trusted:
        raise InputError(
            f"{path} is the checkpoint of other inputs, or of the same ones on another kind of "
            f"processor: release {release} kept too little to tell. If it is this job's, give ",
            Keyword("trust_old_checkpoint", True),
            "; otherwise name another file",
        )
    if changes:
        warn(
            f"{path} was begun by release {release}, whose defaults amount to ",
            Message.listing(changes),
            ", so the run goes on with those. For today's defaults, name a new ",
            Keyword("checkpoint"),
        )
    if release == "0.1" and inputs["keywords"].get("mode") == "dispersion":
        warn(
            f"{path} was begun by release 0.1, whose ",
            Keyword("mode", "dispersion"),
            " was wrong at long range. Its points are kept; name a new ",
            Keyword("checkpoint"),
            " to compute them again",
        )
    return former if changes else settings
