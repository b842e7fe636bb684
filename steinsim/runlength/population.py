"""Many runs of one chart, taken through one observation at a time."""

from typing import Any

import numpy as np
from numba import int64

from steinsim.charts.records import Recursion
from steinsim.runlength.faults import chart_fault
from steinsim.runlength.jit import Kernel
from steinsim.runlength.lanes import STRIDE, TERMS, address_of, advance, new_lanes
from steinsim.runlength.plugin_streams import seeded
from steinsim.runlength.sampler import OFFSET_BITS
from steinsim.runlength.tables import tables_for_rows
from steinsim.runlength.updates import keep_in_range
from steinsim.runlength.vectors import LANES


@Kernel
def _advance_all(
    layout: Any, lanes: Any, rows: Any, states: Any, statistics: Any, is_due: bool
) -> None:
    for first in range(0, len(rows), LANES):
        for lane in range(LANES):
            lanes.counts[1, lane] = rows[first + lane] << OFFSET_BITS
        advance(
            address_of(layout, 0),
            address_of(lanes.context, 0),
            address_of(lanes.counts, 0),
            1,
            address_of(states, 0) + first * states.itemsize,
            address_of(statistics, first),
            address_of(lanes.bounds, 0),
        )
    for run in range(len(rows) if is_due else 0):
        keep_in_range(layout, int64(0), states, int64(0), run)


class Population:
    """`states` is [part, run], and the number of runs is a multiple of LANES."""

    def __init__(self, rule: Recursion, runs: int, keep_in_range: bool = False) -> None:
        """With `keep_in_range` that is done at every step, as when a state is to be saved."""
        self.rule = rule
        self.states = np.repeat(np.array(rule.start, float)[:, None], runs, axis=1)
        self._lanes = new_lanes(1, len(rule.start))
        self._tables = tables_for_rows([rule], np.zeros(0, int), np.zeros(0, int))
        self._time = 0
        self._period = 1 if keep_in_range else self._tables.safe_steps

    def seed(self, key: np.ndarray) -> None:
        """Give each run a random stream of its own, if the chart draws."""
        if self.rule.stream:
            runs = np.arange(self.states.shape[1], dtype=np.uint64)
            self.states[:] = seeded([self.rule], self.states.T, key, runs).T

    def advance(self, terms: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Each run takes its row of `terms`, which is [row, part]. Gives the statistics."""
        runs = self.states.shape[1]
        # The kernel checks no index.
        assert rows.shape == (runs,) and not runs % LANES and self.states.flags.c_contiguous
        before = self.states.copy() if self.rule.terms is None else self.states
        self._time += 1
        statistics, is_due = np.empty(runs), self._time % self._period == 0
        terms, layout = np.ascontiguousarray(terms, float), self._tables.layout
        layout[0, TERMS], self._lanes.context[STRIDE] = terms.ctypes.data, runs
        _advance_all(layout, self._lanes, rows, self.states, statistics, is_due)
        if self.rule.terms is None and (faulty := np.flatnonzero(np.isnan(statistics))).size:
            count = terms[rows[faulty[:1]], 0].astype(int)
            raise chart_fault(self.rule, before[:, faulty[0]], count)
        return statistics
