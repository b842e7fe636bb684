"""The working memory of LANES runs that advance side by side, and how a block is called."""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import int64, types
from numba.extending import intrinsic

from steinsim.runlength.jit import config
from steinsim.runlength.jit.simd import I64, LANES
from steinsim.runlength.kernels.sampler import Sampler
from steinsim.runlength.rng import GENERATOR_WORDS, split_mix

STEPS = 16  # in a block, at most
COUNT_BYTES = 4

# What a block finds in its context. It reads counts as rows of LANES, after a row for the count
# before the block, and PLACES has each lane's column there. An observation's number in its run is
# CLOCK minus the lane's BEGAN. STRIDE separates the parts of a state. The next four are addresses.
PLACES, BEGAN = 0, LANES
CLOCK, STRIDE, GENERATOR, GUIDE, EDGES, OPEN_SLOTS, GUIDE_BITS = range(2 * LANES, 2 * LANES + 7)

# The columns of a chart's layout: the addresses of its block function, its terms and its
# parameters; the counts in a row of its table of pairs, or 0 if it has none; its first part among
# all the charts' states; whether its state can underflow; and whether a NaN is a fault.
BLOCK, TERMS, PARAMETERS, PAIR_WIDTH, STATE, FORGETS, IS_CHECKED = range(7)


class Lanes(NamedTuple):
    """The arrays that a block works on. The last axis of each but the first is the lane."""

    context: np.ndarray
    generator: np.ndarray
    counts: np.ndarray  # as offsets into a chart's terms
    state: np.ndarray  # [part, lane], for one chart after another
    statistics: np.ndarray  # [chart, step, lane]
    bounds: np.ndarray  # [chart, side, lane]

    def draw_from(self, sampler: Sampler) -> None:
        self.context[GUIDE : GUIDE_BITS + 1] = sampler.addresses


def aligned(dtype: type, *shape: int) -> np.ndarray:
    """Return zeros that begin on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory: np.ndarray = np.zeros(size + 16, dtype)
    skip = -memory.ctypes.data % 64 // memory.itemsize
    return memory[skip : skip + size].reshape(shape)


def new_lanes(charts: int, parts: int, rows: int = STEPS + 1) -> Lanes:
    context = aligned(np.int64, GUIDE_BITS + 1)
    generator = aligned(np.uint64, GENERATOR_WORDS, LANES)
    context[PLACES : PLACES + LANES] = range(LANES)
    context[STRIDE], context[GENERATOR] = LANES, generator.ctypes.data
    return Lanes(
        context,
        generator,
        aligned(np.uint32, rows, LANES),
        aligned(np.float64, parts, LANES),
        aligned(np.float64, charts, STEPS, LANES),
        aligned(np.float64, charts, 2, LANES),
    )


config.allow_calls_to(split_mix)


@config.helper
def seed_lane(key: Any, address: Any, generator: Any, lane: int) -> None:
    for part in range(3):
        generator[part, lane] = split_mix(key[part], address)
    generator[3, lane] = 1
    generator[4, lane] = split_mix(key[3], address)


@intrinsic
def advance(
    _: Any, layout: Any, context: Any, counts: Any, steps: Any, state: Any, out: Any, bounds: Any
) -> Any:
    """Take a chart through blocks. All but `steps` are addresses, the first of its layout's row.

    It stops after a block in which a lane crossed a bound or had no statistic. The result has a bit
    for each such lane, and above those the number of steps taken.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        block = builder.load(builder.inttoptr(values[0], I64.as_pointer()))
        kind = ir.FunctionType(I64, [I64] * len(values))
        return builder.call(builder.inttoptr(block, kind.as_pointer()), values)

    return int64(*[int64] * 7), build


@intrinsic
def address_of(_: Any, array: Any, row: Any) -> Any:
    """Return the address of `array[row]`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields = context.make_array(array)(context, builder, values[0])
        skipped = builder.mul(values[1], builder.extract_value(fields.strides, 0))
        return builder.add(builder.ptrtoint(fields.data, I64), skipped)

    return int64(array, types.intp), build


@intrinsic
def flat(_: Any, array: Any) -> Any:
    """Return a pointer to a contiguous array, which does not test for a negative index."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return types.CPointer(array.dtype)(array), build


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    """Return the position of the lowest set bit of a mask that is not zero."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return int64(int64), build


@intrinsic
def highest_bit(_: Any, mask: Any) -> Any:
    """Return the position of the highest set bit of a mask that is not zero."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sub(I64(63), builder.ctlz(values[0], ir.IntType(1)(1)))

    return int64(int64), build
