"""Taking the charts through observations: keeping their states in range, and along one series."""

from typing import Any

import numpy as np
from numba import int64

from steinsim._utils.usercode import UserFunction
from steinsim.charts.base import PARTS, Recursion
from steinsim.runlength.jit.config import Kernel, helper
from steinsim.runlength.jit.simd import LANES
from steinsim.runlength.jit.user_code import chart_fault
from steinsim.runlength.kernels.lanes import FORGETS, address_of, advance, new_lanes
from steinsim.runlength.kernels.sampler import OFFSET_BITS
from steinsim.runlength.kernels.tables import FLOOR, LIFT, TINY, tables_for_rows

_BATCH = 2**16


@helper
def keep_in_range(layout: Any, chart: int, state: Any, a: int, lane: int) -> None:
    """Keep a state, whose first part is `a`, from underflowing; due every `safe_steps` at least.

    Thousands of zeros in a row shrink a Stein chart's A and C alike, and would end in 0/0. Lifting
    a factor above and one below the fraction line leaves the statistic as it is, and both stay far
    too small to matter once a count adds to them.
    """
    if not layout[chart, FORGETS]:
        return
    above = a if abs(state[a, lane]) <= abs(state[a + 3, lane]) else a + 3
    below = a + 1 if abs(state[a + 1, lane]) <= abs(state[a + 2, lane]) else a + 2
    if abs(state[above, lane]) < TINY and abs(state[below, lane]) < TINY:
        state[above, lane] *= LIFT
        state[below, lane] *= LIFT
    for part in range(a, a + PARTS):
        if abs(state[part, lane]) < FLOOR:
            state[part, lane] = FLOOR


@Kernel
def _trace(layout: Any, lanes: Any, statistics: np.ndarray) -> None:
    for step in range(len(statistics)):
        for lane in range(LANES):
            lanes.counts[1, lane] = step << OFFSET_BITS
        advance(
            address_of(layout, 0),
            address_of(lanes.context, 0),
            address_of(lanes.counts, 0),
            1,
            address_of(lanes.state, 0),
            address_of(lanes.statistics, 0),
            address_of(lanes.bounds, 0),
        )
        statistics[step] = lanes.statistics[0, 0, 0]
        for lane in range(LANES):
            keep_in_range(layout, int64(0), lanes.state, int64(0), lane)


def trace(
    rule: Recursion, state: np.ndarray, counts: np.ndarray, previous: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return one chart's statistics along a series, begun at `state`, and the state after it."""
    lanes, statistics = new_lanes(1, len(state)), np.empty(len(counts))
    lanes.state[:] = state[:, None]
    for part in (slice(first, first + _BATCH) for first in range(0, len(counts), _BATCH)):
        tables = tables_for_rows([rule], counts[part], previous[part])
        _trace(tables.layout, lanes, statistics[part])
    if rule.terms is None and np.isnan(statistics).any():
        raise chart_fault(rule, state, counts[: np.isnan(statistics).argmax() + 1])
    if isinstance(rule.step, UserFunction) and not np.isfinite(lanes.state).all():
        raise rule.step.fault(f"leaves a state that is not finite: {lanes.state[:, 0].tolist()}")
    return statistics, lanes.state[:, 0].copy()
