"""The replications that a sweep lacks, handed out as tasks.

Cheap cells go many to a task. A group of cells that outlasts a task is cut into ranges of
replications.
"""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from steinsim.store.grid import StoredGrid
from steinsim.store.layout.manifest import ChunkKey
from steinsim.store.status import GridCounts
from steinsim.store.writer import BackgroundWriter
from steinsim.sweep.cluster.pool import TASKS_PER_CORE, Pool, Task, TaskSizer
from steinsim.sweep.progress import Progress
from steinsim.sweep.queues.designs import DesignQueue
from steinsim.sweep.queues.open_chunk import OpenChunk, sampled_cells
from steinsim.sweep.queues.pace import Backlog, CostClass, GrowthForecast, RateMeter
from steinsim.sweep.study.load import Study
from steinsim.sweep.tasks import functions

MAX_OPEN_CELLS = 2**21  # in the chunks that are held; a cell has 100 to 500 bytes
_CELL_SECONDS = 0.02  # until one has been timed


def _by_cost_class(
    grid: StoredGrid, is_sampled: np.ndarray, counts: np.ndarray
) -> dict[CostClass, int]:
    found = {CostClass(grid.name, 1): int(counts[~is_sampled].sum())}
    if is_sampled.any():
        found[CostClass(grid.name, grid.manifest.settings["sample_runs"])] = int(
            counts[is_sampled].sum()
        )
    return found


def _may_grow(grid: StoredGrid) -> bool:
    return any(request.goal.precision or request.goal.budget for request in grid.manifest.requests)


class PendingChunk(NamedTuple):
    """A chunk with work to do."""

    grid: StoredGrid
    key: ChunkKey
    cells: int
    replications: dict[CostClass, int]

    @classmethod
    def of(cls, grid: StoredGrid, key: ChunkKey, to_do: np.ndarray) -> "PendingChunk":
        replications = _by_cost_class(grid, sampled_cells(grid, key), to_do)
        return cls(grid, key, int(np.count_nonzero(to_do)), replications)


@dataclass
class _UnfinishedGroup:
    """The rest of a group whose pace is known."""

    chunk: OpenChunk
    ranges: np.ndarray  # which all begin and end alike
    run_seconds: float

    @property
    def seconds(self) -> float:
        return float(self.ranges[0, 2] - self.ranges[0, 1]) * self.run_seconds

    def cut(self, seconds: float) -> np.ndarray:
        piece = self.ranges.copy()
        piece[:, 2] = min(piece[0, 2], piece[0, 1] + math.ceil(seconds / self.run_seconds))
        self.ranges[:, 1] = piece[:, 2]
        return piece


