"""What speaks against a fitted model, and what might do better."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from steinsim.calibration.limits import DesignProblem, choose_limits
from steinsim.charts.chart import DEFAULT_LAM
from steinsim.charts.labels import parse_scheme
from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.candidates import FittedCandidate, Model
from steinsim.fitting.likelihood import marginal_logpmf
from steinsim.fitting.mle import Estimate
from steinsim.fitting.outliers import chart_baseline
from steinsim.fitting.regression.design_matrix import Terms
from steinsim.fitting.regression.model import RowModel
from steinsim.processes.base import MAX_INDEX, Family
from steinsim.processes.families import FAMILIES
from steinsim.processes.moments import autocorrelation, dispersion_index, variance
from steinsim.processes.process import Process
from steinsim.results import CountsSummary
from steinsim.runlength.scenario import DEFAULT_SEED, Cell
from steinsim.runlength.simulate import rough_arl
from steinsim.runlength.target import DEFAULT_ARL0, Target

SHORT = 100
LEAST_WORTH = 6  # the least at which the benchmark found a guarantee kept
_ONE_IN_100, _ONE_IN_200 = 2.33, 2.58  # one-sided normal quantiles
_OUTLIER = 1e-6  # how often a series of this length is expected to hold that count


def _can_be_underdispersed(family: Family) -> bool:
    return any(own.name == "index" and own.above < 1 for own in family.parameters)


def _advice(model: Process, suits: Callable[[Family], bool]) -> str:
    names = [
        name
        for name, family in FAMILIES.items()
        if family.is_for_counts
        if family != model.family and family.is_bounded == model.family.is_bounded and suits(family)
    ]
    if not names:
        return "no other built-in family fits that"
    return f"try the family {' or '.join(filter(None, [', '.join(names[:-1]), names[-1]]))}"


def _about_estimates(estimate: Estimate) -> Iterator[str]:
    for name, error in estimate.errors.items():
        if name in estimate.at_edge:
            yield (
                f"the estimate of {name} is at the edge of what {estimate.process.family.name}"
                " allows, and has no standard error"
            )
        elif math.isnan(error):
            yield f"these counts do not determine {name}, which has no standard error"


def _excess_dispersion(model: Process, rho: float, seen: float, length: int) -> float:
    """Return how far an observed index exceeds the model's. Beyond ±1 it is more than chance."""
    index = dispersion_index(model)
    error = math.sqrt(2 / length * (1 + rho**2) / (1 - rho**2))
    # Wilson and Hilferty's cube root makes a variance nearly normal.
    excess = 3 * ((seen / index) ** (1 / 3) - 1 + error**2 / 9) / error
    return float(excess / (_ONE_IN_100 * math.sqrt(1 + max(index - 1, 0) / model.mu)))


def _is_from_special_causes(series: Series, model: Process, rho: float) -> bool:
    """Whether the other rows show no excess dispersion. They then give no false alarms."""
    is_special = chart_baseline(series, Terms(), model.n).is_special
    others = series.counts[~is_special]
    plain_variance = others.mean() * (1 - others.mean() / (model.n or math.inf))
    seen = others.var(ddof=1) / plain_variance if plain_variance else 0.0
    return bool(is_special.any() and _excess_dispersion(model, rho, seen, len(others)) <= 1)


def _about_dispersion(
    series: Series, model: Process, rho: float, summary: CountsSummary
) -> Iterator[str]:
    seen = summary["index"]
    excess = _excess_dispersion(model, rho, seen, summary["counts"])
    if excess < -1 and seen < 1 and not _can_be_underdispersed(model.family):
        advice = _advice(model, _can_be_underdispersed)
        yield f"the counts are underdispersed (index {seen:.3g}); {advice}"
    elif excess < -1:
        yield f"the counts are less dispersed (index {seen:.3g}) than {model.label} implies"
    elif excess > 1 and not _is_from_special_causes(series, model, rho):
        advice = _advice(model, lambda family: family.has_index and not family.inflates_zeros)
        yield (
            f"the counts are more dispersed (index {seen:.3g}) than {model.label} allows, so expect"
            f" false alarms; {advice}"
        )


def _variance_inflation(rho: float) -> float:
    return max(1, (1 + rho) / (1 - rho))


def _worth(length: int, rho: float) -> str:
    worth = f", worth about {length / _variance_inflation(rho):.0f} independent ones"
    return f"{length} counts{worth if rho > 0 else ''}"


def short_baseline(length: int, rho: float) -> Iterator[str]:
    if length < SHORT * _variance_inflation(rho):
        yield (
            f"Phase I is short: {_worth(length, rho)}. The limits treat the estimates as true, so"
            " the real ARL₀ may be far from the target; --guarantee 0.9 allows for that"
        )


