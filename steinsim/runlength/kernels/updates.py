"""Taking charts through observations that are given: many runs at once, or one series."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numba import int64

from steinsim._utils.usercode import UserFunction
from steinsim.charts.base import PARTS, Recursion
from steinsim.charts.recursion import terms_of
from steinsim.runlength.jit.config import Kernel, helper
from steinsim.runlength.jit.simd import LANES
from steinsim.runlength.jit.user_code import chart_fault
from steinsim.runlength.jit.user_rng import seeded
from steinsim.runlength.kernels.lanes import FORGETS, STRIDE, TERMS, address_of, advance, new_lanes
from steinsim.runlength.kernels.sampler import OFFSET_BITS
from steinsim.runlength.kernels.tables import FLOOR, LIFT, TINY, tables_for_rows

_BATCH = 2**14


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
def _advance_all(
    layout: Any, lanes: Any, rows: Any, states: Any, statistics: Any, is_due: bool
) -> None:
    steps, runs = rows.shape
    for step in range(steps):
        for first in range(0, runs, LANES):
            for lane in range(LANES):
                lanes.counts[1, lane] = rows[step, first + lane] << OFFSET_BITS
            advance(
                address_of(layout, 0),
                address_of(lanes.context, 0),
                address_of(lanes.counts, 0),
                1,
                address_of(states, 0) + first * states.itemsize,
                address_of(statistics, step) + first * statistics.itemsize,
                address_of(lanes.bounds, 0),
            )
        for run in range(runs if is_due else 0):
            keep_in_range(layout, int64(0), states, int64(0), run)


class Population:
    """Runs of one chart. `states` is [part, run], and the number of runs is a multiple of LANES."""

    def __init__(self, rule: Recursion, runs: int) -> None:
        self.rule = rule
        self.states = np.repeat(np.array(rule.start, float)[:, None], runs, axis=1)
        self._lanes = new_lanes(1, len(rule.start))
        self._tables = tables_for_rows([rule], np.zeros(0, int), np.zeros(0, int))
        self._time = 0

    def seed(self, key: np.ndarray) -> None:
        """Give each run a random stream of its own, if the chart draws."""
        runs = np.arange(self.states.shape[1], dtype=np.uint64)
        self.states[:] = seeded([self.rule], self.states.T, key, runs).T

    def advance(self, terms: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Give each run its row of `terms`, which is [row, part], and return the statistics."""
        self._time += 1
        return self.take(terms, rows[None], self._time % self._tables.safe_steps == 0)[0]

    def take(self, terms: np.ndarray, rows: np.ndarray, is_due: bool) -> np.ndarray:
        """Return the statistics for `rows`, [step, run]. If due, each step ends in range."""
        runs = self.states.shape[1]
        # The kernel checks no index.
        assert rows.shape[1] == runs and not runs % LANES and self.states.flags.c_contiguous
        before = self.states.copy() if self.rule.terms is None else self.states
        statistics = np.empty(rows.shape)
        terms, layout = np.ascontiguousarray(terms, float), self._tables.layout
        layout[0, TERMS], self._lanes.context[STRIDE] = terms.ctypes.data, runs
        _advance_all(layout, self._lanes, rows, self.states, statistics, is_due)
        if self.rule.terms is None and np.isnan(statistics).any():
            step, run = np.argwhere(np.isnan(statistics))[0]
            counts = terms[rows[: step + 1, run], 0].astype(
                float if self.rule.takes_floats else int
            )
            raise chart_fault(self.rule, before[:, run], counts)
        return statistics


def trace_terms(
    rule: Recursion, state: np.ndarray, batches: Iterable[np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Return one run's statistics along batches of terms, from a state, and the state after."""
    path, statistics = Population(rule, LANES), [np.empty(0)]
    path.states[:] = state[:, None]
    for terms in batches:
        rows = np.arange(len(terms))[:, None].repeat(LANES, axis=1)
        statistics.append(path.take(terms, rows, is_due=True)[:, 0].copy())
    return np.concatenate(statistics), path.states[:, 0].copy()


def trace(
    rule: Recursion, state: np.ndarray, counts: np.ndarray, previous: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return one chart's statistics along a series, begun at `state`, and the state after it."""
    parts = (slice(first, first + _BATCH) for first in range(0, len(counts), _BATCH))
    batches = (terms_of(rule, counts[part], previous[part]) for part in parts)
    statistics, state = trace_terms(rule, state, batches)
    if isinstance(rule.step, UserFunction) and not np.isfinite(state).all():
        raise rule.step.fault(f"leaves a state that is not finite: {state.tolist()}")
    return statistics, state
