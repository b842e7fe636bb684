"""Cells that are simulated together, as they share their paths or their Phase-I samples."""

import math

import numpy as np

from steinsim.errors import InputError, PluginError
from steinsim.phase1.samples import SampledCell
from steinsim.runlength.simulate import MultiCellSimulation, Simulation
from steinsim.runlength.tallies import tally
from steinsim.sweep.tasks.chunk_spec import ChunkSpec

# Before its cost is known, a cell gets as many runs as could take this many observations.
_FIRST_SLICE_OBSERVATIONS = 10**8
_MOST_KNOWN_CELLS, _MOST_SAMPLED_CELLS = 128, 64
# Cells that share a sampler or a change point are neighbours in a task, so that both are reused.
_BASELINE_AXES = ("phase1", "guarantee", "model", "mu0", "rho")
_PATH_AXES = ("process", "shift", "drift", "tau")


def grouped_cells(spec: ChunkSpec) -> tuple[np.ndarray, np.ndarray]:
    """A chunk's cells in the order in which they are worked on, and the group of each cell.

    A group is known by its first cell.
    """
    names = list(spec.axes)
    places = dict(zip(names, np.indices(spec.shape).reshape(len(names), -1), strict=True))

    def has(axis: str, label: str) -> np.ndarray:
        if axis not in places:
            return np.ones(len(places["tau"]), bool)
        return np.isin(places[axis], [at for at, own in enumerate(spec.axes[axis]) if own == label])

    def number(axes: tuple[str, ...]) -> np.ndarray:
        own = [axis for axis in axes if axis in places]
        sizes = [spec.shape[names.index(axis)] for axis in own]
        return np.ravel_multi_index([places[axis] for axis in own], sizes)

    is_known, baselines = has("phase1", "inf"), number(_BASELINE_AXES)
    paths = number(_PATH_AXES) * is_known
    order = np.lexsort((paths, baselines))
    is_first = (np.diff(baselines[order], prepend=-1) != 0) | (
        np.diff(paths[order], prepend=-1) != 0
    )
    at = np.arange(len(order))
    within = at - np.maximum.accumulate(at * is_first)
    most = np.where(has("tau", "1") & has("drift", "0"), _MOST_KNOWN_CELLS, 1)
    firsts = np.empty_like(order)
    firsts[order] = order[at - within % np.where(is_known, most, _MOST_SAMPLED_CELLS)[order]]
    return order, firsts


class CellGroup:
    """The cells of one group, and the tallies of the replications that have been added."""

    def __init__(self, spec: ChunkSpec, cells: list[int]) -> None:
        self.tallies = np.zeros((len(cells), spec.width), np.int64)
        self._together, self._together_rows = MultiCellSimulation(spec.seed, spec.cap), list[int]()
        self._alone: dict[int, Simulation] = {}
        self._sampled: dict[int, SampledCell] = {}
        for at, index in enumerate(cells):
            try:
                self._take(spec, at, index)
            except PluginError:
                raise
            except InputError as error:
                reason = tally.impossible(str(error), spec.cap)
                self.tallies[at, : len(reason)] = reason
        self.is_possible = self.tallies[:, tally.IMPOSSIBLE] == 0
        runs = _FIRST_SLICE_OBSERVATIONS // spec.cap
        self.first_slice = 1 if self._sampled else max(16, runs // math.isqrt(len(cells)))

    def _take(self, spec: ChunkSpec, at: int, index: int) -> None:
        if sampled := spec.sampled(index):
            sampled.check()
            self._sampled[at] = sampled
        elif self._together.take(cell := spec.cell(index)):
            self._together_rows.append(at)
        else:
            self._alone[at] = Simulation(cell, spec.seed, spec.cap)

    def add(self, start: int, stop: int) -> None:
        """Add these replications to the tallies."""
        if self._together_rows:
            found = self._together.tallies(start, stop)
            self.tallies[self._together_rows, : found.shape[1]] += found
        for at, simulation in self._alone.items():
            row = simulation.tally(start, stop)
            self.tallies[at, : len(row)] += row
        for number in range(start, stop) if self._sampled else ():
            for at, cell in self._sampled.items():
                cell.add_to(self.tallies[at], number)