def too_short_to_guarantee(length: int, rho: float) -> Iterator[str]:
    """Yield a warning if so many counts with this autocorrelation are too few for a guarantee."""
    if length < LEAST_WORTH * _variance_inflation(rho):
        yield (
            f"Phase I is very short: {_worth(length, rho)}. Below {LEAST_WORTH}, a guarantee is"
            " kept less often than it says; lengthen Phase I"
        )


def diagnostics(series: Series, estimate: Estimate, summary: CountsSummary) -> Iterator[str]:
    """Yield a warning for each way in which the counts disagree with the fitted model."""
    model, length = estimate.process, summary["counts"]
    rho = autocorrelation(model)
    inflation = _variance_inflation(rho)
    yield from _about_estimates(estimate)
    yield from _about_dispersion(series, model, rho, summary)
    seen_rho = summary["autocorrelation"]
    if (seen_rho - min(rho, 0) + 1 / length) * math.sqrt(length) < -_ONE_IN_100:
        yield f"no built-in model fits: the autocorrelation is negative ({seen_rho:.2f})"
    seen, zeros = summary["zeros"], summary["zeros_expected"]
    if seen - 0.5 - zeros > _ONE_IN_200 * math.sqrt(zeros * (1 - zeros / length) * inflation):
        advice = _advice(model, lambda family: family.inflates_zeros)
        yield f"there are {seen} zeros where the model expects {zeros:.1f}; {advice}"
    logs = marginal_logpmf(model, series.counts)
    if logs.min() < math.log(_OUTLIER / length):
        rarest = int(logs.argmin())
        yield (
            f"{series.place(rarest)}: the count {series.counts[rarest]} is an outlier under"
            f" {model.label}, and distorts the fit"
        )
    early, late = (float(half.mean()) for half in np.array_split(series.counts, 2))
    if abs(early - late) > _ONE_IN_200 * math.sqrt(4 * variance(model) * inflation / length):
        yield f"Phase I may not be in control: its halves have the means {early:.3g} and {late:.3g}"


_MATTERS = 1 / 3  # of the target ARL₀
# Smaller gains of the index and of ρ never matter so much, and are not simulated.
_LEAST_INDEX_RATIO, _LEAST_RHO = 1.08, 0.08
_STAND_IN_MEAN = 20.0


def stand_ins(
    chosen: RowModel, wider: RowModel, mean: float, n: float | None
) -> tuple[Process, Process]:
    """Return two processes that differ as much, in index and in ρ, as two regressions do."""
    plain, wide = (float(model.law(mean, n).variance) for model in (chosen, wider))
    model = Process(FAMILIES["poi"], min(mean, _STAND_IN_MEAN))
    index, rho = min(wide / plain, MAX_INDEX), max(wider.rho - chosen.rho, 0.0)
    if index <= 1:
        return model, replace(model, rho=rho)
    return model, Process(FAMILIES["nb"], model.mu, index, rho)


def _real_arl0(chart: str, model: Process, true: Process) -> float:
    target = DesignProblem(
        model, parse_scheme(chart), DEFAULT_LAM, Target(DEFAULT_ARL0), False, DEFAULT_SEED, 4000
    )
    scheme, (member,) = choose_limits(target)
    cell = Cell(model, scheme, DEFAULT_LAM, (member.limit,), true)
    return rough_arl(cell, DEFAULT_SEED, 1e6)["arl0"]


def wider_models(
    candidates: list[FittedCandidate[Model]],
    as_processes: Callable[[Model, Model], tuple[Process, Process]],
) -> Iterator[str]:
    """Warn of candidates with one more parameter that would bring many more false alarms.

    `as_processes` takes the chosen model and a wider one, and gives two that can be simulated.
    """
    chosen = candidates[0]
    for wider in candidates[1:]:
        if not set(wider.names) > set(chosen.names):
            continue
        gained = {"index", "rho"} & set(wider.names) - set(chosen.names)
        model, true = as_processes(chosen.model, wider.model)
        if gained == {"index"} and true.index > _LEAST_INDEX_RATIO * model.index:
            chart, what = "stein(linear)", f"more dispersion (index {true.index:.3g})"
        elif gained == {"rho"} and true.rho > _LEAST_RHO:
            chart, what = "ewma", f"dependence (rho {true.rho:.2g})"
        else:
            continue
        with suppress(InputError):  # the chart is undefined for this model
            if (real := _real_arl0(chart, model, true)) < _MATTERS * DEFAULT_ARL0:
                yield (
                    f"{wider.model.family.name} with {what} cannot be ruled out. If it is true,"
                    f" {chart} designed for an ARL₀ of {DEFAULT_ARL0:g} has about"
                    f" {float(f'{real:.2g}'):g}; monitor with --guarantee 0.9, or lengthen Phase I"
                )
