"""From a chart, a model and λ to its recursion and the bounds at which it signals."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from steinsim.charts.records import PARTS, Recursion
from steinsim.charts.spec import Chart, Scheme
from steinsim.errors import InputError
from steinsim.processes.spec import Process


def check_lam(chart: Chart, lam: float) -> None:
    if lam > chart.kind.most_lam:
        raise InputError(
            f"{chart} is undefined at a zero count when lam is 1; use lam of at most"
            f" {chart.kind.most_lam}"
        )


@lru_cache(maxsize=4096)
def recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    """Refuses a chart that is undefined for the model or λ."""
    if chart.kind.recursion is None:
        raise InputError(f"the chart {chart.kind.name} is a plug-in that is not at hand; load it")
    if chart.given and not model.has_table:
        raise InputError(
            f"{chart} needs the law of a count given the last one alone, and {model.label} has a"
            " longer memory; leave out given=past, or write the chart as a plug-in"
        )
    check_lam(chart, lam)
    return chart.kind.recursion(chart, model, lam)


def padded(terms: np.ndarray) -> np.ndarray:
    """With all PARTS parts."""
    whole = np.zeros((len(terms), PARTS))
    whole[:, : terms.shape[1]] = terms
    return whole


def terms_of(rule: Recursion, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """[observation, part]. A recursion that has no terms is given the count itself."""
    return padded(counts[:, None] if rule.terms is None else rule.terms(counts, previous))


def signal_bounds(scheme: Scheme, model: Process, limits: Sequence[float]) -> np.ndarray:
    """For each chart, the values below and above which its statistic signals."""
    bounds = []
    for chart, limit in zip(scheme, limits, strict=True):
        lower, upper = chart.bounds(model, limit)
        tolerance = chart.kind.tolerance
        bounds.append((lower - abs(lower) * tolerance, upper + abs(upper) * tolerance))
    return np.array(bounds)
