"""The run-length kernel, on bare arrays.

LANES runs advance side by side in blocks of STEPS observations: first the counts, then each
chart's statistics. Scalar code looks at a lane only when a bound was crossed or its run is due
for attention, and a lane whose run has ended takes up the next one.
"""

from typing import Any

import numpy as np
from numba import int64, uint64

from steinsim.runlength.jit import Kernel, helper
from steinsim.runlength.lanes import DRAWS, STEPS, draw_counts, seed_lane, take_given
from steinsim.runlength.sampler import OFFSET_BITS
from steinsim.runlength.simd import LANES, load, lowest_bit, store
from steinsim.runlength.tables import IS_CHECKED
from steinsim.runlength.updates import advance_chart, keep_in_range

WATCH, STOP = 0, 1
_NEVER = 2**62
_ALL_LANES = 2**LANES - 1


@helper
def _scan(charts: Any, limits: Any, lanes: Any, lane: int, age: int, steps: int, out: Any) -> bool:
    """Log the new records of a lane's block, and say whether a signal or a fault ended its run."""
    run, bounds = lanes.run[lane], lanes.bounds
    for step in range(steps):
        signalling = 0
        for chart in range(len(bounds)):
            z = lanes.statistics[chart, step, lane]
            if z != z and charts.layout[chart, IS_CHECKED]:
                out.fault[0], out.fault[1], out.fault[2] = run, chart, age + step + 1
                return True
            is_high = z > bounds[chart, 1, lane]
            if not (is_high or z < bounds[chart, 0, lane]):
                continue
            if z < limits[STOP, chart, 0] or z > limits[STOP, chart, 1]:
                signalling |= 1 << chart
                continue
            bounds[chart, int64(is_high), lane] = z
            at = out.record_count[0]
            out.record_count[0] += 1
            if at < len(out.records):
                out.records[at, 0], out.records[at, 1] = run, age + step + 1
                out.records[at, 2], out.records[at, 3] = chart, z
        if signalling:
            out.lengths[run], out.signals[run] = age + step + 1, signalling
            return True
    return False


@helper
def _begin_run(starts: Any, run: int, no_count: int, limits: Any, lanes: Any, lane: int) -> None:
    seed_lane(starts.key, starts.addresses[run], lanes.generator, lane)
    origin = run if len(starts.counts) > 1 else 0
    last = starts.counts[origin]
    lanes.draws[lane] = (no_count if last < 0 else last) << OFFSET_BITS
    for part in range(len(lanes.state)):
        lanes.state[part, lane] = starts.states[origin, part]
    for chart in range(len(lanes.bounds)):
        for side in range(2):
            lanes.bounds[chart, side, lane] = limits[WATCH, chart, side]
    lanes.run[lane] = run


@helper
def _end_at_cap(cap: int, lanes: Any, lane: int, out: Any) -> None:
    run = lanes.run[lane]
    out.lengths[run], out.signals[run] = cap, 0
    if len(out.counts):
        out.counts[run] = lanes.draws[lane] >> uint64(OFFSET_BITS)
        for part in range(len(lanes.state)):
            out.states[run, part] = lanes.state[part, lane]


@Kernel
def run_lengths(
    sampler: Any,
    given: Any,
    charts: Any,
    limits: np.ndarray,
    starts: Any,
    cap: int,
    lanes: Any,
    out: Any,
) -> None:
    """Fill `out` with each run's length and the charts that ended it; there is at least one run.

    `limits[STOP, chart]` is (lower, upper). A run with no signal up to `cap` has that length and
    an empty set of charts. Record highs and lows between `limits[WATCH]` and `limits[STOP]` are
    logged as far as there is room, and counted in any case.
    """
    # Not the literal 0, for which numba would compile each helper a second time.
    clock = steps = next_run = next_due = crossed = busy = int64(0)
    for lane in range(LANES):
        # So that an idle lane has valid counts.
        _begin_run(starts, next_run, sampler.size, limits, lanes, lane)
        lanes.began[lane], lanes.due[lane] = clock, _NEVER
    # A run may overshoot the cap to the end of a word, unless its state at the cap is wanted.
    # Then the lanes begin together, so that they all stop in the middle of the same word.
    in_step = len(out.counts) > 0
    last = cap if in_step else (cap + DRAWS - 1) // DRAWS * DRAWS
    while True:
        attend = crossed
        if clock == next_due:
            for lane in range(LANES):
                attend |= (lanes.due[lane] == clock) << lane
        if attend or not busy:
            while attend:
                lane = lowest_bit(attend)
                attend &= attend - 1
                age = clock - lanes.began[lane]
                ended = False
                if crossed >> lane & 1:
                    counted = steps - max(0, age - cap)
                    ended = _scan(charts, limits, lanes, lane, age - steps, counted, out)
                if not ended and lanes.due[lane] == clock:
                    keep_in_range(charts, lanes.state, lane)
                    lanes.due[lane] = clock + min(charts.safe_steps, last - age)
                    if age == last:
                        _end_at_cap(cap, lanes, lane, out)
                        ended = True
                if ended:
                    lanes.due[lane] = _NEVER
                    busy ^= 1 << lane
            idle = 0 if in_step and busy else _ALL_LANES ^ busy
            while idle and next_run < len(out.lengths):
                lane = lowest_bit(idle)
                idle &= idle - 1
                _begin_run(starts, next_run, sampler.size, limits, lanes, lane)
                lanes.began[lane], lanes.due[lane] = clock, clock + min(charts.safe_steps, last)
                busy |= 1 << lane
                next_run += 1
            if not busy or out.fault[2]:
                return
            next_due = _NEVER
            for lane in range(LANES):
                next_due = min(next_due, lanes.due[lane])

        steps = min(STEPS, next_due - clock)
        if len(given):
            take_given(given, lanes, steps, clock)
        else:
            draw_counts(sampler, lanes, steps, clock)
        crossed = 0
        for chart in range(len(charts.layout)):
            crossed |= advance_chart(charts, chart, lanes, steps)
        crossed &= busy
        store(lanes.draws, 0, load(lanes.draws, steps * LANES))
        clock += steps
