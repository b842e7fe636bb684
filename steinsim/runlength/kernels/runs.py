"""The kernel's front: allocates what it needs and returns each run's outcome."""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.runlength.jit.simd import LANES
from steinsim.runlength.kernels.lanes import Lanes, new_lanes
from steinsim.runlength.kernels.sampler import Sampler
from steinsim.runlength.kernels.single_cell import run_lengths
from steinsim.runlength.kernels.tables import ChartTables

BATCH = 2**14  # runs per kernel call, which bounds the memory
NO_COUNT = -1  # before a first observation
_NOT_GIVEN = np.zeros((0, 0), np.int64)


class Starts(NamedTuple):
    """Each run's stream, and its last count and state: one for all runs, or one each.

    A state has the charts' parts, and then whatever the process remembers.
    """

    key: np.ndarray
    addresses: np.ndarray
    counts: np.ndarray
    states: np.ndarray

    def of(self, runs: np.ndarray) -> "Starts":
        own = runs if len(self.counts) > 1 else np.zeros(len(runs), int)
        return Starts(self.key, self.addresses[runs], self.counts[own], self.states[own])


class Outcomes(NamedTuple):
    lengths: np.ndarray
    signals: np.ndarray  # a bit for each chart that signalled; 0 at the cap
    counts: np.ndarray  # if kept: the last count and the state of runs that reached the cap
    states: np.ndarray
    records: np.ndarray  # rows of (run, time, chart, statistic)
    fault: np.ndarray  # the run and the chart that had no statistic, and when; or zeros


def addresses(start: int, stop: int) -> np.ndarray:
    return np.arange(start, stop, dtype=np.uint64)


def new_outcomes(runs: int, width: int, keep_states: bool, room: int) -> Outcomes:
    kept = runs if keep_states else 0
    return Outcomes(
        np.zeros(runs, np.int64),
        np.zeros(runs, np.uint8),
        np.zeros(kept, np.int64),
        np.zeros((kept, width)),
        np.empty((room, 4)),
        np.zeros(3, np.int64),
    )


@lru_cache(maxsize=256)
def _lanes(charts: int, width: int, thread: int) -> tuple[Lanes, np.ndarray, np.ndarray]:
    return new_lanes(charts, width), np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)


def run_kernel(
    sampler: Sampler,
    charts: ChartTables,
    starts: Starts,
    stop: np.ndarray,
    cap: int,
    watch: np.ndarray | None,
    keep_states: bool,
    given: np.ndarray = _NOT_GIVEN,
) -> Outcomes:
    """`given` has, for each run and step, a row of the charts' terms to take in place of a draw."""
    limits = np.array([stop if watch is None else watch, stop])
    runs, width = len(starts.addresses), len(charts.start)
    # The kernel checks no index.
    assert limits.shape == (2, len(charts.layout), 2) and starts.states.shape[1] >= width
    assert given.shape == (runs, cap) if len(given) else starts.counts.max(initial=0) < sampler.size
    starts = starts._replace(states=np.ascontiguousarray(starts.states))
    room = 0 if watch is None else 2 * runs + 2**16
    lanes, *by_lane = _lanes(len(charts.layout), width, threading.get_ident())
    lanes.draw_from(sampler)
    settings = charts.layout, charts.safe_steps, limits, cap, given, sampler.size
    while True:
        out = new_outcomes(runs, width, keep_states, room)
        logged = run_lengths(*settings, *starts, *lanes, *by_lane, *out) if runs else 0
        if logged <= room:
            return out._replace(records=out.records[:logged]) if room else out
        room = logged
