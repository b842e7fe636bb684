"""The recursions of `charts.recursion`, compiled: on lanes of runs, and along one series."""

from typing import Any

import numpy as np
from numba import int64

from steinsim.charts.recursion import (
    CUSUM,
    EWMA,
    FLOOR,
    LATTICE_EWMA,
    LIFT,
    POISSON_STEIN,
    STEIN,
    TINY,
)
from steinsim.runlength.jit import Kernel, helper
from steinsim.runlength.sampler import OFFSET_BITS
from steinsim.runlength.simd import (
    LANES,
    PARTS,
    further_from_zero,
    lanes_above,
    load,
    look_up,
    maximum,
    minimum,
    splat,
    store,
)

_LEAST_REMAINDER = 2.0**-60  # of which only the sign matters


@helper
def _lattice_step(
    lattice: Any, whole: float, remainder: float, count: int
) -> tuple[float, float, int]:
    """The next whole part and remainder, and the side of the limits that they are on: -1, 0 or 1.

    `lattice` is a `Lattice` as an array.
    """
    units, kept, out_of = lattice[0], lattice[1], lattice[2]
    groups = np.floor(whole / out_of)
    remainder = (remainder + (whole - groups * out_of)) * (kept / out_of)
    carried = np.rint(remainder)
    whole = count * (units / out_of * (out_of - kept)) + groups * kept + carried
    remainder -= carried
    if 0 < abs(remainder) < _LEAST_REMAINDER:
        remainder = np.copysign(_LEAST_REMAINDER, remainder)
    is_high = whole - lattice[5] + remainder > 0
    is_low = whole - lattice[4] + remainder < 0
    return whole, remainder, int64(is_high) - int64(is_low)


@helper
def _advance_on_lattice(charts: Any, chart: int, lanes: Any, steps: int) -> None:
    """In place of the statistic, give the centre line, or an infinity on the side of a signal."""
    lattice, state = charts.lattices[chart], lanes.state[chart]
    centre = lattice[3] / lattice[0]
    for step in range(steps):
        for lane in range(LANES):
            count = int64(lanes.draws[(step + 1) * LANES + lane]) >> OFFSET_BITS
            whole, remainder, side = _lattice_step(lattice, state[0, lane], state[1, lane], count)
            state[0, lane], state[1, lane] = whole, remainder
            lanes.statistics[chart, step, lane] = side * np.inf if side else centre


@helper
def _advance_by_pairs(charts: Any, chart: int, lanes: Any, steps: int) -> None:
    first, width = charts.pair_layout[chart, 0], charts.pair_layout[chart, 1]
    for lane in range(LANES):
        total, row = lanes.state[chart, 0, lane], int64(lanes.state[chart, 2, lane])
        for step in range(steps):
            count = min(int64(lanes.draws[(step + 1) * LANES + lane]) >> OFFSET_BITS, width - 1)
            total = max(total + charts.pairs[first + row * width + count], 0.0)
            lanes.statistics[chart, step, lane] = total
            row = count + 1
        lanes.state[chart, 2, lane] = row


