"""The run-length kernel, on bare arrays.

LANES runs advance side by side in blocks of STEPS observations, one chart after another. Scalar
code looks at a lane only when a bound was crossed or its run is due for attention, and a lane whose
run has ended takes up the next one.
"""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import int64

from steinsim.processes.base import NO_COUNT
from steinsim.runlength.jit.config import Kernel
from steinsim.runlength.jit.simd import LANES
from steinsim.runlength.kernels.lanes import (
    BEGAN,
    CLOCK,
    IS_CHECKED,
    STATE,
    STEPS,
    Lanes,
    address_of,
    advance,
    flat,
    lowest_bit,
    new_lanes,
    seed_lane,
)
from steinsim.runlength.kernels.sampler import OFFSET_BITS, Sampler
from steinsim.runlength.kernels.tables import ChartTables
from steinsim.runlength.kernels.updates import keep_in_range
from steinsim.runlength.rng import DRAWS

WATCH, STOP = 0, 1
_NEVER = 2**62
_ALL_LANES = 2**LANES - 1


@Kernel
def run_lengths(
    layout: np.ndarray,
    safe_steps: int,
    limits: np.ndarray,
    cap: int,
    term_rows: np.ndarray,
    no_count_row: int,
    key: np.ndarray,
    addresses: np.ndarray,
    first_counts: np.ndarray,
    first_states: np.ndarray,
    context: np.ndarray,
    generator: np.ndarray,
    counts: np.ndarray,
    state: np.ndarray,
    statistics: np.ndarray,
    bounds: np.ndarray,
    runs: np.ndarray,
    due: np.ndarray,
    lengths: np.ndarray,
    signals: np.ndarray,
    last_counts: np.ndarray,
    last_states: np.ndarray,
    records: np.ndarray,
    fault: np.ndarray,
) -> int:
    """Give each run its length and the charts that ended it; there is at least one run.

    The arguments after `no_count_row` are the fields of `Starts`, `Lanes` and `Outcomes`, with each
    lane's run and its next due time between the last two. It is one function on plain arrays
    because numba compiles that in half the time.

    `limits[STOP, chart]` is (lower, upper). A run with no signal up to `cap` has that length and
    an empty set of charts. Record highs and lows between `limits[WATCH]` and `limits[STOP]` are
    logged as far as there is room, and their number is returned.
    """
    # Not the literal 0, for which numba would compile each helper a second time.
    clock = steps = next_run = next_due = crossed = busy = logged = int64(0)
    for lane in range(LANES):
        counts[0, lane], runs[lane], due[lane] = 0, 0, _NEVER  # an idle lane needs valid counts
    seen, lane_bounds, charts = flat(statistics), flat(bounds), len(layout)
    # A run may overshoot the cap to the end of a word, unless its state at the cap is wanted.
    # Then the lanes begin together, so that they all stop in the middle of the same word.
    in_step = len(last_counts) > 0
    last = cap if in_step else (cap + DRAWS - 1) // DRAWS * DRAWS
    draws_alone = charts == 1 and not len(term_rows)  # it then need not store its counts
    most_steps = _NEVER if draws_alone else STEPS
    while True:
        attend = crossed
        if clock == next_due:
            for lane in range(LANES):
                attend |= (due[lane] == clock) << lane
        if attend or not busy:
            while attend:
                lane = lowest_bit(attend)
                attend &= attend - 1
                run, age, signalling = runs[lane], clock - context[BEGAN + lane], 0
                step, counted = 0, (steps - max(0, age - cap)) * (crossed >> lane & 1)
                while step < counted and not signalling:
                    step += 1
                    for chart in range(charts):
                        z = seen[(chart * STEPS + step - 1) * LANES + lane]
                        lower_at = chart * 2 * LANES + lane
                        if lane_bounds[lower_at] <= z <= lane_bounds[lower_at + LANES]:
                            continue
                        if z < limits[STOP, chart, 0] or z > limits[STOP, chart, 1]:
                            signalling |= 1 << chart
                        elif z == z:
                            bounds[chart, int64(z > bounds[chart, 1, lane]), lane] = z
                            if logged < len(records):
                                records[logged, 0], records[logged, 1] = run, age - steps + step
                                records[logged, 2], records[logged, 3] = chart, z
                            logged += 1
                        elif layout[chart, IS_CHECKED]:
                            fault[0], fault[1], fault[2] = run, chart, age - steps + step
                            return logged
                if not signalling and due[lane] == clock:
                    for chart in range(charts):
                        keep_in_range(layout, chart, state, layout[chart, STATE], lane)
                    due[lane] = clock + min(safe_steps, last - age)
                if signalling or age == last:
                    lengths[run] = age - steps + step if signalling else cap
                    signals[run], due[lane] = signalling, _NEVER
                    busy ^= 1 << lane
                    if in_step and not signalling:
                        last_counts[run] = counts[0, lane] >> OFFSET_BITS
                        for part in range(len(state)):
                            last_states[run, part] = state[part, lane]
            idle = 0 if in_step and busy else _ALL_LANES ^ busy
            while idle and next_run < len(lengths):
                lane = lowest_bit(idle)
                idle &= idle - 1
                seed_lane(key, addresses[next_run], generator, lane)
                origin = next_run if len(first_counts) > 1 else 0
                before = first_counts[origin]
                counts[0, lane] = (no_count_row if before == NO_COUNT else before) << OFFSET_BITS
                for part in range(len(state)):
                    state[part, lane] = first_states[origin, part]
                for chart in range(charts):
                    bounds[chart, 0, lane] = limits[WATCH, chart, 0]
                    bounds[chart, 1, lane] = limits[WATCH, chart, 1]
                runs[lane], context[BEGAN + lane] = next_run, clock
                due[lane] = clock + min(safe_steps, last)
                busy |= 1 << lane
                next_run += 1
            if not busy:
                return logged
            next_due = _NEVER
            for lane in range(LANES):
                if due[lane] == _NEVER:  # idle, and not to stop the blocks of the others
                    for chart in range(charts):
                        bounds[chart, 0, lane], bounds[chart, 1, lane] = -np.inf, np.inf
                next_due = min(next_due, due[lane])

        steps, context[CLOCK] = min(most_steps, next_due - clock), clock
        for lane in range(LANES if len(term_rows) else 0):
            age = (clock - context[BEGAN + lane]) * (busy >> lane & 1)
            for step in range(steps):
                entry = term_rows[runs[lane], min(age + step, term_rows.shape[1] - 1)]
                counts[step + 1, lane] = entry << OFFSET_BITS
        crossed = 0
        for chart in range(charts):
            crossed |= advance(
                address_of(layout, chart),
                address_of(context, 0),
                address_of(counts, 0),
                steps,
                address_of(state, layout[chart, STATE]),
                address_of(statistics, chart),
                address_of(bounds, chart),
            )
        taken, crossed = crossed >> LANES, crossed & busy
        for lane in range(0 if draws_alone else LANES):
            counts[0, lane] = counts[steps, lane]
        clock, steps = clock + taken, (taken - 1) % STEPS + 1


