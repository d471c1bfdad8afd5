"""From spectra to conductances and powers."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ase_rmb.base.arrays import Floats
from ase_rmb.errors import ConvergenceWarning, InputError, Keyword, Message, Part, warn
from ase_rmb.solve import tuning
from ase_rmb.solve.model import Model
from ase_rmb.solve.parallel.workers import Workers
from ase_rmb.solve.quadrature.zone import grid_zone
from ase_rmb.solve.system import System
from ase_rmb.solve.transfer.baths import group_flux, site_flux
from ase_rmb.solve.transfer.checks import listed
from ase_rmb.solve.transfer.flux import atom_flux, body_flux
from ase_rmb.solve.transfer.junction import JunctionSystem
from ase_rmb.solve.transfer.reduction import Reduction
from ase_rmb.solve.transfer.sampling import CompactSampler, LatticeSampler, Reducer, Sampler
from ase_rmb.solve.transfer.spectrum import Integral, Journal, Spectrum
from ase_rmb.solve.transfer.thermal import planck, planck_slope
from ase_rmb.solve.transfer.weak_field import WeakField
from ase_rmb.solve.transfer.zone_mean import Flux, allowed_errors


def with_losses_on_diagonal(flux: Floats) -> Floats:
    """From (..., B, B + 1) to (..., B, B), with minus each row's sum on the diagonal."""
    return flux[..., :-1] - flux.sum(axis=-1)[..., None] * np.eye(flux.shape[-2])


class _Flow:
    """The flux from some `sources` to every body and the far field, with checked integrals."""

    def __init__(
        self,
        system: System,
        workers: Workers,
        accuracy: float,
        counts: tuple[int, ...] | None,
        flux: Flux,
        sources: Sequence[str],
        reduction: Reducer = None,
        journal: Journal | None = None,
    ) -> None:
        self._sources, self._sinks = sources, (*system.names, "the far field")
        self._accuracy = accuracy

        def spectrum(sampler: Sampler, journal: Journal | None) -> Spectrum:
            return Spectrum(system, len(sources), sampler, self._accuracy, workers, journal)

        self._on_finer_grid = None
        if not len(system.lattice):
            self.spectrum = spectrum(CompactSampler(system, flux, workers, reduction), journal)
        else:
            numerics = system, flux, workers, self._accuracy
            grid = None if counts is None else grid_zone(np.array(counts))
            self.spectrum = spectrum(LatticeSampler(*numerics, grid), journal)
            if counts is not None and len(system.names) > 1:
                finer = grid_zone(np.array([n + 2 * math.ceil(n / 8) for n in counts]))
                self._on_finer_grid = spectrum(LatticeSampler(*numerics, finer, False), None)
        self.spectrum.require_room(1)

    def at(self, omega: Floats) -> Floats:
        flux, error = self.spectrum(omega)
        relative = np.array([e / allowed_errors(f, 1.0) for f, e in zip(flux, error, strict=True)])
        self._warn_if_unmet(
            relative.max(axis=0),
            f"transmission at ħω = {omega[relative.max(axis=(1, 2)).argmax()]:.4g} eV",
            "the integral over the Brillouin zone",
        )
        return flux

    def integral(
        self, weight: Callable[[Floats], Floats], hottest: float, quantity: str
    ) -> tuple[Floats, Floats]:
        """∫ dω/2π Φ·weight(ω) and its error. A warning names the entries that fall short."""
        found = self.spectrum.integral(weight, hottest)
        sizes = allowed_errors(found.value, 1.0)
        by_frequency = f"the heat integral over {len(found.omega)} frequencies"
        self._warn_if_unmet(found.frequency_error / sizes, quantity, by_frequency)
        by_zone = "the integral over the Brillouin zone"
        self._warn_if_unmet(found.zone_error / sizes, quantity, by_zone)
        by_grid = self._grid_error(found, weight, hottest, quantity)
        return found.value, found.frequency_error + found.zone_error + by_grid

    def _grid_error(
        self, found: Integral, weight: Callable[[Floats], Floats], hottest: float, quantity: str
    ) -> Floats | float:
        """Twice the change on a grid a quarter finer, as a grid converges about as 1/n³."""
        if self._on_finer_grid is None:
            return 0.0
        finer = self._on_finer_grid.integral(weight, hottest).value
        error = 2 * abs(finer - found.value)
        error[:, -1] = 0.0  # the far field does not use the grid
        # Entry by entry: on a coarse grid, a far body's flux is small beyond all measure.
        sizes = np.maximum(np.maximum(abs(finer), abs(found.value)), 1e-300)
        remedy = Message(
            "leave out ",
            Keyword("kpts"),
            ", so that the k-points are chosen to suit, or give a finer grid",
        )
        self._warn_if_unmet(error / sizes, quantity, "the sum over the given k-points", remedy)
        return error

    def _warn_if_unmet(self, relative: Floats, quantity: str, what: str, remedy: Part = "") -> None:
        unmet = np.argwhere(~(relative <= tuning.HEAT_LEEWAY * self._accuracy))
        if not len(unmet):
            return
        unmet = unmet[np.argsort(-relative[tuple(unmet.T)], kind="stable")]
        pairs: dict[frozenset[str], str] = {}
        for row, column in unmet:
            source, sink = self._sources[row], self._sinks[column]
            text = f"{source} and {sink} ({relative[row, column]:.1g})"
            pairs.setdefault(frozenset((source, sink)), text)
        if not remedy:
            reached = 10.0 ** math.ceil(math.log10(np.fmin(relative.max(), 1.0)))
            remedy = (
                Message(Keyword("accuracy", reached), " would be met")
                if reached < 1
                else "do not rely on it"
            )
        warn(
            f"{what} did not converge to {self._accuracy:g} for the {quantity} between "
            f"{listed(list(pairs.values()))}, with the relative error in brackets; ",
            remedy,
            category=ConvergenceWarning,
        )


