"""Each recursion as machine code that takes LANES runs through a block of observations.

The kernels call these by address, so they know no chart. A block that draws its counts does so in
the chart's own loop, where the processor overlaps the two.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, partial, reduce
from operator import is_not, or_
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import carray, int64, types

from steinsim._utils.usercode import UserFunction
from steinsim.charts.base import PARTS, Recursion, maximum, minimum
from steinsim.runlength.jit import config
from steinsim.runlength.jit.cache import address_of_block
from steinsim.runlength.jit.simd import (
    I32,
    I64,
    LANES,
    REAL,
    REALS,
    WORDS,
    FunctionBuilder,
    Register,
    Value,
)
from steinsim.runlength.jit.user_code import compiled_step, unpacker, with_time, with_tuple
from steinsim.runlength.jit.user_rng import addressed, draws, position_rule
from steinsim.runlength.kernels import lanes
from steinsim.runlength.kernels.sampler import OFFSET_BITS
from steinsim.runlength.rng import DRAWS, LEADING_BITS, sfc64, whole_uniform


class Drawing(NamedTuple):
    """Says that a block draws its own counts, and how."""

    is_dependent: bool
    keeps_all: bool  # whether all the counts are stored, or only the last, in the first row


class _StoredCounts:
    """Emits code that reads counts. A `row` is LANES × the step; a count is an offset in terms."""

    def __init__(self, context: Value, counts: Value) -> None:
        places = (context.load(I64, lanes.PLACES + lane) for lane in range(LANES))
        self._columns = [counts + place * lanes.COUNT_BYTES for place in places]

    def begin(self, done: Value, rows: Value) -> None:
        """Begin a block of `rows` rows, after `done` earlier ones."""
        self._done = done

    def before(self, row: Value) -> list[Value]:
        return [column.load(I32, self._done + row, is_signed=False) for column in self._columns]

    def at(self, row: Value) -> list[Value]:
        return self.before(row + LANES)

    def finish(self) -> None:
        return None


class _DrawnCounts:
    """Emits code that draws counts. Only a run's last block may end within a random word."""

    def __init__(self, context: Value, counts: Value, drawing: Drawing) -> None:
        self.code = code = context.code
        self.context = context
        self.counts = counts
        self.drawing = drawing
        self.guide, self.bits = (context.load(I64, at) for at in (lanes.GUIDE, lanes.GUIDE_BITS))
        self.words, self.slots = code.scratch(lanes.STEPS // DRAWS), code.scratch(lanes.STEPS)
        self.last = [Register(counts.load(I32, lane)) for lane in range(LANES)]

    def begin(self, done: Value, rows: Value) -> None:
        # Loaded again, or what is made of it would hold vector registers through the chart's loop.
        self._done, bits = done, self.context.load(I64, lanes.GUIDE_BITS)
        # The state waits in memory, as AVX2 has no registers for it beside a chart's.
        generator = self.context.load(I64, lanes.GENERATOR)
        state = [Register(generator.load(WORDS, part * LANES)) for part in range(4)]
        with self.code.counting(rows, DRAWS * LANES) as row:
            word, *following = sfc64(*(part.get() for part in state))
            for part, value in zip(state, following, strict=True):
                part.set(value)
            self.words.store(WORDS, row >> 2, word)
            leading = word >> (bits.like(LEADING_BITS) - bits)
            for step in range(DRAWS):
                slots = (leading >> step * LEADING_BITS) & ((bits.like(1) << bits) - 1)
                self.slots.store(WORDS, row + step * LANES, slots)
        for at, part in enumerate(state):
            generator.store(WORDS, at * LANES, part.get())

    def before(self, row: Value) -> list[Value]:
        return [offset.get() for offset in self.last]

    def _search(self, row: Value, lane: Value, place: Value) -> Value:
        """Emit the search for a count that the guide leaves open, with the whole uniform number."""
        context, step = self.context, row >> 3
        word = self.words.load(I64, (step >> 2) * LANES + lane)
        leading = (word >> (step & DRAWS - 1) * LEADING_BITS) & 2**LEADING_BITS - 1
        key = context.load(I64, lanes.GENERATOR).load(I64, lane + 4 * LANES)
        age = context.load(I64, lanes.CLOCK) - context.load(I64, lane + lanes.BEGAN)
        uniform = whole_uniform(leading, key, age + (self._done >> 3) + step)
        edges, open_slots = (context.load(I64, at) for at in (lanes.EDGES, lanes.OPEN_SLOTS))
        # A vector of edges at a time, so that the loop mostly runs once and is well predicted.
        first = Register(open_slots.load(I32, place * 2) - LANES)
        with self.code.repeating() as conditions:
            first.set(first.get() + LANES)
            above = self.code.mask(edges.load(WORDS, first.get()).compared(">", uniform))
            conditions.append(above.compared("==", 0))
        edge = first.get() + self.code.lowest_bit(above)
        return (edge - open_slots.load(I32, place * 2 + 1)) << OFFSET_BITS

    def _settle(self, row: Value) -> None:
        code, room = self.code, self.code.scratch(1)
        for lane, offset in enumerate(self.last):
            room.store(I64, lane, offset.get())
        is_open = Register(reduce(or_, (x.get() >> 63 << at for at, x in enumerate(self.last))))
        with code.repeating() as conditions:
            open_lane = code.lowest_bit(is_open.get())
            room.store(I64, open_lane, self._search(row, open_lane, room.load(I64, open_lane) ^ -1))
            is_open.set(is_open.get() & (is_open.get() - 1))
            conditions.append(is_open.get().compared("!=", 0))
        for lane, offset in enumerate(self.last):
            offset.set(room.load(I64, lane))

    def _store(self, address: Value) -> None:
        for lane, offset in enumerate(self.last):
            address.store(I32, lane, offset.get())

    def at(self, row: Value) -> list[Value]:
        for lane, offset in enumerate(self.last):
            slot = self.slots.load(I64, row + lane)
            if self.drawing.is_dependent:
                slot += offset.get() << (self.bits - OFFSET_BITS)
            offset.set(self.guide.load(I32, slot))
        is_open = reduce(or_, self.before(row)).compared("<", 0)
        with self.code.builder.if_then(is_open, likely=False):
            self._settle(row)
        if self.drawing.keeps_all:
            self._store(self.counts + (self._done + row + LANES) * lanes.COUNT_BYTES)
        return self.before(row)

    def finish(self) -> None:
        if not self.drawing.keeps_all:
            self._store(self.counts)


_ROW = ir.VectorType(REAL, PARTS)
_NUMBERS = types.CPointer(types.float64)
_SCALAR_SIGNATURE = int64(_NUMBERS, int64, _NUMBERS, int64, _NUMBERS, _NUMBERS)


class _Arguments(NamedTuple):
    """The arguments of a block, as `lanes.advance` passes them."""

    layout: Value
    context: Value
    counts: Value
    steps: Value
    state: Value  # [part, lane]
    out: Value  # the last block's statistics, [step, lane]
    bounds: Value  # [side, lane]


def _transposed(rows: list[Value]) -> tuple[Value, ...]:
    """Return a vector for each of PARTS parts, by transposing the lanes' rows in two stages."""
    half = LANES // 2
    halves = [rows[lane].shuffled(rows[lane + half], range(2 * PARTS)) for lane in range(half)]
    # Parts 0 and 2, and then parts 1 and 3, of two neighbouring lanes.
    low, high = (
        [left.shuffled(right, [at + odd for at in (0, 8, 2, 10, 4, 12, 6, 14)]) for odd in (0, 1)]
        for left, right in (halves[:2], halves[2:])
    )
    picks = 0, 1, 8, 9, 4, 5, 12, 13
    return tuple(
        low[part % 2].shuffled(high[part % 2], [at + part // 2 * 2 for at in picks])
        for part in range(PARTS)
    )


def _terms_at(terms: Value, offsets: list[Value], size: int) -> tuple[Value, ...]:
    """Return a vector for each of `size` parts. The offsets are those of rows of PARTS numbers."""
    places = [offset * (size // PARTS) for offset in offsets]
    groups = ([terms.load(_ROW, place + at) for place in places] for at in range(0, size, PARTS))
    return tuple(part for rows in groups for part in _transposed(rows))


class _Blocks:
    """Blocks follow each other until the steps are done, or a lane needs a closer look."""

    def __init__(self, drawing: Drawing | None) -> None:
        self.code = code = FunctionBuilder(len(_Arguments._fields))
        self.arguments = arguments = _Arguments(*code.arguments)
        self.terms = arguments.layout.load(I64, lanes.TERMS)
        self.parameters = arguments.layout.load(I64, lanes.PARAMETERS)
        self.counts: _StoredCounts | _DrawnCounts = (
            _DrawnCounts(arguments.context, arguments.counts, drawing)
            if drawing
            else _StoredCounts(arguments.context, arguments.counts)
        )
        self.done, self.marked = (Register(code.constant(I64, 0)) for _ in range(2))

    @contextmanager
    def loop(self) -> Iterator[Value]:
        """Emit the loop over blocks. It yields a block's rows, which are LANES times its steps."""
        code, end = self.code, self.arguments.steps * LANES
        with code.repeating() as conditions:
            rows = minimum(end - self.done.get(), lanes.STEPS * LANES)
            self.counts.begin(self.done.get(), rows)
            self._lowest = Register(code.constant(REALS, np.inf))
            self._highest = Register(code.constant(REALS, -np.inf))
            yield rows
            lower, upper = (self.arguments.bounds.load(REALS, side * LANES) for side in range(2))
            self.mark(self._lowest.get().compared("<", lower))
            self.mark(self._highest.get().compared(">", upper))
            self.done.set(self.done.get() + rows)
            is_quiet = self.marked.get().compared("==", 0)
            conditions.append(code.builder.and_(is_quiet, self.done.get().compared("<", end)))
        self.counts.finish()

    def mark(self, conditions: Any) -> None:
        self.marked.set(self.marked.get() | self.code.mask(conditions))

    def note(self, statistics: Value) -> None:
        self._lowest.set(minimum(statistics, self._lowest.get()))
        self._highest.set(maximum(statistics, self._highest.get()))

    def module(self) -> Any:
        self.code.builder.ret((self.done.get() >> 3 << LANES | self.marked.get()).ir)
        return self.code.module


def vector_code(
    step: Callable[..., Any], size: int, has_pairs: bool, drawing: Drawing | None
) -> Any:
    """Return the LLVM module of a block, by tracing `step` on vectors."""
    blocks = _Blocks(drawing)
    arguments, stride = blocks.arguments, blocks.arguments.context.load(I64, lanes.STRIDE)
    width = arguments.layout.load(I64, lanes.PAIR_WIDTH)
    with blocks.loop() as rows:
        # Between blocks the state waits in memory, or AVX2 code would spill it within them.
        state = [Register(arguments.state.load(REALS, stride * part)) for part in range(size)]
        decay = blocks.parameters.load(REAL).repeated()
        with blocks.code.counting(rows, LANES) as row:
            lasts = blocks.counts.before(row)
            offsets = blocks.counts.at(row)
            if has_pairs:
                offsets = [last * width + own for last, own in zip(lasts, offsets, strict=True)]
            before = [part.get() for part in state]
            parts, statistics = step(before, _terms_at(blocks.terms, offsets, size), decay)
            for part, value in zip(state, parts, strict=True):
                part.set(value)
            arguments.out.store(REALS, row, statistics)
            # With narrower vectors, a larger state leaves no registers for the extremes.
            has_room = config.has_avx512() or sum(map(is_not, parts, before)) == 1
            if has_room:
                blocks.note(statistics)
        for at, part in enumerate(state):
            arguments.state.store(REALS, stride * at, part.get())
        if not has_room:
            with blocks.code.counting(rows, LANES) as row:
                blocks.note(arguments.out.load(REALS, row))
    return blocks.module()


@cache
def _on_vectors(
    step: Callable[..., Any], size: int, has_pairs: bool, drawing: Drawing | None
) -> int:
    form = "".join(str(int(flag)) for flag in (has_pairs, *(drawing or ())))
    # Only the name of a built-in kind's plain function says what its code is.
    is_named = step.__module__.startswith("steinsim.charts.") and "<" not in step.__qualname__
    name = f"{step.__module__}{step.__qualname__}_{size}_{form}" if is_named else None
    return address_of_block(partial(vector_code, step, size, has_pairs, drawing), name)


def _with_stream(statistic: Any, takes_floats: bool) -> Any:
    """Wrap a step whose state has its position in a random stream as its last part."""
    statistic_at, next_position = addressed(statistic), position_rule(takes_floats)

    @numba.njit(forceinline=True)
    def with_stream(state: np.ndarray, count: int, values: tuple[float, ...]) -> Any:
        state[-1] = position = next_position(state[-1], count)
        return statistic_at(state[:-1], count, values, position)

    return with_stream


@cache
def _scalar_loop(
    step: Callable[..., Any] | UserFunction,
    size: int,
    parameters: int,
    clock: int | None,
    takes_floats: bool,
) -> Any:
    compiled = (
        compiled_step(step, takes_floats) if isinstance(step, UserFunction) else config.helper(step)
    )
    observed = types.float64 if takes_floats else int64
    call, unpack = with_tuple(compiled), unpacker(parameters)
    if clock is not None:
        call = with_time(call, clock)

    @numba.njit(forceinline=True)
    def statistic(state: np.ndarray, count: int, values: tuple[float, ...]) -> float:
        try:
            return float(call(state, count, values))
        except Exception:  # the run is followed again in Python, which says why
            return np.nan

    # LLVM unrolls the inner loop. That speeds up a short step, but one that draws is long, and
    # eight copies of it take seconds to compile.
    unrolled = LANES
    if isinstance(step, UserFunction) and draws(compiled):
        statistic, unrolled = _with_stream(statistic, takes_floats), 1

    def loop(counts: Any, rows: int, parts: Any, stride: int, out: Any, numbers: Any) -> int:
        state, values = carray(parts, (size, stride)), unpack(numbers, 0)
        for first in range(0, rows, unrolled):
            for offset in range(unrolled):
                at = first + offset
                out[at] = statistic(state[:, at % LANES], observed(counts[at]), values)
        return 0

    return numba.cfunc(_SCALAR_SIGNATURE)(loop)


@cache
def _lane_by_lane(
    step: Callable[..., Any] | UserFunction,
    size: int,
    parameters: int,
    clock: int | None,
    takes_floats: bool,
    drawing: Drawing | None,
) -> int:
    blocks, loop = (
        _Blocks(drawing),
        _scalar_loop(step, size, parameters, clock, takes_floats).address,
    )
    code, arguments = blocks.code, blocks.arguments
    counts = code.scratch(lanes.STEPS)
    with blocks.loop() as rows:
        with code.counting(rows, LANES) as row:
            for lane, offset in enumerate(blocks.counts.at(row)):
                counts.store(REAL, row + lane, blocks.terms.load(REAL, offset))
        stride = arguments.context.load(I64, lanes.STRIDE)
        code.call(loop, counts, rows, arguments.state, stride, arguments.out, blocks.parameters)
        with code.counting(rows, LANES) as row:
            statistics = arguments.out.load(REALS, row)
            if isinstance(step, UserFunction):  # a fault, if infinite; a lattice signals so
                statistics = statistics + statistics * 0.0
            arguments.out.store(REALS, row, statistics)
            blocks.note(statistics)
            blocks.mark(statistics.compared("uno", statistics))
    return address_of_block(blocks.module)


@lru_cache(maxsize=4096)
@config.compiling()
def block_address(rule: Recursion, has_pairs: bool, drawing: Drawing | None) -> int:
    """Return the address of a recursion's block, which is compiled on first use."""
    if rule.terms is None:
        sizes = len(rule.start), len(rule.parameters)
        return _lane_by_lane(rule.step, *sizes, rule.clock, rule.takes_floats, drawing)
    return _on_vectors(rule.step, len(rule.start), has_pairs, drawing)
