"""The kernel that serves many cells from one set of paths.

A batch of runs goes on in rounds. In each, the chart with the most runs left draws their counts, a
stand-in draws those of the runs that only other charts need, and then those charts read them. A
chart has a ladder of limits, narrowest first, and a run leaves it once it has passed the last rung.
The chart's last run then moves into that slot, so that its lanes stay full.
"""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import int64

from steinsim.charts.base import Recursion
from steinsim.charts.kinds.ewma import smoothed_counts
from steinsim.processes.process import Process
from steinsim.runlength.jit.config import Kernel
from steinsim.runlength.jit.simd import LANES
from steinsim.runlength.kernels.accumulate import add_run, bins
from steinsim.runlength.kernels.codegen import Drawing, block_address
from steinsim.runlength.kernels.lanes import (
    BLOCK,
    CLOCK,
    IS_CHECKED,
    PLACES,
    STEPS,
    Lanes,
    address_of,
    advance,
    aligned,
    flat,
    highest_bit,
    lowest_bit,
    new_lanes,
    seed_lane,
)
from steinsim.runlength.kernels.sampler import OFFSET_BITS, Sampler
from steinsim.runlength.kernels.tables import safe_steps, tables_for_counts
from steinsim.runlength.kernels.updates import keep_in_range
from steinsim.runlength.rng import GENERATOR_WORDS
from steinsim.runlength.tallies import tally

# The columns of `ladders`: the range of a chart's rungs; its first row in `slots`, and the rows of
# a group of LANES runs there; the steps for which its state stays in range; its runs that are left.
FIRST_RUNG, END_RUNG, FIRST_ROW, HEIGHT, SAFE_STEPS, LEFT = range(6)
READS, DRAWS_FOR_ALL, DRAWS_ALONE = range(3)  # a chart's roles
BOUNDS = 2  # the rows of a group before those of its state
BATCH = 1024  # runs, at most; their counts of a round stay in the processor's second cache
GROUPS = BATCH // LANES
MOST_STORED = 128  # counts of a run


