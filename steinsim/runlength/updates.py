"""Taking the charts through observations: on lanes of runs, and along one series."""

from typing import Any

import numpy as np
from numba import int64, uint64

from steinsim.charts.records import PARTS, Recursion
from steinsim.runlength.blocks import call_block
from steinsim.runlength.faults import chart_fault
from steinsim.runlength.jit import Kernel, helper
from steinsim.runlength.lanes import PAIRS, STEPS, new_lanes
from steinsim.runlength.sampler import OFFSET_BITS
from steinsim.runlength.simd import LANES, load, store, view
from steinsim.runlength.tables import (
    BLOCK,
    FLOOR,
    FORGETS,
    LIFT,
    PAIR_WIDTH,
    STATE,
    TERMS,
    TINY,
    tables_for_rows,
)
from steinsim.usercode import UserFunction

_BATCH = 2**16


@helper
def advance_chart(charts: Any, chart: int, lanes: Any, steps: int) -> int:
    """Update one chart over a block, and return a mask of the lanes that need a closer look."""
    layout, draws, offsets = charts.layout, lanes.draws, int64(LANES)
    if layout[chart, PAIR_WIDTH]:
        width, offsets = uint64(layout[chart, PAIR_WIDTH]), int64(PAIRS)
        for row in range(0, steps * LANES, LANES):
            store(draws, PAIRS + row, load(draws, row) * width + load(draws, row + LANES))
    arguments = (
        view(charts.terms, layout[chart, TERMS]),
        view(draws, offsets),
        steps,
        view(lanes.state, layout[chart, STATE] * LANES),
        view(lanes.statistics, chart * STEPS * LANES),
        view(lanes.bounds, chart * 2 * LANES),
        view(charts.parameters, chart * charts.parameters.shape[1]),
    )
    return call_block(layout[chart, BLOCK], arguments)


@helper
def keep_in_range(charts: Any, state: Any, lane: int) -> None:
    """Keep the states from underflowing; due every `safe_steps` at least.

    Thousands of zeros in a row shrink a Stein chart's A and C alike, and would end in 0/0. Lifting
    a factor above and one below the fraction line leaves the statistic as it is, and both stay far
    too small to matter once a count adds to them.
    """
    for chart in range(len(charts.layout)):
        if not charts.layout[chart, FORGETS]:
            continue
        a = charts.layout[chart, STATE]
        above = a if abs(state[a, lane]) <= abs(state[a + 3, lane]) else a + 3
        below = a + 1 if abs(state[a + 1, lane]) <= abs(state[a + 2, lane]) else a + 2
        if abs(state[above, lane]) < TINY and abs(state[below, lane]) < TINY:
            state[above, lane] *= LIFT
            state[below, lane] *= LIFT
        for part in range(a, a + PARTS):
            if abs(state[part, lane]) < FLOOR:
                state[part, lane] = FLOOR


@Kernel
def _trace(charts: Any, lanes: Any, statistics: np.ndarray) -> None:
    for step in range(len(statistics)):
        for lane in range(LANES):
            lanes.draws[LANES + lane] = step << OFFSET_BITS
        advance_chart(charts, int64(0), lanes, int64(1))
        statistics[step] = lanes.statistics[0, 0, 0]
        for lane in range(LANES):
            keep_in_range(charts, lanes.state, lane)


def trace(
    rule: Recursion, state: np.ndarray, counts: np.ndarray, previous: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One chart's statistics along a series, from a state, and the state after it."""
    lanes, statistics = new_lanes(1, len(state)), np.empty(len(counts))
    lanes.state[:] = state[:, None]
    for part in (slice(first, first + _BATCH) for first in range(0, len(counts), _BATCH)):
        _trace(tables_for_rows([rule], counts[part], previous[part]), lanes, statistics[part])
    if rule.terms is None and np.isnan(statistics).any():
        raise chart_fault(rule, state, counts[: np.isnan(statistics).argmax() + 1])
    if isinstance(rule.step, UserFunction) and not np.isfinite(lanes.state).all():
        raise rule.step.fault(f"leaves a state that is not finite: {lanes.state[:, 0].tolist()}")
    return statistics, lanes.state[:, 0].copy()
