"""The run-length kernel, on bare arrays.

LANES runs advance side by side in blocks of STEPS observations, one chart after another. Scalar
code looks at a lane only when a bound was crossed or its run is due for attention, and a lane whose
run has ended takes up the next one.
"""

import numpy as np
from numba import int64

from steinsim.runlength.jit.config import Kernel
from steinsim.runlength.jit.simd import LANES
from steinsim.runlength.kernels.lanes import (
    BEGAN,
    CLOCK,
    IS_CHECKED,
    STATE,
    STEPS,
    address_of,
    advance,
    flat,
    lowest_bit,
    seed_lane,
)
from steinsim.runlength.kernels.sampler import OFFSET_BITS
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
    given: np.ndarray,
    no_count: int,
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

    The arguments after `no_count` are the fields of `Starts`, `Lanes` and `Outcomes`, with each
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
    draws_alone = charts == 1 and not len(given)  # it then need not store its counts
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
                        z, own = (
                            seen[(chart * STEPS + step - 1) * LANES + lane],
                            chart * 2 * LANES + lane,
                        )
                        if lane_bounds[own] <= z <= lane_bounds[own + LANES]:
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
                counts[0, lane] = (no_count if before < 0 else before) << OFFSET_BITS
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
        for lane in range(LANES if len(given) else 0):
            age = (clock - context[BEGAN + lane]) * (busy >> lane & 1)
            for step in range(steps):
                entry = given[runs[lane], min(age + step, given.shape[1] - 1)]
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