BATCH = 2**14  # runs per kernel call, which bounds the memory
_NO_ROWS = np.zeros((0, 0), np.int64)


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

    def by_run(self) -> "Starts":
        """Return the same runs, each with a count and a state of its own."""
        return self.of(np.arange(len(self.addresses)))


class Outcomes(NamedTuple):
    lengths: np.ndarray
    signals: np.ndarray  # a bit for each chart that signalled; 0 at the cap
    counts: np.ndarray  # if kept: the last count and the state of runs that reached the cap
    states: np.ndarray
    records: np.ndarray  # rows of (run, time, chart, statistic)
    fault: np.ndarray  # the run and the chart that had no statistic, and when; or zeros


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
    term_rows: np.ndarray = _NO_ROWS,
) -> Outcomes:
    """Simulate runs as `Engine.run` does. With `term_rows`, [run, step], nothing is drawn."""
    limits = np.array([stop if watch is None else watch, stop])
    runs, width = len(starts.addresses), charts.parts
    # The kernel checks no index.
    assert limits.shape == (2, len(charts.layout), 2) and starts.states.shape[1] >= width
    if len(term_rows):
        assert term_rows.shape == (runs, cap)
    else:
        assert starts.counts.max(initial=0) < sampler.size
    starts = starts._replace(states=np.ascontiguousarray(starts.states))
    room = 0 if watch is None else 2 * runs + 2**16
    lanes, *by_lane = _lanes(len(charts.layout), width, threading.get_ident())
    lanes.draw_from(sampler)
    settings = charts.layout, charts.safe_steps, limits, cap, term_rows, sampler.size
    while True:
        out = new_outcomes(runs, width, keep_states, room)
        logged = run_lengths(*settings, *starts, *lanes, *by_lane, *out) if runs else 0
        if logged <= room:
            return out._replace(records=out.records[:logged]) if room else out
        room = logged
