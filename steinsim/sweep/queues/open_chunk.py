"""A chunk while its cells are computed.

Ranges of replications may come back in any order. A tally takes them only in order, so that what is
stored is always replications 0 … R-1. Tallies stay packed until they are saved, as a large cluster
has millions of cells under way.
"""

import itertools
import math
import time
from dataclasses import replace

import numpy as np

from steinsim.runlength.tallies import tally
from steinsim.store.grid import StoredGrid
from steinsim.store.layout.manifest import ChunkKey, next_counts
from steinsim.store.packed import Packed
from steinsim.sweep.study.load import Study
from steinsim.sweep.tasks.cell_groups import grouped_cells
from steinsim.sweep.tasks.chunk_spec import ChunkSpec
from steinsim.sweep.tasks.functions import SimulationResult

_MOST_PARTS_OF_A_CELL = 3  # on average, before they are added up


def spec_of(study: Study, grid: StoredGrid, key: ChunkKey) -> ChunkSpec:
    manifest = grid.manifest
    axes, designs = manifest.labels_in(key), None
    if manifest.limit_source != "limit":
        keys = itertools.product(*(axes[axis] for axis in manifest.design_axes))
        designs = {each: manifest.designs[each] for each in keys if each in manifest.designs}
    resolver = study.grids[grid.name].resolver.within(axes)
    settings, seed = manifest.settings, study.header.seed
    return ChunkSpec(axes, manifest.chunks, resolver, designs, settings, seed, grid.cap, grid.width)


def sampled_cells(grid: StoredGrid, key: ChunkKey) -> np.ndarray:
    """A flat mask of the chunk's cells whose replications are Phase-I samples."""
    manifest = grid.manifest
    mask = np.zeros(manifest.chunks, bool)
    for at, label in enumerate(manifest.labels_in(key).get("phase1", ())):
        np.moveaxis(mask, list(manifest.axes).index("phase1"), 0)[at] = label != "inf"
    return mask.ravel()


class OpenChunk:
    """The tallies of a chunk so far, and the ranges of replications that it still needs."""

    def __init__(self, study: Study, grid: StoredGrid, key: ChunkKey) -> None:
        self.grid = grid
        self.key = key
        self.spec = spec_of(study, grid, key)
        self.size = math.prod(grid.manifest.chunks)
        self.sums = np.zeros((self.size, tally.FIRST), np.int64)  # all that a goal looks at
        self._parts: list[tuple[np.ndarray, Packed]] = []  # with the cells of their rows
        if stored := grid.ledger.read(key):
            self.sums[:] = stored.tallies[:, : tally.FIRST]
            self._keep(stored.tallies)
        self.unsaved_since: float | None = None
        self.is_sampled = sampled_cells(grid, key)
        self.goals = grid.manifest.asked_cells(key)
        self.wanted = next_counts(self.goals, self.sums)
        order, self._groups = grouped_cells(self.spec)
        self.ready = self._ranges(order)
        self.unfinished = self.lacking = len(self.ready)
        self.first_steps = int((self.ready[:, 2] - self.ready[:, 1]).sum())  # in replications
        self.further_steps = 0
        # By first cell and first replication. Only the pieces of one group can overtake another.
        self._early: dict[tuple[int, int], tuple[np.ndarray, SimulationResult]] = {}

    @property
    def asked(self) -> np.ndarray:
        return np.asarray(np.any([*self.goals.values()], axis=0))

    def _ranges(self, cells: np.ndarray) -> np.ndarray:
        """Rows of (cell, first replication, end, group)."""
        have = self.sums[cells, tally.REPLICATIONS]
        ranges = np.column_stack([cells, have, self.wanted[cells], self._groups[cells]])
        return ranges[ranges[:, 1] < ranges[:, 2]]

    def spec_for(self, cells: np.ndarray) -> ChunkSpec:
        """The chunk's spec with only these cells' designs, as pickling all takes up to 10 ms."""
        if (designs := self.spec.designs) is None:
            return self.spec
        manifest = self.grid.manifest
        axes = manifest.design_axes  # which come first
        places = np.unravel_index(cells, manifest.chunks)[: len(axes)]
        labels = (
            map(self.spec.axes[axis].__getitem__, at.tolist())
            for axis, at in zip(axes, places, strict=True)
        )
        needed = {key: designs[key] for key in zip(*labels, strict=True) if key in designs}
        return replace(self.spec, designs=needed)

    def take(self, count: int) -> np.ndarray:
        """Hand out about so many of the ready ranges, in whole groups and leaving no small rest."""
        pieces = max(1, round(len(self.ready) / count))
        count = math.ceil(len(self.ready) / pieces)
        groups = self.ready[count - 1 :, 3]
        others = np.flatnonzero(groups != groups[0])
        count += (others[0] if len(others) else len(groups)) - 1
        ranges, self.ready = self.ready[:count], self.ready[count:]
        return ranges

    def add(self, ranges: np.ndarray, result: SimulationResult) -> tuple[int, np.ndarray]:
        """Add tallies of distinct cells. Gives the cells ended and the ranges now wanted."""
        have, first = self.sums[:, tally.REPLICATIONS], ranges[0, 0]
        self._early[first, ranges[0, 1]] = ranges[:, 0].copy(), result
        cells = np.empty(0, np.int64)
        while due := self._early.pop((first, have[first]), None):
            cells, result = due
            self.sums[cells] += result.sums
            self._parts.append((cells, result.tallies))
            self.unsaved_since = self.unsaved_since or time.monotonic()
        if sum(len(rows) for rows, _ in self._parts) > _MOST_PARTS_OF_A_CELL * self.size:
            self.tallies()
        ended = cells[
            (have[cells] == self.wanted[cells]) | (self.sums[cells, tally.IMPOSSIBLE] > 0)
        ]
        goals = {goal: mask[ended] for goal, mask in self.goals.items()}
        self.wanted[ended] = next_counts(goals, self.sums[ended])
        if len(more := self._ranges(ended)):
            self.ready = np.concatenate([self.ready, more])
            self.further_steps += int((more[:, 2] - more[:, 1]).sum())
        self.unfinished -= len(ended) - len(more)
        return len(ended) - len(more), more

    def _keep(self, tallies: np.ndarray) -> None:
        used = np.flatnonzero(self.sums.any(axis=1))
        self._parts = [(used, Packed(tallies[used]))] if len(used) else []

    def tallies(self) -> np.ndarray:
        """A new array of all that has been added."""
        tallies = np.zeros((self.size, self.grid.width), np.int64)
        is_filled = np.zeros(self.size, bool)
        for cells, part in self._parts:
            if is_filled[cells].any():
                tallies[cells, : part.shape[1]] += part.unpacked()
            else:  # at a third of the cost
                tallies[cells, : part.shape[1]] = part.unpacked()
            is_filled[cells] = True
        if self.unfinished:
            self._keep(tallies)
        return tallies