class Exchange:
    """Heat transfer in one system. The system and the temperatures, in K, come checked."""

    def __init__(
        self,
        system: System,
        pbc: np.ndarray,
        model: Model,
        journal: Journal | None = None,
        accuracy: float | None = None,
    ) -> None:
        self._system, self._count, self._workers = system, len(system.names), model.workers
        accuracy = accuracy or model.settings.accuracy
        self._numerics = system, model.workers, accuracy, model.settings.grid_along(pbc)
        if isinstance(system, JunctionSystem):
            flux, self._site_flux, self._baths = group_flux, site_flux, system.junction.baths
            reduction: Reducer = WeakField.of(system, accuracy)
        else:
            flux, self._site_flux, self._baths = body_flux, atom_flux, system.partition.sites.owners
            reduction = Reduction.of(system, accuracy)
        self._bodies = _Flow(*self._numerics, flux, system.names, reduction, journal)

    @cached_property
    def _atoms(self) -> _Flow:
        atoms = [f"atom {index}" for index in self._system.partition.sites.atoms]
        return _Flow(*self._numerics, self._site_flux, atoms)

    def require_room(self, frequencies: int) -> None:
        self._bodies.spectrum.require_room(frequencies)

    def _agree_on(self, *arguments: Floats | float) -> None:
        request = b"".join(np.asarray(value, float).tobytes() for value in arguments)
        self._workers.require_same(request, "temperatures or frequencies")

    def frequencies(self, temperature: float) -> Floats:
        """The nodes that resolve the spectrum for this temperature."""
        if not temperature:
            raise InputError("a thermal spectrum needs a temperature above 0 K")
        self._agree_on(temperature)
        return self._bodies.spectrum.integral(_slope_at(temperature), temperature).omega

    def transmission(self, omega: Floats) -> tuple[Floats, Floats]:
        """Φ among the bodies, and to the far field. Both vanish at ω = 0."""
        self._agree_on(omega)
        flux = np.zeros((len(omega), self._count, self._count + 1))
        if omega.any():
            flux[omega > 0] = self._bodies.at(omega[omega > 0])
        return with_losses_on_diagonal(flux), flux[..., -1]

    def conductance(self, temperature: float) -> tuple[Floats, Floats]:
        """∫ dω/2π Φ ∂Θ/∂T in W/K, and its error."""
        self._agree_on(temperature)
        if not temperature:
            return np.zeros((self._count, self._count)), np.zeros((self._count, self._count))
        value, error = self._bodies.integral(_slope_at(temperature), temperature, "conductance")
        return with_losses_on_diagonal(value), abs(with_losses_on_diagonal(error))

    def flows(self, temperatures: Floats, ambient: float) -> tuple[Floats, Floats]:
        """∫ dω/2π Φ (Θ_m − Θ_n) in W, to each body and to the far field; and its error."""
        return self._net(self._bodies, temperatures, np.append(temperatures, ambient))

    def absorbed_by_atoms(self, temperatures: Floats, ambient: float) -> Floats:
        """In W, in the user's atom order."""
        if not len(sites := self._system.partition.sites):
            return np.zeros(0)
        flows = self._net(self._atoms, temperatures[self._baths], np.append(temperatures, ambient))
        return sites.summed_by_atom(-flows[0].sum(axis=1))

    def _net(self, flow: _Flow, sources: Floats, sinks: Floats) -> tuple[Floats, Floats]:
        self._agree_on(sinks)
        if not np.ptp(sinks):
            return np.zeros((len(sources), len(sinks))), np.zeros((len(sources), len(sinks)))
        return flow.integral(
            lambda omega: planck(omega, sources)[:, :, None] - planck(omega, sinks)[:, None],
            sinks.max(),
            "power",
        )


def _slope_at(temperature: float) -> Callable[[Floats], Floats]:
    return lambda omega: planck_slope(omega, temperature)[:, None, None]
