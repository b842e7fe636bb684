"""What speaks against a fitted model, and which family might do better."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from steinsim.fitting.likelihood import marginal_logs
from steinsim.fitting.search import Estimate
from steinsim.fitting.special_causes import chart_baseline
from steinsim.fitting.terms import Terms
from steinsim.processes.families import FAMILIES
from steinsim.processes.moments import autocorrelation, dispersion_index, variance
from steinsim.processes.records import Family
from steinsim.processes.spec import Process
from steinsim.reading.counts import Series
from steinsim.results import CountsSummary

SHORT = 100
LEAST_WORTH = 6  # the least at which the benchmark found a guarantee kept
_ONE_IN_100, _ONE_IN_200 = 2.33, 2.58  # one-sided normal quantiles
_OUTLIER = 1e-6  # how often a series of this length is expected to hold that count


def _can_be_underdispersed(family: Family) -> bool:
    return any(each.name == "index" and each.above < 1 for each in family.parameters)


def _advice(model: Process, suits: Callable[[Family], bool]) -> str:
    names = [
        name
        for name, family in FAMILIES.items()
        if family != model.family and family.is_bounded == model.family.is_bounded and suits(family)
    ]
    if not names:
        return "no other built-in family fits that"
    return f"try the family {' or '.join(filter(None, [', '.join(names[:-1]), names[-1]]))}"


def _about_estimates(found: Estimate) -> Iterator[str]:
    for name, error in found.errors.items():
        if name in found.at_edge:
            yield (
                f"the estimate of {name} is at the edge of what {found.process.family.name} allows,"
                " and has no standard error"
            )
        elif math.isnan(error):
            yield f"these counts do not determine {name}, which has no standard error"


def _excess_dispersion(model: Process, rho: float, seen: float, length: int) -> float:
    """Of a seen index over the model's. Beyond ±1 it is more than chance."""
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


def _inflation(rho: float) -> float:
    return max(1, (1 + rho) / (1 - rho))


def _worth(length: int, rho: float) -> str:
    worth = f", worth about {length / _inflation(rho):.0f} independent ones" if rho > 0 else ""
    return f"{length} counts{worth}"


def short_baseline(length: int, rho: float) -> Iterator[str]:
    if length < SHORT * _inflation(rho):
        yield (
            f"Phase I is short: {_worth(length, rho)}. The limits treat the estimates as true, so"
            " the real ARL₀ may be far from the target; --guarantee 0.9 allows for that"
        )


def too_short_to_guarantee(length: int, rho: float) -> Iterator[str]:
    if length < LEAST_WORTH * _inflation(rho):
        yield (
            f"Phase I is very short: {_worth(length, rho)}. Below {LEAST_WORTH}, a guarantee is"
            " kept less often than it says; lengthen Phase I"
        )


def doubts(series: Series, found: Estimate, summary: CountsSummary) -> Iterator[str]:
    model, length = found.process, summary["counts"]
    rho = autocorrelation(model)
    inflation = _inflation(rho)
    yield from _about_estimates(found)
    yield from _about_dispersion(series, model, rho, summary)
    seen_rho = summary["autocorrelation"]
    if (seen_rho - min(rho, 0) + 1 / length) * math.sqrt(length) < -_ONE_IN_100:
        yield f"no built-in model fits: the autocorrelation is negative ({seen_rho:.2f})"
    seen, zeros = summary["zeros"], summary["zeros_expected"]
    if seen - 0.5 - zeros > _ONE_IN_200 * math.sqrt(zeros * (1 - zeros / length) * inflation):
        advice = _advice(model, lambda family: family.inflates_zeros)
        yield f"there are {seen} zeros where the model expects {zeros:.1f}; {advice}"
    logs = marginal_logs(model, series.counts)
    if logs.min() < math.log(_OUTLIER / length):
        rarest = int(logs.argmin())
        yield (
            f"{series.place(rarest)}: the count {series.counts[rarest]} is an outlier under"
            f" {model.label}, and distorts the fit"
        )
    early, late = (float(half.mean()) for half in np.array_split(series.counts, 2))
    if abs(early - late) > _ONE_IN_200 * math.sqrt(4 * variance(model) * inflation / length):
        yield f"Phase I may not be in control: its halves have the means {early:.3g} and {late:.3g}"
