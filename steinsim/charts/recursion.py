"""Every chart as a table of terms and a recursion on a state of four parts.

EWMA           part 0 = terms[x] + decay * part 0, which is plotted. Shewhart charts have decay 0.
STEIN          each part likewise: the paper's A, B and C, and D = ν + C or n − C. It plots
               D·A / (B·C). D is smoothed by itself, as n − C would cancel.
POISSON_STEIN  the same with D = 1.
CUSUM          part 0 is the upper sum (≥ 0) and part 1 the lower one (≤ 0). It plots the larger.
PAIR_CUSUM     an upper sum whose terms depend on the last count too; part 2 is that count + 1.
LATTICE_EWMA   an EWMA as a whole part and a remainder (see `lattice`). It tells only the signals.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.charts import cusum
from steinsim.charts.identity import stein_means, stein_terms
from steinsim.charts.spec import Chart, Scheme
from steinsim.errors import InputError
from steinsim.processes.spec import Process

EWMA, POISSON_STEIN, STEIN, CUSUM, PAIR_CUSUM, LATTICE_EWMA = range(6)

# These keep a state from underflowing. Powers of two, so that scaling is exact.
TINY, LIFT, FLOOR = 2.0**-200, 2.0**100, 2.0**-400
MAX_STEIN_LAM = 0.9999999  # so that four steps are safe
# A statistic that lies on a limit but for rounding is not outside it. Sums gather more rounding.
TIE_TOLERANCE, CUSUM_TIE_TOLERANCE = 1e-13, 1e-10


class Recursion(NamedTuple):
    kind: int
    decay: float
    start: tuple[float, ...]


class ChartTables(NamedTuple):
    """The charts of a scheme as bare arrays; the first axis is the chart."""

    kinds: np.ndarray
    decays: np.ndarray
    terms: np.ndarray  # [chart, count, part]
    start: np.ndarray
    safe_steps: int
    pairs: np.ndarray  # the `log_ratios` of every PAIR_CUSUM, flat, one after another
    pair_layout: np.ndarray  # where each begins, and the length of its rows
    lattices: np.ndarray  # [chart, field of its `Lattice`]


def check_lam(chart: Chart, lam: float) -> None:
    if chart.kind == "stein" and lam > MAX_STEIN_LAM:
        raise InputError(
            f"{chart} is undefined at a zero count when lam is 1; use lam of at most"
            f" {MAX_STEIN_LAM}"
        )


@lru_cache(maxsize=4096)
def recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    """How a chart starts and decays. Refuses a chart that is undefined for the model or λ."""
    if chart.is_cusum:
        terms_at(chart, model, lam, np.arange(1))
        by_pairs = chart.kind == "lr_cusum" and len(cusum.log_ratios(chart, model)) > 1
        upper, lower = (chart.head_start * (chart.side != side) for side in ("lower", "upper"))
        return Recursion(PAIR_CUSUM if by_pairs else CUSUM, 1.0, (upper, -lower, 0, 0))
    if chart.kind != "stein":
        return Recursion(EWMA, 0.0 if chart.kind == "shewhart" else 1 - lam, (model.mu, 1, 1, 1))
    check_lam(chart, lam)
    return Recursion(
        POISSON_STEIN if model.family == "poi" else STEIN, 1 - lam, stein_means(chart, model)
    )


def terms_at(
    chart: Chart, model: Process, lam: float, counts: np.ndarray, previous: np.ndarray | None = None
) -> np.ndarray:
    """What each count adds to the four parts of the state."""
    if chart.kind == "stein":
        return stein_terms(chart, model, counts) * lam
    terms = np.zeros((len(counts), 4))
    if chart.is_cusum:
        previous = np.full(len(counts), -1) if previous is None else previous
        terms[:, :2] = cusum.increments(chart, model, counts, previous).T
    else:
        terms[:, 0] = counts if chart.kind == "shewhart" else lam * counts
    return terms


def safe_steps(decay: float) -> int:
    """For how many steps, in fours, a part cannot shrink by more than LIFT."""
    if not 0 < decay < 1:
        return 2**40
    return max(1, int(math.log(LIFT) / -math.log(decay)) // 4) * 4


def signal_bounds(scheme: Scheme, model: Process, limits: Sequence[float]) -> np.ndarray:
    """For each chart, the values below and above which its statistic signals."""
    bounds = []
    for chart, limit in zip(scheme, limits, strict=True):
        lower, upper = chart.bounds(model, limit)
        tolerance = CUSUM_TIE_TOLERANCE if chart.is_cusum else TIE_TOLERANCE
        bounds.append((lower - abs(lower) * tolerance, upper + abs(upper) * tolerance))
    return np.array(bounds)


def chart_tables(scheme: Scheme, model: Process, lam: float, size: int) -> ChartTables:
    """Tables for the counts below `size`."""
    recursions = [recursion(chart, model, lam) for chart in scheme]
    pairs = [
        cusum.log_ratios(chart, model) if each.kind == PAIR_CUSUM else np.empty((0, 0))
        for chart, each in zip(scheme, recursions, strict=True)
    ]
    ends = np.cumsum([table.size for table in pairs])
    return ChartTables(
        np.array([each.kind for each in recursions]),
        np.array([each.decay for each in recursions]),
        np.stack([terms_at(chart, model, lam, np.arange(size)) for chart in scheme]),
        np.array([each.start for each in recursions], float),
        min(safe_steps(each.decay) for each in recursions),
        np.concatenate([table.ravel() for table in pairs]),
        np.array(
            [(end - table.size, table.shape[1]) for end, table in zip(ends, pairs, strict=True)]
        ),
        np.zeros((len(scheme), 0)),
    )
