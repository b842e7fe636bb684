"""The working memory of LANES runs that advance side by side, and the drawing of their counts."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from steinsim.runlength.jit import helper
from steinsim.runlength.sampler import LEADING_BITS, OFFSET_BITS, PRECISION_BITS
from steinsim.runlength.simd import LANES, load, quarters, store, unlikely, view
from steinsim.runlength.streams import GOLDEN_GAMMA, MIX_1, MIX_2

STEPS = 16  # in a block
DRAWS = 4  # from one random word

# The sections of `Lanes.draws`: one array, rather than several, leaves the loops enough registers.
# The offsets of the counts come first, a row a step, after a row for the count before the block.
_WORDS = (STEPS + 1) * LANES
_SLOTS = _WORDS + STEPS // DRAWS * LANES
PAIRS = _SLOTS + STEPS // DRAWS * LANES  # offsets in a table of pairs of counts


class Lanes(NamedTuple):
    """The last axis of every array is the lane."""

    generator: np.ndarray  # SFC64's four words, and the key of the trailing bits
    draws: np.ndarray
    state: np.ndarray  # [part, lane], for one chart after another
    statistics: np.ndarray  # [chart, step, lane]
    bounds: np.ndarray  # [chart, side, lane]
    run: np.ndarray
    began: np.ndarray
    due: np.ndarray


def aligned(dtype: type, *shape: int) -> np.ndarray:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory: np.ndarray = np.zeros(size + 8, dtype)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)


def new_lanes(charts: int, parts: int) -> Lanes:
    return Lanes(
        aligned(np.uint64, 5, LANES),
        aligned(np.uint64, PAIRS + STEPS * LANES),
        aligned(np.float64, parts, LANES),
        aligned(np.float64, charts, STEPS, LANES),
        aligned(np.float64, charts, 2, LANES),
        *(aligned(np.int64, LANES) for _ in range(3)),
    )


@helper
def _split_mix(key: Any, position: Any) -> Any:
    word = key + uint64(position) * uint64(GOLDEN_GAMMA)
    word = (word ^ (word >> uint64(30))) * uint64(MIX_1)
    word = (word ^ (word >> uint64(27))) * uint64(MIX_2)
    return word ^ (word >> uint64(31))


@helper
def seed_lane(key: Any, address: Any, generator: Any, lane: int) -> None:
    for part in range(3):
        generator[part, lane] = _split_mix(key[part], address)
    generator[3, lane] = 1
    generator[4, lane] = _split_mix(key[3], address)


@helper
def draw_words(state: Any, draws: Any, guide_bits: int, steps: int) -> None:
    """SFC64, as in numpy.random.SFC64."""
    a, b = load(state, 0), load(state, LANES)
    c, counter = load(state, 2 * LANES), load(state, 3 * LANES)
    slot_mask = uint64((1 << guide_bits) - 1) * uint64(0x0001_0001_0001_0001)
    for row in range((steps + DRAWS - 1) // DRAWS):
        word = a + b + counter
        counter = counter + 1
        a = b ^ (b >> 11)
        b = c + (c << 3)
        c = ((c << 24) | (c >> 40)) + word
        store(draws, _WORDS + row * LANES, word)
        store(draws, _SLOTS + row * LANES, (word >> (LEADING_BITS - guide_bits)) & slot_mask)
    store(state, 0, a)
    store(state, LANES, b)
    store(state, 2 * LANES, c)
    store(state, 3 * LANES, counter)


@helper
def _step_quarters(draws: Any, section: int, step: int) -> Any:
    """A pointer to one step's 16 bits of the first lane; each next lane's are a word further."""
    return quarters(draws, DRAWS * (section + (step >> 2) * LANES) + (step & 3))


@helper
def uniform_at(lanes: Any, lane: int, step: int, time: int) -> int:
    """The whole uniform number for a step of the block, which is observation `time` from 0."""
    leading = int64(_step_quarters(lanes.draws, _WORDS, step)[DRAWS * lane])
    trailing = _split_mix(lanes.generator[4, lane], time)
    spare = PRECISION_BITS - LEADING_BITS
    return leading << spare | int64(trailing >> uint64(64 - spare))


@helper
def _search(
    sampler: Any, row: Any, count: int, lanes: Any, lane: int, step: int, clock: int
) -> int:
    """The offset of a count that the guide leaves open, from the whole uniform number."""
    uniform = uniform_at(lanes, lane, step, clock - lanes.began[lane] + step)
    while uniform >= sampler.edges[uint64(sampler.row_starts[row] + count)]:
        count += 1
    return count << OFFSET_BITS


@helper
def draw_counts(sampler: Any, lanes: Any, steps: int, clock: int) -> None:
    """Draw a block of counts. Only the last block of a run may end in the middle of a word."""
    guide, draws = sampler.guide, lanes.draws
    draw_words(lanes.generator, draws, sampler.bits, steps)
    shift = uint64(sampler.bits - OFFSET_BITS)
    for step in range(steps):
        offsets = view(draws, step * LANES)
        slots = _step_quarters(draws, _SLOTS, step)
        if sampler.dependent:
            for lane in range(LANES):
                offset = int64(guide[(offsets[lane] << shift) + uint64(slots[DRAWS * lane])])
                if unlikely(offset < 0):
                    last = offsets[lane] >> uint64(OFFSET_BITS)
                    offset = _search(sampler, last, ~offset, lanes, lane, step, clock)
                offsets[LANES + lane] = offset
        else:
            for lane in range(LANES):
                offset = int64(guide[slots[DRAWS * lane]])
                if unlikely(offset < 0):
                    offset = _search(sampler, uint64(0), ~offset, lanes, lane, step, clock)
                offsets[LANES + lane] = offset


@helper
def take_given(given: Any, lanes: Any, steps: int, clock: int) -> None:
    """A block from `given`, [run, observation]. An idle lane repeats its last entry."""
    for lane in range(LANES):
        run, age = lanes.run[lane], clock - lanes.began[lane]
        for step in range(steps):
            entry = given[run, min(age + step, given.shape[1] - 1)]
            lanes.draws[(step + 1) * LANES + lane] = entry << OFFSET_BITS
