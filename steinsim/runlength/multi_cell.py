"""Cells on one process, simulated in one pass. Each gets the very tally that it would get alone."""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.charts.base import Recursion
from steinsim.charts.kinds.ewma import smoothed_counts
from steinsim.charts.recursion import recursion, signal_bounds
from steinsim.processes.process import Process
from steinsim.runlength.jit.simd import LANES
from steinsim.runlength.kernels.accumulate import bins
from steinsim.runlength.kernels.codegen import block_address
from steinsim.runlength.kernels.drawing import Drawing
from steinsim.runlength.kernels.lanes import BLOCK, Lanes, aligned, new_lanes
from steinsim.runlength.kernels.multi_cell import (
    BATCH,
    BOUNDS,
    DRAWS_ALONE,
    DRAWS_FOR_ALL,
    GROUPS,
    LEFT,
    MOST_STORED,
    READS,
    run_pass,
)
from steinsim.runlength.kernels.sampler import sampler_for
from steinsim.runlength.kernels.tables import rows_of_table, safe_steps, tables_for_counts
from steinsim.runlength.rng import GENERATOR_WORDS
from steinsim.runlength.scenario import Cell
from steinsim.runlength.simulate import Simulation, process_key
from steinsim.runlength.tallies import tally
from steinsim.runlength.ties import may_tie, ties_of

_MOST_TABLE_ROWS = 2**17
_NO_BOUNDS = (-np.inf, np.inf)
_STAND_IN = smoothed_counts(1.0, 0.0)  # any chart would do, and this one costs least


class _Room(NamedTuple):
    runs: np.ndarray
    generators: np.ndarray
    slots: np.ndarray
    members: np.ndarray
    rungs: np.ndarray


@lru_cache(maxsize=16)
def _room(ladders: int, height: int, thread: int) -> tuple[Lanes, _Room]:
    return new_lanes(1, 0, (GROUPS + 1) * (MOST_STORED + 1)), _Room(
        np.zeros((4, BATCH), np.int64),
        np.zeros((GENERATOR_WORDS, BATCH), np.uint64),
        aligned(np.float64, GROUPS * height, LANES),
        *np.zeros((2, ladders, BATCH + 1), np.int32),
    )


class _Ladder(NamedTuple):
    rule: Recursion
    stops: list[Sequence[float]]  # the bounds of its rungs


def _run(
    charts: list[_Ladder], process: Process, seed: int, cap: int, start: int, stop: int
) -> np.ndarray | None:
    """The tally of each rung, chart after chart. None if a chart had no statistic."""
    rules, stops = zip(*charts, _Ladder(_STAND_IN, []), strict=True)
    sampler, key = sampler_for(process), process_key(seed, "run", process)
    roles = {
        READS: None,
        DRAWS_FOR_ALL: Drawing(sampler.dependent, keeps_all=True),
        DRAWS_ALONE: Drawing(sampler.dependent, keeps_all=False),
    }
    tables = tables_for_counts(rules, sampler.size)
    layouts = np.array([tables.layout] * len(roles))
    for role, drawing in roles.items():
        layouts[role, :, BLOCK] = [block_address(r, r.pair_states > 0, drawing) for r in rules]
    bounds = np.array([each for own in stops for each in (*own, _NO_BOUNDS)])
    rungs = np.array([*map(len, stops)])
    ends, heights = np.cumsum(rungs + 1) - 1, np.array([BOUNDS + len(r.start) for r in rules])
    firsts, rows = ends - rungs, GROUPS * (np.cumsum(heights) - heights)
    ladders = np.column_stack([firsts, ends, rows, heights, [*map(safe_steps, rules)], 0 * ends])
    lanes, room = _room(len(rules), int(heights.sum()), threading.get_ident())
    lanes.draw_from(sampler)
    settings = layouts, ladders, bounds, sampler.size, cap, key
    work = lanes.context, lanes.generator, lanes.counts, lanes.statistics, *room
    found = np.zeros((len(bounds), tally.tally_width(cap)), np.int64)
    fresh = [np.repeat([*bounds[at], *r.start], LANES) for at, r in zip(firsts, rules, strict=True)]
    groups = [own.reshape(GROUPS, -1) for own in np.split(room.slots, rows[1:])]
    for first in range(start, stop, BATCH):
        ladders[:, LEFT] = runs = min(BATCH, stop - first)
        room.members[:, :runs], room.rungs[:, :runs] = np.arange(runs), firsts[:, None]
        for own, group in zip(groups, fresh, strict=True):
            own[: math.ceil(runs / LANES)] = group
        if not run_pass(*settings, first, runs, *work, found, *bins(cap)):
            return None
    return np.delete(found, ends, axis=0)


class Pass:
    """Takes those cells that can share their paths with the first one taken."""

    def __init__(self, seed: int, cap: int) -> None:
        self.seed = seed
        self.cap = cap
        self.cells: list[Cell] = []
        self._ladders: dict[tuple[str, str, float], tuple[Recursion, bool, list[int]]] = {}

    def take(self, cell: Cell) -> bool:
        """Whether it is taken. Raises InputError for one that is impossible."""
        process = cell.process
        is_plain = cell.tau == 1 and not cell.drift and len(cell.scheme) == 1 and process.has_table
        if not is_plain or (self.cells and process.label != self.cells[0].process.label):
            return False
        name = cell.model.label, cell.scheme[0].label, cell.lam
        if name not in self._ladders:
            cell.check()
            rule, size = recursion(cell.scheme[0], cell.model, cell.lam), sampler_for(process).size
            if rows_of_table(rule, size) > _MOST_TABLE_ROWS or 0 < rule.pair_states < size:
                return False
            if rule.stream:  # its runs begin in different states
                return False
            tables_for_counts([rule], size)  # which may refuse its weight
            self._ladders[name] = rule, may_tie(cell), []
        _, is_in_doubt, rungs = self._ladders[name]
        if is_in_doubt and (any((ties := ties_of(cell)).lattices) or ties.refusal):
            return False
        rungs.append(len(self.cells))
        self.cells.append(cell)
        return True

    def tallies(self, start: int, stop: int) -> np.ndarray:
        """Of the replications start … stop-1, for each cell."""
        if len(self.cells) == 1:
            return self._one_by_one(start, stop)
        order, charts = list[int](), list[_Ladder]()
        for rule, _, rungs in self._ladders.values():
            order += (own := sorted(rungs, key=lambda at: self.cells[at].limits))
            cells = (self.cells[at] for at in own)
            if stops := [signal_bounds(c.scheme, c.model, c.limits)[0] for c in cells]:
                charts.append(_Ladder(rule, stops))
        found = _run(charts, self.cells[0].process, self.seed, self.cap, start, stop)
        # Alone, the cell whose plug-in failed says why.
        return self._one_by_one(start, stop) if found is None else found[np.argsort(order)]

    def _one_by_one(self, start: int, stop: int) -> np.ndarray:
        return np.array([Simulation(c, self.seed, self.cap).tally(start, stop) for c in self.cells])