@Kernel
def run_batch(
    layouts: np.ndarray,
    ladders: np.ndarray,
    stops: np.ndarray,
    no_count_row: int,
    cap: int,
    key: np.ndarray,
    first_run: int,
    living: int,
    context: np.ndarray,
    generator: np.ndarray,
    counts: np.ndarray,
    statistics: np.ndarray,
    runs: np.ndarray,
    generators: np.ndarray,
    slots: np.ndarray,
    members: np.ndarray,
    rungs: np.ndarray,
    tallies: np.ndarray,
    edges: np.ndarray,
    short_bins: np.ndarray,
) -> bool:
    """Add so many runs to the tally of each rung. False if a chart had no statistic.

    `layouts` is [role, chart]. `stops` has each rung's bounds, and infinite ones after a ladder's
    last. The last ladder is the stand-in's. `slots` has every run's first bounds and state, and
    `members` and `rungs` each slot's run and rung; the rest from `context` on is room to work in.
    """
    charts, time, zero = len(ladders) - 1, int64(0), int64(0)
    # The runs that go on; by run, its last count, the charts that need it and its counts' place.
    alive, last, needed, place = flat(runs[0]), flat(runs[1]), flat(runs[2]), flat(runs[3])
    places, slot_values, seen, bounds_of = flat(context), flat(slots), flat(statistics), flat(stops)
    lane_words, run_words = flat(generator), flat(generators)
    for run in range(living):
        seed_lane(key, np.uint64(first_run + run), generators, run)
        alive[run], needed[run], place[run] = run, charts, -1
        last[run] = no_count_row << OFFSET_BITS
    while living and time < cap:
        leader, readers, drawn = zero, zero - 1, zero
        for chart in range(charts):
            readers += ladders[chart, LEFT] > 0
            if ladders[chart, LEFT] > ladders[leader, LEFT]:
                leader = chart
        # Longer rounds waste steps after a signal, and shorter ones the start of each group.
        length = max(int64(10 * np.sqrt(time)) // STEPS, 1) * STEPS
        length = min(min(length, MOST_STORED if readers else cap), cap - time)
        is_stored = int64(readers > 0)
        for turn in range(charts + 1):
            chart = charts if turn == 1 else (leader + max(turn - 1, 0)) % charts
            ladder, draws = flat(ladders[chart]), turn < 2
            run_in, rung_in = flat(members[chart]), flat(rungs[chart])
            end, safe, height, left = ladder[END_RUNG], ladder[SAFE_STEPS], ladder[HEIGHT], zero
            for at in range(living if turn == 1 else 0):
                run_in[left] = alive[at]
                left += place[alive[at]] < 0
            left = left if turn == 1 else ladder[LEFT]
            layout = address_of(layouts[DRAWS_ALONE - is_stored if draws else READS], chart)
            # Backward, so that a run which moves into a slot has had its round.
            first = (left + LANES - 1) // LANES * LANES
            while first:
                first -= LANES
                row, used = ladder[FIRST_ROW] + first // LANES * height, min(left - first, LANES)
                active, done = (1 << used) - 1, zero
                for lane in range(LANES):
                    run = run_in[first + min(lane, used - 1)]
                    if draws:
                        place[run], counts[drawn, lane] = drawn * LANES + lane, last[run]
                        for word in range(GENERATOR_WORDS):
                            lane_words[word * LANES + lane] = run_words[word * BATCH + run]
                    places[PLACES + lane] = place[run]
                while done < length and (active or (draws and readers)):
                    steps, places[CLOCK] = length - done, time + done
                    if time + length > safe:
                        since = (time + done) % safe
                        steps = min(steps, safe - since)
                        for lane in range(0 if since else LANES):
                            keep_in_range(layouts[READS], chart, slots, row + BOUNDS, lane)
                    crossed = advance(
                        layout,
                        address_of(context, 0),
                        address_of(counts, drawn * draws + is_stored * done),
                        steps,
                        address_of(slots, row + BOUNDS),
                        address_of(statistics, 0),
                        address_of(slots, row),
                    )
                    steps = ((crossed >> LANES) - 1) % STEPS + 1
                    done += crossed >> LANES
                    crossed &= active
                    while crossed:
                        lane = lowest_bit(crossed)
                        crossed &= crossed - 1
                        rung = int64(rung_in[first + lane])
                        for step in range(steps):
                            z = seen[step * LANES + lane]
                            if bounds_of[2 * rung] <= z <= bounds_of[2 * rung + 1]:
                                continue
                            if z != z and layouts[READS, chart, IS_CHECKED]:
                                return False
                            ended = time + done - steps + step + 1
                            while z < bounds_of[2 * rung] or z > bounds_of[2 * rung + 1]:
                                add_run(tallies, rung, ended, zero + 1, edges, short_bins)
                                rung += 1
                            if rung == end:
                                active ^= 1 << lane
                                break
                        rung_in[first + lane] = rung
                        slot_values[row * LANES + lane] = bounds_of[2 * rung]
                        slot_values[(row + 1) * LANES + lane] = bounds_of[2 * rung + 1]
                for lane in range(used if draws else 0):
                    run = run_in[first + lane]
                    last[run] = counts[drawn + is_stored * length, lane]
                    for word in range(GENERATOR_WORDS):
                        run_words[word * BATCH + run] = lane_words[word * LANES + lane]
                drawn += (length + 1) * is_stored * draws
                gone = active ^ ((1 << used) - 1)
                while gone:
                    lane = highest_bit(gone)
                    gone ^= 1 << lane
                    needed[run_in[first + lane]] -= 1
                    left -= 1
                    run_in[first + lane], rung_in[first + lane] = run_in[left], rung_in[left]
                    moved = (ladder[FIRST_ROW] + left // LANES * height) * LANES + left % LANES
                    for part in range(height):
                        slot_values[(row + part) * LANES + lane] = slot_values[moved + part * LANES]
                    slot_values[moved], slot_values[moved + LANES] = -np.inf, np.inf
            ladder[LEFT] = left
        time, going_on = time + length, 0
        for at in range(living):
            alive[going_on], place[alive[at]] = alive[at], -1
            going_on += needed[alive[at]] > 0
        living = going_on
    for chart in range(charts):
        for slot in range(ladders[chart, LEFT]):
            for rung in range(int64(rungs[chart, slot]), ladders[chart, END_RUNG]):
                add_run(tallies, rung, cap, zero, edges, short_bins)
    return True


Ladder = tuple[Recursion, list[Sequence[float]]]  # a chart and its bounds, narrowest first
_NO_BOUNDS = (-np.inf, np.inf)
_STAND_IN = smoothed_counts(1.0, 0.0)  # any chart would do, and this one costs least


class _Workspace(NamedTuple):
    runs: np.ndarray
    generators: np.ndarray
    slots: np.ndarray
    members: np.ndarray
    rungs: np.ndarray


@lru_cache(maxsize=16)
def _workspace(ladders: int, height: int, thread: int) -> tuple[Lanes, _Workspace]:
    return new_lanes(1, 0, (GROUPS + 1) * (MOST_STORED + 1)), _Workspace(
        np.zeros((4, BATCH), np.int64),
        np.zeros((GENERATOR_WORDS, BATCH), np.uint64),
        aligned(np.float64, GROUPS * height, LANES),
        *np.zeros((2, ladders, BATCH + 1), np.int32),
    )


def run_ladders(
    charts: list[Ladder],
    sampler: Sampler,
    measured: Process | None,
    key: np.ndarray,
    cap: int,
    start: int,
    stop: int,
) -> np.ndarray | None:
    """Return the tally of each rung, chart after chart, or None if a chart had no statistic."""
    rules, stops = zip(*charts, (_STAND_IN, []), strict=True)
    roles = {
        READS: None,
        DRAWS_FOR_ALL: Drawing(sampler.dependent, keeps_all=True),
        DRAWS_ALONE: Drawing(sampler.dependent, keeps_all=False),
    }
    tables = tables_for_counts(rules, sampler.size, None, measured)
    layouts = np.array([tables.layout] * len(roles))
    for role, drawing in roles.items():
        layouts[role, :, BLOCK] = [block_address(r, r.pair_states > 0, drawing) for r in rules]
    bounds = np.array([pair for own in stops for pair in (*own, _NO_BOUNDS)])
    rungs = np.array([*map(len, stops)])
    ends, heights = np.cumsum(rungs + 1) - 1, np.array([BOUNDS + len(r.start) for r in rules])
    firsts, rows = ends - rungs, GROUPS * (np.cumsum(heights) - heights)
    ladders = np.column_stack([firsts, ends, rows, heights, [*map(safe_steps, rules)], 0 * ends])
    lanes, room = _workspace(len(rules), int(heights.sum()), threading.get_ident())
    lanes.draw_from(sampler)
    settings = layouts, ladders, bounds, sampler.size, cap, key
    work = lanes.context, lanes.generator, lanes.counts, lanes.statistics, *room
    tallies = np.zeros((len(bounds), tally.tally_width(cap)), np.int64)
    fresh = [np.repeat([*bounds[at], *r.start], LANES) for at, r in zip(firsts, rules, strict=True)]
    groups = [own.reshape(GROUPS, -1) for own in np.split(room.slots, rows[1:])]
    for first in range(start, stop, BATCH):
        ladders[:, LEFT] = runs = min(BATCH, stop - first)
        room.members[:, :runs], room.rungs[:, :runs] = np.arange(runs), firsts[:, None]
        for own, group in zip(groups, fresh, strict=True):
            own[: math.ceil(runs / LANES)] = group
        if not run_batch(*settings, first, runs, *work, tallies, *bins(cap)):
            return None
    return np.delete(tallies, ends, axis=0)
