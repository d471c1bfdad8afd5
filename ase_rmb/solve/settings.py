"""The model's keywords, checked when they are given."""

import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Protocol, TypeAlias, get_args

import numpy as np
from ase import Atoms
from numpy.typing import ArrayLike

from ase_rmb.base.arrays import finite_number
from ase_rmb.errors import Advice, InputError, Keyword, warn
from ase_rmb.fields.protocol import Environment
from ase_rmb.matter.bodies.body import Body
from ase_rmb.matter.electrons.damping import range_separation
from ase_rmb.matter.electrons.functionals import (
    SHARED_BETA,
    PairParameters,
    fitted_parameters,
    given_parameters,
)
from ase_rmb.matter.electrons.geometry import GeometryOscillators
from ase_rmb.matter.electrons.oscillators import Oscillators
from ase_rmb.matter.nuclei.harmonic import HarmonicModel
from ase_rmb.matter.response.carriers.media import Conductors, checked_conductors
from ase_rmb.solve.terms import MODES

Bodies: TypeAlias = Body | Iterable[Body | Iterable[int]] | Literal["tags"] | None
OscillatorModel: TypeAlias = Oscillators | Callable[[Atoms], Oscillators] | None
VolumeRatios: TypeAlias = ArrayLike | Callable[[Atoms], ArrayLike] | str | None
PhononLibrary: TypeAlias = HarmonicModel | Sequence[HarmonicModel] | None
Carriers: TypeAlias = Conductors | None
Surroundings: TypeAlias = Environment | Sequence[Environment] | None
ModeName: TypeAlias = Literal["interaction", "total", "correction", "dispersion"]
WidthRule: TypeAlias = Literal["stable", "paper"]
ForceMethod: TypeAlias = Literal["analytic", "finite-difference"]
SolverName: TypeAlias = Literal["auto", "dense", "linear"]


class Communicator(Protocol):
    """An MPI communicator of mpi4py or of ASE."""

    @property
    def rank(self) -> int: ...

    @property
    def size(self) -> int: ...


def refuse_unknown(given: Iterable[str], known: Iterable[str], kind: str = "keyword") -> None:
    known = sorted(known)
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(str(name).lower(), known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"there are {', '.join(known)}"
            raise InputError(f"unknown {kind} {name!r}; {hint}")


def one_of(value: Any, name: str, *choices: str) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(map(repr, choices))}")
    return value.lower()


def kelvin(value: Any, name: str = "temperature") -> float:
    temperature = finite_number(value, name)
    if temperature < 0:
        raise InputError(f"{name} is {temperature:g} K; it must not be negative")
    return temperature


def _bodies(bodies: Any) -> Any:
    if bodies is None:
        return None
    if isinstance(bodies, str):
        return one_of(bodies, "bodies", "tags")
    if isinstance(bodies, Body):
        return (bodies,)
    if not isinstance(bodies, Iterable):
        raise InputError(f"bodies must be a list of Body objects or index lists, not {bodies!r}")
    checked = []
    for number, body in enumerate(bodies):
        try:
            checked.append(body if isinstance(body, Body) else Body(body))
        except InputError as error:
            raise InputError(f"body {number}: {error}") from None
    return tuple(checked)


def _phonons(phonons: Any) -> tuple[HarmonicModel, ...]:
    library = phonons if isinstance(phonons, list | tuple) else [] if phonons is None else [phonons]
    if not all(isinstance(entry, HarmonicModel) for entry in library):
        raise InputError(f"phonons must be a Phonons or a list of them, not {phonons!r:.60}")
    return tuple(library)


def _environment(environment: Any) -> Environment | None:
    items = environment if isinstance(environment, list | tuple) else [environment]
    if environment is None or not items:
        return None
    for item in items:
        if isinstance(item, type) or not isinstance(item, Environment):
            raise InputError(
                "environment must be a PerfectMirror(), a Substrate, a Mesh or a list of meshes, "
                f"not {item!r:.60}"
            )
    return items[0].together_with(items[1:]) if len(items) > 1 else items[0]


def _flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def _grid(kpts: Any) -> tuple[int, ...] | None:
    if kpts is None:
        return None
    grid = np.array(kpts if isinstance(kpts, list | tuple | np.ndarray) else (), dtype=object)
    if grid.shape != (3,) or not all(isinstance(n, int | np.integer) and n > 0 for n in grid):
        raise InputError(f"kpts must be three positive whole numbers or None, not {kpts!r:.60}")
    return tuple(map(int, grid))