@helper
def advance_chart(charts: Any, chart: int, lanes: Any, steps: int) -> int:
    """Update one chart over a block, and return a mask of the lanes that crossed a bound."""
    kind, terms, decay = charts.kinds[chart], charts.terms[chart], splat(charts.decays[chart])
    state, statistics, offsets = lanes.state[chart], lanes.statistics[chart], lanes.draws
    lowest, highest = splat(np.inf), splat(-np.inf)
    a = load(state, 0)
    if kind == EWMA:
        for row in range(0, steps * LANES, LANES):
            a = look_up(terms, offsets, row + LANES)[0] + decay * a
            store(statistics, row, a)
            lowest, highest = minimum(lowest, a), maximum(highest, a)
    elif kind == POISSON_STEIN:
        b, c = load(state, LANES), load(state, 2 * LANES)
        for row in range(0, steps * LANES, LANES):
            new = look_up(terms, offsets, row + LANES)
            a, b, c = new[0] + decay * a, new[1] + decay * b, new[2] + decay * c
            z = a / (b * c)
            store(statistics, row, z)
            lowest, highest = minimum(lowest, z), maximum(highest, z)
        store(state, LANES, b)
        store(state, 2 * LANES, c)
    elif kind == STEIN:
        b, c, d = load(state, LANES), load(state, 2 * LANES), load(state, 3 * LANES)
        for row in range(0, steps * LANES, LANES):
            new = look_up(terms, offsets, row + LANES)
            a, b = new[0] + decay * a, new[1] + decay * b
            c, d = new[2] + decay * c, new[3] + decay * d
            store(statistics, row, (d * a) / (b * c))
        store(state, LANES, b)
        store(state, 2 * LANES, c)
        store(state, 3 * LANES, d)
        for row in range(0, steps * LANES, LANES):  # apart, for want of registers
            z = load(statistics, row)
            lowest, highest = minimum(lowest, z), maximum(highest, z)
    elif kind == CUSUM:
        b, zero = load(state, LANES), splat(0.0)
        for row in range(0, steps * LANES, LANES):
            new = look_up(terms, offsets, row + LANES)
            a, b = maximum(a + new[0], zero), minimum(b + new[1], zero)
            store(statistics, row, further_from_zero(a, b))
            lowest, highest = minimum(lowest, b), maximum(highest, a)
        store(state, LANES, b)
    elif kind == LATTICE_EWMA:
        _advance_on_lattice(charts, chart, lanes, steps)
        a = load(state, 0)
        for row in range(0, steps * LANES, LANES):
            z = load(statistics, row)
            lowest, highest = minimum(lowest, z), maximum(highest, z)
    else:
        _advance_by_pairs(charts, chart, lanes, steps)
        for row in range(0, steps * LANES, LANES):
            a = load(statistics, row)
            highest = maximum(highest, a)
    store(state, 0, a)
    bounds = lanes.bounds[chart]
    return lanes_above(load(bounds, 0), lowest) | lanes_above(highest, load(bounds, LANES))


@helper
def keep_in_range(kind: int, state: Any, lane: int) -> None:
    """Keep a state from underflowing; due every `safe_steps` at least.

    Thousands of zeros in a row shrink A and C alike, and would end in 0/0. Lifting a factor
    above and one below the fraction line leaves the statistic as it is, and both stay far too
    small to matter once a count adds to them.
    """
    if kind >= CUSUM:
        return
    above = 0 if abs(state[0, lane]) <= abs(state[3, lane]) else 3
    below = 1 if abs(state[1, lane]) <= abs(state[2, lane]) else 2
    if abs(state[above, lane]) < TINY and abs(state[below, lane]) < TINY:
        state[above, lane] *= LIFT
        state[below, lane] *= LIFT
    for part in range(PARTS):
        if abs(state[part, lane]) < FLOOR:
            state[part, lane] = FLOOR


@Kernel
def trace(
    kind: int, decay: float, terms: np.ndarray, state: np.ndarray, statistics: np.ndarray
) -> None:
    """One chart's statistics along a series, from each count's terms. `state` is [part, 1]."""
    for step in range(len(statistics)):
        for part in range(PARTS if kind == STEIN else 1 if kind == EWMA else 3):
            state[part, 0] = terms[step, part] + decay * state[part, 0]
        a, b, c, d = state[0, 0], state[1, 0], state[2, 0], state[3, 0]
        if kind >= CUSUM:
            state[0, 0], state[1, 0] = max(a, 0.0), min(b, 0.0)
            statistics[step] = state[int64(state[0, 0] < -state[1, 0]), 0]
        else:
            statistics[step] = a if kind == EWMA else (d * a) / (b * c)
        keep_in_range(kind, state, 0)


@Kernel
def trace_on_lattice(
    lattice: np.ndarray, counts: np.ndarray, state: np.ndarray, signals: np.ndarray
) -> None:
    """One EWMA's signals along a series. `state` is its whole part and its remainder."""
    for step in range(len(counts)):
        state[0], state[1], side = _lattice_step(lattice, state[0], state[1], counts[step])
        signals[step] = side != 0
