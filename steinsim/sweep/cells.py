"""The replications that a sweep lacks, handed out as tasks and added up again.

Cheap cells go many to a task. A cell that outlasts a task is cut into ranges of replications,
which may come back in any order; a tally takes them only in order, so that what is stored is
always replications 0 … R-1.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterable
from functools import partial

import numpy as np

from steinsim.runlength import tally
from steinsim.store.arrays import ChunkKey
from steinsim.store.grid import StoredGrid
from steinsim.sweep import tasks
from steinsim.sweep.pool import TASKS_PER_CORE, Pool, Task
from steinsim.sweep.study import Study

MAX_OPEN_CELLS = 2**18  # in the chunks that are held; a cell has about 2 kB
# Cells that share a sampler or a change point are neighbours in a task, so that both are reused.
_SAMPLER_AXES = ("model", "mu0", "rho", "process", "shift", "drift")


def block_of(study: Study, grid: StoredGrid, key: ChunkKey) -> tasks.Block:
    manifest = grid.manifest
    axes, designs = manifest.labels_in(key), None
    if manifest.limit_source != "limit":
        keys = itertools.product(*(axes[axis] for axis in manifest.design_axes))
        designs = {each: manifest.designs[each] for each in keys if each in manifest.designs}
    meanings = study.grids[grid.name].meanings.within(axes)
    return tasks.Block(axes, manifest.chunks, meanings, designs, study.header.seed, grid.cap)


class _OpenChunk:
    def __init__(self, study: Study, grid: StoredGrid, key: ChunkKey) -> None:
        self.grid, self.key, self.block = grid, key, block_of(study, grid, key)
        self.tallies, self.is_saved = grid.read_chunk(key), True
        self.goal = grid.manifest.boxes[0].goal
        self.wanted = grid.manifest.wanted(key, self.tallies)[1]
        axes = list(grid.manifest.axes)
        order = sorted(range(len(axes)), key=lambda at: axes[at] not in _SAMPLER_AXES)
        self.ready = self._ranges(
            np.arange(len(self.wanted)).reshape(self.block.shape).transpose(order).ravel()
        )
        self.unfinished = self.lacking = len(self.ready)
        self.early: dict[tuple[int, int], np.ndarray] = {}  # by cell and first replication

    def _ranges(self, cells: np.ndarray) -> np.ndarray:
        ranges = np.column_stack(
            [cells, self.tallies[cells, tally.REPLICATIONS], self.wanted[cells]]
        )
        return ranges[ranges[:, 1] < ranges[:, 2]]

    def add(self, ranges: np.ndarray, found: np.ndarray) -> tuple[int, int]:
        """Add tallies of distinct cells. Gives the cells ended and the replications now wanted."""
        have, (cells, starts, _) = self.tallies[:, tally.REPLICATIONS], ranges.T
        due = starts == have[cells]
        for at in np.flatnonzero(~due):
            self.early[cells[at], starts[at]] = found[at]
        cells = cells[due]
        self.tallies[cells, : found.shape[1]] += found[due]
        for cell in cells if self.early else ():
            while (row := self.early.pop((cell, have[cell]), None)) is not None:
                self.tallies[cell, : len(row)] += row
        self.is_saved = False
        ended = cells[
            (have[cells] == self.wanted[cells]) | (self.tallies[cells, tally.IMPOSSIBLE] > 0)
        ]
        self.wanted[ended] = self.goal.wanted(self.tallies[ended, : tally.FIRST])
        more = self._ranges(ended)
        self.ready = np.concatenate([self.ready, more])
        self.unfinished -= len(ended) - len(more)
        return len(ended) - len(more), int((more[:, 2] - more[:, 1]).sum())


class CellQueue:
    def __init__(
        self,
        study: Study,
        chunks: Iterable[tuple[StoredGrid, ChunkKey]],
        cells: int,
        replications: int,
        pool: Pool,
    ) -> None:
        self.pool = pool
        self.cells_left, self.done, self.total = cells, 0, replications
        self._unopened = (_OpenChunk(study, *chunk) for chunk in chunks)
        self._open: list[_OpenChunk] = []
        self._costly: deque[tuple[_OpenChunk, int, int, int, float]] = deque()
        self._cell_seconds = 0.02

    def _next_ranges(self) -> tuple[_OpenChunk, np.ndarray] | None:
        if self._costly:
            chunk, cell, start, stop, run_seconds = self._costly.popleft()
            end = min(stop, start + math.ceil(self.pool.budget / run_seconds))
            if end < stop:
                self._costly.appendleft((chunk, cell, end, stop, run_seconds))
            return chunk, np.array([[cell, start, end]])
        found = next((chunk for chunk in self._open if len(chunk.ready)), None)
        if found is None:
            is_full = sum(len(chunk.tallies) for chunk in self._open) >= MAX_OPEN_CELLS
            if is_full or (found := next(self._unopened, None)) is None:
                return None
            self._open.append(found)
        # Small enough that the cells which can be open at once make a task for every slot.
        at_once = min(self.cells_left, MAX_OPEN_CELLS * found.lacking / len(found.tallies))
        share = at_once / (TASKS_PER_CORE * self.pool.cores)
        count = math.ceil(min(self.pool.budget / self._cell_seconds, share))
        ranges, found.ready = found.ready[:count], found.ready[count:]
        return found, ranges

    def next_task(self) -> Task | None:
        if (work := self._next_ranges()) is None:
            return None
        chunk, ranges = work
        return Task(
            tasks.simulate,
            (chunk.block, ranges, self.pool.budget),
            partial(self._take, chunk, ranges),
        )

    def _take(self, chunk: _OpenChunk, ranges: np.ndarray, result: tasks.Simulated) -> None:
        begun, untouched = np.split(ranges, [len(result.reached)])
        cell, _, stop = begun[-1].tolist()
        if (reached := int(result.reached[-1])) < stop:
            self._costly.append((chunk, cell, reached, stop, result.last_run_seconds))
        chunk.ready = np.concatenate([untouched, chunk.ready])
        self._cell_seconds = math.sqrt(self._cell_seconds * result.seconds / len(begun))
        ended, more = chunk.add(begun, result.tallies)
        self.cells_left -= ended
        self.done, self.total = (
            self.done + int((result.reached - begun[:, 1]).sum()),
            self.total + more,
        )
        if not chunk.unfinished:
            self._save(chunk)
            self._open.remove(chunk)

    def _save(self, chunk: _OpenChunk) -> None:
        if not chunk.is_saved:
            chunk.grid.write_chunk(chunk.key, chunk.tallies)
            chunk.is_saved = True

    def save(self) -> None:
        for chunk in self._open:
            self._save(chunk)
