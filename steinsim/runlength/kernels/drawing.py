"""The code of a block that gives each step's counts: drawn, or read where they were put."""

from functools import reduce
from operator import or_
from typing import NamedTuple

from steinsim.runlength.jit.simd import I32, I64, LANES, WORDS, Value, Variable
from steinsim.runlength.kernels import lanes
from steinsim.runlength.kernels.sampler import OFFSET_BITS
from steinsim.runlength.rng import DRAWS, LEADING_BITS, sfc64, whole_uniform


class Drawing(NamedTuple):
    is_dependent: bool
    keeps_all: bool  # whether all the counts are stored, or only the last, in the first row


class Stored:
    """A `row` is LANES times the step in a block, and a count is its offset in a chart's terms."""

    def __init__(self, context: Value, counts: Value) -> None:
        places = (context.load(I64, lanes.PLACES + lane) for lane in range(LANES))
        self._columns = [counts + place * lanes.COUNT_BYTES for place in places]

    def begin(self, done: Value, rows: Value) -> None:
        """A block of so many rows, after others."""
        self._done = done

    def before(self, row: Value) -> list[Value]:
        return [column.load(I32, self._done + row, is_signed=False) for column in self._columns]

    def at(self, row: Value) -> list[Value]:
        return self.before(row + LANES)

    def finish(self) -> None:
        return None


class Drawn:
    """Like `Stored`. Only the last block of a run may end in the middle of a random word."""

    def __init__(self, context: Value, counts: Value, drawing: Drawing) -> None:
        self.code = code = context.code
        self.context = context
        self.counts = counts
        self.drawing = drawing
        self.guide, self.bits = (context.load(I64, at) for at in (lanes.GUIDE, lanes.GUIDE_BITS))
        self.words, self.slots = code.scratch(lanes.STEPS // DRAWS), code.scratch(lanes.STEPS)
        self.last = [Variable(counts.load(I32, lane)) for lane in range(LANES)]

    def begin(self, done: Value, rows: Value) -> None:
        # Loaded again, or what is made of it would hold vector registers through the chart's loop.
        self._done, bits = done, self.context.load(I64, lanes.GUIDE_BITS)
        # The state waits in memory, as AVX2 has no registers for it beside a chart's.
        generator = self.context.load(I64, lanes.GENERATOR)
        state = [Variable(generator.load(WORDS, part * LANES)) for part in range(4)]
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
        return [each.get() for each in self.last]

    def _search(self, row: Value, lane: Value, place: Value) -> Value:
        """A count that the guide leaves open, from the whole uniform number."""
        context, step = self.context, row >> 3
        word = self.words.load(I64, (step >> 2) * LANES + lane)
        leading = (word >> (step & DRAWS - 1) * LEADING_BITS) & 2**LEADING_BITS - 1
        key = context.load(I64, lanes.GENERATOR).load(I64, lane + 4 * LANES)
        age = context.load(I64, lanes.CLOCK) - context.load(I64, lane + lanes.BEGAN)
        uniform = whole_uniform(leading, key, age + (self._done >> 3) + step)
        edges, open_slots = (context.load(I64, at) for at in (lanes.EDGES, lanes.OPEN_SLOTS))
        edge = Variable(open_slots.load(I32, place * 2) - 1)
        with self.code.repeating() as conditions:
            edge.set(edge.get() + 1)
            conditions.append(uniform.compared(">=", edges.load(I64, edge.get())))
        return (edge.get() - open_slots.load(I32, place * 2 + 1)) << OFFSET_BITS

    def _settle(self, row: Value) -> None:
        code, room = self.code, self.code.scratch(1)
        for lane, offset in enumerate(self.last):
            room.store(I64, lane, offset.get())
        is_open = Variable(reduce(or_, (x.get() >> 63 << at for at, x in enumerate(self.last))))
        with code.repeating() as conditions:
            own = code.lowest_bit(is_open.get())
            room.store(I64, own, self._search(row, own, room.load(I64, own) ^ -1))
            is_open.set(is_open.get() & (is_open.get() - 1))
            conditions.append(is_open.get().compared("!=", 0))
        for lane, offset in enumerate(self.last):
            offset.set(room.load(I64, lane))

    def _store(self, own: Value) -> None:
        for lane, offset in enumerate(self.last):
            own.store(I32, lane, offset.get())

    def at(self, row: Value) -> list[Value]:
        for lane, offset in enumerate(self.last):
            slot = self.slots.load(I64, row + lane)
            if self.drawing.is_dependent:
                slot += offset.get() << (self.bits - OFFSET_BITS)
            offset.set(self.guide.load(I32, slot))
        with self.code.rarely(reduce(or_, self.before(row)).compared("<", 0)):
            self._settle(row)
        if self.drawing.keeps_all:
            self._store(self.counts + (self._done + row + LANES) * lanes.COUNT_BYTES)
        return self.before(row)

    def finish(self) -> None:
        if not self.drawing.keeps_all:
            self._store(self.counts)
