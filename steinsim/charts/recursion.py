"""Every chart as a table of terms and one recursion.

A state has up to four parts, each updated as `part = terms[x] + decay * part`. The ordinary EWMA
and the Shewhart chart (λ = 1) have one, and plot it. A Stein chart holds the paper's A, B and C,
and D = ν + C or n − C, and plots D·A / (B·C); for a Poisson model D stays 1. D is smoothed by
itself, as n − C would cancel.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.charts.spec import Chart, Scheme
from steinsim.errors import InputError
from steinsim.processes.chain import stationary_pmf
from steinsim.processes.spec import Process

EWMA, POISSON_STEIN, STEIN = 0, 1, 2

# See keep_in_range. Powers of two, so that scaling is exact.
TINY, LIFT, FLOOR = 2.0**-200, 2.0**100, 2.0**-400
MAX_STEIN_LAM = 0.9999999  # so that four steps are safe
# A statistic that lies on a limit but for rounding is not outside it.
TIE_TOLERANCE = 1e-13


class Recursion(NamedTuple):
    kind: int
    decay: float
    start: tuple[float, ...]
    weight_scale: float  # a power of two that brings B near 1


class ChartTables(NamedTuple):
    """The charts of a scheme as bare arrays; the first axis is the chart."""

    kinds: np.ndarray
    decays: np.ndarray
    terms: np.ndarray  # [chart, count, part]
    start: np.ndarray
    safe_steps: int


def _stein_terms(chart: Chart, model: Process, counts: np.ndarray) -> np.ndarray:
    """x·f(x), d(x)·f(x+1), x and d(x), where d(x) is 1, ν + x or n − x."""
    assert chart.weight is not None
    if model.n is not None:
        factor = model.n - counts.astype(float)
    elif model.family == "nb":
        factor = model.mu / (model.index - 1) + counts
    else:
        factor = np.ones(len(counts))
    arguments = np.clip([counts, counts + 1], 1, model.n)
    distinct, where = np.unique(arguments, return_inverse=True)
    values = chart.weight(distinct, model)
    if not (np.abs(values) < 1e100).all():
        at = np.argmin(np.abs(values) < 1e100)
        raise InputError(
            f"the weight of {chart} is {values[at]:g} at x = {distinct[at]}; "
            "it must be finite and below 1e100 in size"
        )
    here, after = values[where.reshape(2, -1)]
    return np.stack([counts * here, factor * after, counts, factor], axis=1)


@lru_cache(maxsize=4096)
def _stein_start(chart: Chart, model: Process) -> tuple[tuple[float, ...], float]:
    pmf = stationary_pmf(model)
    terms = _stein_terms(chart, model, np.arange(len(pmf)))
    weights = terms[1:, 0] / terms[1:, 2]
    if np.ptp(weights) <= 1e-14 * np.abs(weights).max():
        raise InputError(
            f"{chart} is trivial for {model.label}: its weight is the same at every count from 1 "
            "that the model can take, so the statistic never leaves 1; choose another weight"
        )
    a, b, _, d = (math.fsum(column) for column in (terms.T * pmf).tolist())
    if abs(b) <= max(1e-9 * float((np.abs(terms[:, 1]) * pmf).sum()), 1e-200):
        raise InputError(
            f"{chart} is undefined for {model.label}: its in-control B is 0; add a constant to the weight"
        )
    scale = 2.0 ** -round(math.log2(abs(b)))
    return (a * scale, b * scale, model.mu, 1.0 if model.family == "poi" else d), scale


def recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    """How a chart starts and decays. Refuses a chart that is undefined for the model or λ."""
    if chart.kind != "stein":
        return Recursion(EWMA, 0.0 if chart.kind == "shewhart" else 1 - lam, (model.mu, 1, 1, 1), 1)
    if lam > MAX_STEIN_LAM:
        raise InputError(
            f"{chart} is undefined at a zero count when lam is 1; use lam of at most {MAX_STEIN_LAM}"
        )
    return Recursion(POISSON_STEIN if model.family == "poi" else STEIN, 1 - lam, *_stein_start(chart, model))


def terms_at(chart: Chart, model: Process, lam: float, counts: np.ndarray) -> np.ndarray:
    """What each count adds to the four parts of the state."""
    if chart.kind == "stein":
        scale = recursion(chart, model, lam).weight_scale
        return _stein_terms(chart, model, counts) * [scale, scale, 1, 1] * lam
    terms = np.zeros((len(counts), 4))
    terms[:, 0] = counts if chart.kind == "shewhart" else lam * counts
    return terms


def safe_steps(decay: float) -> int:
    """For how many steps, in fours, a part cannot shrink by more than LIFT."""
    if not 0 < decay < 1:
        return 2**40
    return max(1, int(math.log(LIFT) / -math.log(decay)) // 4) * 4


def keep_in_range(state: list[float]) -> None:
    """Keep a state from underflowing; due every `safe_steps`.

    Thousands of zeros in a row shrink A and C alike, and would end in 0/0. Lifting a factor
    above and one below the fraction line leaves the statistic as it is, and both stay far too
    small to matter once a count adds to them.
    """
    above = 0 if abs(state[0]) <= abs(state[3]) else 3
    below = 1 if abs(state[1]) <= abs(state[2]) else 2
    if abs(state[above]) < TINY and abs(state[below]) < TINY:
        state[above] *= LIFT
        state[below] *= LIFT
    state[:] = [FLOOR if abs(part) < FLOOR else part for part in state]


def signal_bounds(scheme: Scheme, model: Process, limits: Sequence[float]) -> np.ndarray:
    """For each chart, the values below and above which its statistic signals."""
    bounds = np.array([each.bounds(model, at) for each, at in zip(scheme, limits, strict=True)])
    return bounds + np.abs(bounds) * [-TIE_TOLERANCE, TIE_TOLERANCE]


def chart_tables(scheme: Scheme, model: Process, lam: float, size: int) -> ChartTables:
    """Tables for the counts below `size`."""
    recursions = [recursion(chart, model, lam) for chart in scheme]
    return ChartTables(
        np.array([each.kind for each in recursions]),
        np.array([each.decay for each in recursions]),
        np.stack([terms_at(chart, model, lam, np.arange(size)) for chart in scheme]),
        np.array([each.start for each in recursions], float),
        min(safe_steps(each.decay) for each in recursions),
    )
