"""What wider limits cost in delay, on two usual changes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from steinsim.calibration.dynamic import Step
from steinsim.charts.chart import Scheme, scheme_label
from steinsim.charts.recursion import RowRule
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.regression.model import RowModel
from steinsim.phase1.dynamic import alarms_by_row, true_rows
from steinsim.processes.base import MAX_INDEX, MAX_MEAN
from steinsim.processes.families import usual_family
from steinsim.processes.moments import autocorrelation, dispersion_index, variance
from steinsim.processes.process import Process
from steinsim.results import DelayCost
from steinsim.runlength.scenario import Cell
from steinsim.runlength.simulate import rough_arl

SHIFT = 0.5  # standard deviations of a count
DISPERSION = 5 / 3  # times the index
_OBSERVATIONS = 4e6


def shifted_mean(mean: float, deviation: float, highest: float, scheme: Scheme) -> float:
    """Return a shifted mean: upward if that is watched and has room, and at most halfway out."""
    sides = {chart.side for chart in scheme}
    if sides == {"lower"} or (highest - mean < deviation and sides != {"upper"}):
        return max(mean - SHIFT * deviation, mean / 2)
    return min(mean + SHIFT * deviation, (mean + highest) / 2)


def _parts(scheme: Scheme, joint: bool) -> list[slice]:
    return [slice(None)] if joint else [slice(at, at + 1) for at in range(len(scheme))]


def _changes(model: Process, scheme: Scheme) -> Iterator[tuple[str, Process]]:
    mean = shifted_mean(model.mu, math.sqrt(variance(model)), model.n or MAX_MEAN, scheme)
    rounded = round(mean, 2 - math.floor(math.log10(abs(mean - model.mu) or 1)) - 1)
    yield f"mean {rounded:g}", replace(model, mu=rounded)
    index = float(f"{min(DISPERSION * dispersion_index(model), MAX_INDEX):.3g}")
    family, rho = usual_family(model.family.is_bounded, True), max(autocorrelation(model), 0.0)
    if index > 1:
        yield f"index {index:g}", Process(family, model.mu, index, rho, model.n)


def delay_costs(cell: Cell, plain: Sequence[float], joint: bool, seed: int) -> list[DelayCost]:
    """Return the delays at the `plain` limits and at the guaranteed ones, which `cell` has.

    A change that the model does not allow is left out.
    """

    def delay(part: slice, limits: Sequence[float], changed: Process) -> float | None:
        own = Cell(cell.model, cell.scheme[part], cell.lam, tuple(limits[part]), changed)
        estimate = rough_arl(own, seed, _OBSERVATIONS)
        return None if estimate["lower_bound"] else estimate["arl0"]

    costs: list[DelayCost] = []
    for part in _parts(cell.scheme, joint):
        chart = scheme_label(cell.scheme[part])
        for change, changed in _changes(cell.model, cell.scheme[part]):
            with suppress(InputError):
                old, new = delay(part, plain, changed), delay(part, cell.limits, changed)
                costs.append({"chart": chart, "change": change, "plain": old, "guaranteed": new})
    return costs


def _changes_by_row(
    model: RowModel, future: Series, scheme: Scheme
) -> Iterator[tuple[str, RowModel]]:
    laws = model.laws(future).law
    mean, n = float(laws.mean.mean()), None if laws.n is None else float(laws.n.mean())
    variance = float(model.law(mean, n).variance)
    moved = shifted_mean(mean, math.sqrt(variance), n or math.inf, scheme)
    step = math.log(moved / mean * ((n - mean) / (n - moved) if n else 1))
    coefficients = (model.coefficients[0] + step, *model.coefficients[1:])
    yield f"mean × {moved / mean:.3g}", replace(model, coefficients=coefficients)
    wide = model.with_dispersion(1.0)
    least = mean * (1 - mean / (n or math.inf))
    most = float(wide.law(mean, n).variance)
    dispersion = (DISPERSION * variance - least) / max(most - least, 1e-300)
    if n is None or dispersion < 1:
        yield f"index × {DISPERSION:.3g}", replace(wide, dispersion=dispersion)


def delay_costs_by_row(
    model: RowModel,
    future: Series,
    scheme: Scheme,
    rules: Sequence[RowRule],
    steps: tuple[Sequence[Step], Sequence[Step]],
    joint: bool,
    seed: int,
) -> list[DelayCost]:
    """Return the delays on `future`, for which `steps` has the plain and the guaranteed limits."""

    def delay(part: slice, limits: Sequence[Step], changed: RowModel) -> float | None:
        own = (step._replace(bounds=step.bounds[part]) for step in limits)
        alarms, _ = alarms_by_row(rules[part], own, true_rows([changed], future, 1024), seed, 0.01)
        return float(alarms.arls[0]) if alarms.signals[0] > alarms.paths / 10 else None

    return [
        {
            "chart": scheme_label(scheme[part]),
            "change": change,
            "plain": delay(part, steps[0], changed),
            "guaranteed": delay(part, steps[1], changed),
        }
        for part in _parts(scheme, joint)
        for change, changed in _changes_by_row(model, future, scheme)
    ]