@dataclass(frozen=True, eq=False)
class Settings:
    """What the calculator and heat transfer have in common. docs/calculator.md explains each."""

    bodies: Any = None
    oscillators: OscillatorModel = None
    volume_ratios: Any = None
    phonons: Any = None
    environment: Any = None
    retarded: bool = True
    widths: str = "stable"
    kpts: Any = None
    accuracy: float = 1e-5
    comm: Any = None
    carriers: Any = None

    def __post_init__(self) -> None:
        given = self.oscillators
        is_model = callable(given) and not isinstance(given, type)
        if not (given is None or is_model or isinstance(given, Oscillators)):
            raise InputError(
                f"oscillators must be an Oscillators, or a function from the atoms to one, "
                f"not {given!r:.60}"
            )
        accuracy = finite_number(self.accuracy, "accuracy")
        if not 1e-14 <= accuracy < 1:
            raise InputError(f"accuracy is {accuracy:g}; it is relative, from 1e-14 to below 1")
        vars(self).update(
            bodies=_bodies(self.bodies),
            phonons=_phonons(self.phonons),
            carriers=checked_conductors(self.carriers),
            environment=_environment(self.environment),
            retarded=_flag(self.retarded, "retarded"),
            widths=one_of(self.widths, "widths", *get_args(WidthRule)),
            kpts=_grid(self.kpts),
            accuracy=accuracy,
        )

    def grid_along(self, pbc: np.ndarray) -> tuple[int, ...] | None:
        """`kpts` along the periodic axes alone."""
        return None if self.kpts is None else tuple(np.array(self.kpts)[pbc].tolist())

    def plain_values(self) -> dict[str, Any]:
        """The keywords that are numbers, words or flags."""
        objects = ["bodies", "oscillators", "volume_ratios", "phonons", "carriers"]
        objects += ["environment", "comm"]
        return {name: getattr(self, name) for name in self.defaults() if name not in objects}

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return {field.name: field.default for field in fields(cls)}

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Any:
        refuse_unknown(keywords, cls.defaults())
        return cls(**keywords)


@dataclass(frozen=True, eq=False)
class EnergySettings(Settings):
    """The calculator's keywords."""

    temperature: float = 0.0
    mode: str = "interaction"
    forces: str = "analytic"
    xc: str | None = None
    beta: float | None = None
    solver: str = "auto"
    rescale_eigenvalues: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            temperature=kelvin(self.temperature),
            mode=one_of(self.mode, "mode", *MODES),
            forces=one_of(self.forces, "forces", *get_args(ForceMethod)),
            beta=None if self.beta is None else finite_number(self.beta, "beta"),
            solver=one_of(self.solver, "solver", *get_args(SolverName)),
            rescale_eigenvalues=_flag(self.rescale_eigenvalues, "rescale_eigenvalues"),
        )
        if self.beta is not None and self.beta <= 0:
            raise InputError(f"beta is {self.beta:g}; it must be positive")
        self._check_short_range()

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Any:
        """Those of `Dispersion` if they have its pair term."""
        kind = DispersionSettings if "pair_term" in keywords else cls
        refuse_unknown(keywords, kind.defaults())
        return kind(**keywords)

    @property
    def pair_parameters(self) -> PairParameters | None:
        return None

    def _check_short_range(self) -> None:
        if self.xc is not None and self.beta is None:
            range_separation(self.xc, False)  # refuses an unknown functional
        is_damped = MODES[self.mode].is_damped
        if is_damped and self.xc is None and self.beta is None:
            raise InputError(
                Keyword("mode", "dispersion"),
                " needs ",
                Keyword("xc"),
                ", such as ",
                Keyword("xc", "PBE"),
                ", or ",
                Keyword("beta"),
            )
        if self.rescale_eigenvalues and not is_damped:
            raise InputError(
                Keyword("rescale_eigenvalues", True),
                " applies only to ",
                Keyword("mode", "dispersion"),
            )

    def with_beta(self, from_geometry: bool) -> "EnergySettings":
        """The same, with β settled: it depends on the functional and on the kind of oscillators."""
        if self.beta is not None or self.xc is None:
            return self
        return replace(self, beta=range_separation(self.xc, from_geometry))

    @property
    def range_separation(self) -> float:
        """β of MBD@rsSCS. Solvers get settings in which `with_beta` has settled it."""
        return range_separation(str(self.xc), False) if self.beta is None else self.beta


@dataclass(frozen=True, eq=False)
class DispersionSettings(EnergySettings):
    """The keywords of `Dispersion`. β and the pair term become numbers, and are stored as such."""

    accuracy: float = 1e-3
    mode: str = "dispersion"
    pair_term: Any = None

    def _check_short_range(self) -> None:
        if self.mode != "dispersion":
            raise InputError(
                "a pair term goes only with ", Keyword("mode", "dispersion"), f", not {self.mode!r}"
            )
        if self.pair_term is not None and self.pair_term is not True:
            parameters = given_parameters(self.pair_term)
        elif self.xc is None:
            raise InputError(
                "name the functional with ",
                Keyword("xc"),
                ", or give the numbers of ",
                Keyword("pair_term"),
            )
        else:
            parameters = fitted_parameters(self.xc)
            if self.volume_ratios is not None:
                warn(
                    f"the pair term of {self.xc} is fitted to the oscillators from the "
                    "geometry. With ",
                    Keyword("volume_ratios"),
                    " its errors are several times larger; for those, use MBD@rsSCS, which is ",
                    Advice('RMB(mode="dispersion")', "ase-rmb energy --mode dispersion"),
                )
        if self.oscillators is None and self.volume_ratios is None:  # not the atoms' own ratios
            vars(self).update(oscillators=GeometryOscillators())
        vars(self).update(pair_term=list(parameters), beta=self.beta or SHARED_BETA)

    @property
    def pair_parameters(self) -> PairParameters:
        return PairParameters(*self.pair_term)