class CellQueue:
    """Each chunk is saved once it is complete, and then counted in its grid's `grid_counts`."""

    def __init__(
        self,
        study: Study,
        chunks: Sequence[PendingChunk],
        designs: DesignQueue,
        pool: Pool,
        writer: BackgroundWriter,
        grid_counts: Mapping[str, GridCounts],
    ) -> None:
        self._study = study
        self._designs = designs
        self._pool = pool
        self._writer = writer
        self._grid_counts = grid_counts
        self._sizer = TaskSizer(pool, _CELL_SECONDS)
        self._unopened = list(chunks)
        self._open: list[OpenChunk] = []
        self._open_cells = 0
        self._costly: deque[_UnfinishedGroup] = deque()
        self._costly_seconds = 0.0
        self._cells = self._unassigned = sum(chunk.cells for chunk in chunks)
        self._cells_done = 0
        self._backlog = Backlog()
        self._forecast = GrowthForecast()
        self._growing = {grid for grid in {chunk.grid for chunk in chunks} if _may_grow(grid)}
        for chunk in chunks:
            self._backlog.add(chunk.replications)
            if chunk.grid in self._growing:
                self._forecast.unopened.update(chunk.replications)
        self._speed = RateMeter()

    def _next_piece(self) -> tuple[OpenChunk, np.ndarray, float]:
        costly = self._costly[0]
        left = self._costly_seconds + self._unassigned * self._sizer.item_seconds
        before = costly.seconds
        piece = costly.cut(self._sizer.seconds(left))
        self._costly_seconds -= before - costly.seconds
        if not costly.seconds:
            self._costly.popleft()
        return costly.chunk, piece, self._pool.budget

    def _open_another(self) -> OpenChunk | None:
        if self._open_cells >= MAX_OPEN_CELLS:
            return None
        for at, (grid, key, _, replications) in enumerate(self._unopened):
            if self._designs.are_known(grid, key):
                del self._unopened[at]
                if grid in self._growing:
                    self._forecast.unopened.subtract(replications)
                self._open.append(chunk := OpenChunk(self._study, grid, key))
                self._open_cells += chunk.size
                return chunk
        return None

    def _next_cells(self) -> tuple[OpenChunk, np.ndarray, float] | None:
        chunk = next((each for each in self._open if len(each.ready)), None) or self._open_another()
        if chunk is None:
            return None
        # Small enough that the cells which can be open at once make a task for every slot.
        at_once = MAX_OPEN_CELLS * chunk.lacking / chunk.size
        share = math.ceil(at_once / (TASKS_PER_CORE * self._pool.cores))
        ranges = chunk.take(min(self._sizer.count(self._unassigned), share))
        self._unassigned -= len(ranges)
        return chunk, ranges, self._sizer.allowance(len(ranges))

    def next_task(self) -> Task | None:
        if (work := self._next_piece() if self._costly else self._next_cells()) is None:
            return None
        chunk, ranges, seconds = work
        arguments = chunk.spec_for(ranges[:, 0]), ranges, seconds
        return Task(functions.simulate, arguments, partial(self._take, chunk, ranges))

    def _take(
        self, chunk: OpenChunk, ranges: np.ndarray, result: functions.SimulationResult
    ) -> None:
        begun, untouched = np.split(ranges, [len(result.reached)])
        is_short = result.reached < begun[:, 2]
        if len(short := begun[is_short]):
            short[:, 1] = result.reached[is_short]
            self._costly.append(_UnfinishedGroup(chunk, short, result.last_run_seconds))
            self._costly_seconds += self._costly[-1].seconds
        if len(untouched):
            chunk.ready = np.concatenate([untouched, chunk.ready])
        self._sizer.measure(result.seconds, len(begun))
        ended, more = chunk.add(begun, result)
        self._unassigned += len(untouched) + len(more)
        self._cells_done += ended
        done = _by_cost_class(
            chunk.grid, chunk.is_sampled[begun[:, 0]], result.reached - begun[:, 1]
        )
        self._backlog.finish(done, result.seconds)
        self._backlog.add(
            _by_cost_class(chunk.grid, chunk.is_sampled[more[:, 0]], more[:, 2] - more[:, 1])
        )
        self._speed.add(ended, result.seconds, result.seconds)
        if not chunk.unfinished:
            self._save(chunk)
            self._grid_counts[chunk.grid.name].count(chunk.sums, chunk.asked, chunk.wanted)
            self._open.remove(chunk)
            self._open_cells -= chunk.size
            if chunk.grid in self._growing:
                self._forecast.note(chunk.first_steps, chunk.further_steps)

    def progress(self) -> Progress:
        left = self._backlog.core_seconds(self._forecast.foreseen())
        pace = self._speed.pace(self._cells_done, self._cells, left)
        counts = Progress("replications", self._backlog.done, self._backlog.total)
        return counts.at(pace._replace(may_grow=bool(self._growing)))

    def _save(self, chunk: OpenChunk) -> Future[None]:
        # First, as a tally counts only beside its stored design.
        self._designs.save_for(chunk.grid, chunk.key)
        chunk.unsaved_since = None
        return self._writer.save(chunk.grid, chunk.key, chunk.tallies())

    def save(self, before: float = math.inf) -> list[Future[None]]:
        """The chunks with unsaved results from before a time."""
        return [self._save(c) for c in self._open if (c.unsaved_since or math.inf) < before]
