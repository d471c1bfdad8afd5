"""The report of `ase-rmb check`."""

import itertools

import numpy as np

from ase_rmb.base.memory import memory_limit
from ase_rmb.cli.job import CommandJob
from ase_rmb.cli.tables import Rows, aligned
from ase_rmb.errors import InputError, InstabilityError, RMBError, TooLargeError
from ase_rmb.matter.bodies.partition import Part
from ase_rmb.matter.nuclei.modes import describe
from ase_rmb.solve.energy.estimates import Estimate, estimate
from ase_rmb.solve.energy.free_energy import FreeEnergy
from ase_rmb.solve.planning.scales import describe_drift
from ase_rmb.solve.settings import EnergySettings

_SHAPES = ("compact", "wire", "sheet", "crystal")
_MOST_BODIES_SHOWN = 40


def _runs(indices: np.ndarray) -> str:
    """Such as 0-5,8."""
    runs = np.split(ordered := np.sort(indices), np.flatnonzero(np.diff(ordered) > 1) + 1)
    text = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    return text if len(text) < 30 else f"{text[:26]}..."


def _span(values: np.ndarray, unit: str) -> str:
    if not len(values) or np.isnan(values).any():
        return "not computed" if len(values) else "none"
    low, high = f"{values.min():.3g}", f"{values.max():.3g}"
    return f"{low} {unit}" if low == high else f"{low} to {high} {unit}"


def _duration(seconds: float) -> str:
    if seconds < 0.1:
        return "less than 0.1 s"
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def _holding(part: Part) -> str:
    assert part.nuclei is not None
    if part.nuclei.pinned:
        return ", pinned"
    may_be_untethered = len(part.periods) and part.nuclei.born is not None
    return "" if part.nuclei.freedom is not None or may_be_untethered else ", tethered"


def _body_rows(job: CommandJob, cost: Estimate) -> Rows:
    rows: Rows = [
        ["body", "formula", "atoms", "kind", "model", "phonons", "lowest modes", "widths"]
    ]
    system = cost.system
    described = zip(system.parts, system.partition.bodies, system.models, strict=False)
    for part, body, model in itertools.islice(described, _MOST_BODIES_SHOWN):
        phonons = lowest = "none"
        if part.nuclei is not None:
            phonons = f"{job.phonon_sources[id(body.phonons)]}{_holding(part)}"
            energies = part.nuclei.energies
            if len(part.periods) and part.nuclei.born is not None and body.phonons is not None:
                energies = body.phonons.frequencies()[3:]  # the optical modes at Γ
            lowest = describe(energies[:3]) if len(energies) else "none"
        shape, widths = _SHAPES[len(part.periods)], _span(cost.widths[part.sites], "Å")
        atoms = _runs(body.indices)
        rows.append([part.name, part.formula, atoms, shape, model, phonons, lowest, widths])
    return rows


def _plan_rows(cost: Estimate, settings: EnergySettings, periodic: bool) -> Rows:
    plan = cost.plan
    solver = plan.solver + ", chosen automatically" * (settings.solver == "auto")
    if plan.obstacle is not None:
        return [["solver", f"{solver}; IT CANNOT DO THIS JOB"]]
    rows: Rows = [["solver", f"{solver}, for an accuracy of {settings.accuracy:g}"]]
    about = "" if cost.is_settled else "about "
    rows.append(["frequencies", f"{about}{plan.cost.frequencies}"])
    if periodic and plan.solver == "dense":
        rows.append(
            ["k-points", f"{'' if settings.kpts else f'automatic, {about}'}{plan.cost.kpoints}"]
        )
    rows += [["" if n else "sums", line] for n, line in enumerate(plan.describe())]
    if plan.stages:
        shares = f"{plan.budget.frequency_sum:.1g} to frequencies"
        rows.append(
            ["error budget", shares + f", {plan.budget.zone_sum:.1g} to k-points" * periodic]
        )
        watched = {name: None for stage in plan.stages for name in stage.drift}
        rows.append(["planned anew", f"on a change in {', '.join(map(describe_drift, watched))}"])
    memory = f"{0.3 + cost.bytes / 1e9:,.1f} GB for each process"
    if not cost.fits:
        memory += f"; TOO LARGE for the {memory_limit() / 1e9:,.1f} GB that there are"
    time = f"{_duration(cost.seconds)} for energy and forces"
    if cost.first_seconds > max(cost.seconds, 0.1):
        time += f"; {_duration(cost.first_seconds)} for the first, which chooses the k-points"
    return [*rows, ["estimated time", time], ["estimated memory", memory]]


def _fault(cost: Estimate) -> RMBError | None:
    if cost.instability is not None:
        return InstabilityError(cost.instability)
    if cost.plan.obstacle is not None:
        return InputError(cost.plan.obstacle)
    if cost.fits:
        return None
    if cost.remedy is None:
        return TooLargeError("the job does not fit in memory at any accuracy; it needs fewer atoms")
    return TooLargeError("the job does not fit in memory, but it would with ", cost.remedy)


def report(job: CommandJob) -> tuple[str, RMBError | None]:
    """The text, and the error that the job would end with, if one was found."""
    atoms, settings = job.atoms, EnergySettings.from_keywords(job.keywords)
    engine = FreeEnergy(settings)
    cost = estimate(engine, atoms)
    system, oscillators = cost.system, cost.system.oscillators
    axes = "".join(axis for axis, periodic in zip("abc", atoms.pbc, strict=True) if periodic)
    retardation = "retarded" if settings.retarded else "not retarded"
    mode = f"{settings.mode}, {settings.temperature:g} K, {retardation}"
    if settings.mode == "dispersion":
        mode += f", β = {engine.settings_for(atoms).range_separation:g}"
        if settings.pair_parameters is not None:
            mode += ", pair term a₁ = {:g}, a₂ = {:g}, s₈ = {:g}".format(*settings.pair_parameters)
        mode += ", eigenvalues rescaled" * settings.rescale_eigenvalues
    stability = "not tried, for its size"
    if cost.is_settled:
        stability = "stable at every frequency and k-point of the job"
    elif cost.is_sampled:
        stability = "no instability at the lowest frequencies" + ", at a few k-points" * bool(axes)
    bodies = f"{len(system.parts)} {'body' if len(system.parts) == 1 else 'bodies'}"
    summary: Rows = [
        ["atoms", f"{len(atoms)}, {atoms.get_chemical_formula()}, in {bodies}"],
        ["periodic axes", axes or "none"],
        ["oscillators", job.ratio_source or engine.model.source.describe(atoms)],
        ["", f"α₀ {_span(oscillators.alpha0, 'Å³')}, ħω {_span(oscillators.omega, 'eV')}"],
        ["environment", system.environment.describe() if system.environment else "vacuum"],
        ["smallest gap", f"{system.gap:.4g} Å" if np.isfinite(system.gap) else "none"],
        ["mode", mode],
        ["widths", f"{settings.widths}; the table has those at ħξ = {cost.lowest:.2g} eV"],
        ["stability", "UNSTABLE" if cost.instability else stability],
        *_plan_rows(cost, settings, bool(axes)),
    ]
    text, more = aligned(summary), len(system.parts) - _MOST_BODIES_SHOWN
    text += f"\n{aligned(_body_rows(job, cost))}" if system.parts else ""
    return text + (f"and {more} more\n" if more > 0 else ""), _fault(cost)
