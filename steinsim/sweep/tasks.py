"""What runs on a worker. A task touches no store, and gives the same answer when repeated."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.calibration.limits import Target, calibrate
from steinsim.charts.labels import parse_scheme
from steinsim.errors import InputError, PluginError
from steinsim.notation import number
from steinsim.processes.labels import model_and_process
from steinsim.processes.spec import Process, Template
from steinsim.runlength import tally
from steinsim.runlength.cell import MIN_CAP, Cell
from steinsim.runlength.simulate import Simulation
from steinsim.store.axes import IMPLIED, SCENARIO_AXES, Axes
from steinsim.store.manifest import DesignKey, StoredDesign
from steinsim.sweep.meanings import Meanings

# Before its cost is known, a cell gets as many runs as could take this many observations.
_FIRST_SLICE_OBSERVATIONS = 10**8
_number = lru_cache(maxsize=4096)(number)


@lru_cache(maxsize=4096)
def _process(written: Template, model: Process, shift: str) -> Process:
    return written.under(model, number(shift))


@dataclass(frozen=True)
class Block:
    """All that a worker needs to know of one chunk of a grid."""

    axes: Axes
    shape: tuple[int, ...]
    meanings: Meanings
    designs: Mapping[DesignKey, StoredDesign] | None  # None if the limit is an axis
    seed: int
    cap: int

    def labels_at(self, index: int) -> dict[str, str]:
        found = dict(IMPLIED)
        for axis, size in zip(reversed(list(self.axes)), reversed(self.shape), strict=True):
            index, position = divmod(index, size)
            found[axis] = self.axes[axis][position]
        return found

    def design_key(self, labels: Mapping[str, str]) -> DesignKey:
        return tuple(labels[axis] for axis in self.axes if axis not in SCENARIO_AXES)

    def cell(self, index: int) -> Cell:
        labels = self.labels_at(index)
        model, scheme = self.meanings.model(labels), self.meanings.scheme(labels["chart"])
        if self.designs is None:
            limits: tuple[float, ...] = (_number(labels["limit"]),)
        else:
            limits, ratios, _, _, reason = self.designs[self.design_key(labels)]
            if reason:
                raise InputError(reason)
            scheme = tuple(
                replace(chart, side="both", ratio=ratio) if chart.side == "unbiased" else chart
                for chart, ratio in zip(scheme, ratios, strict=True)
            )
        process = _process(self.meanings.process(labels["process"]), model, labels["shift"])
        lam, tau, drift = (_number(labels[axis]) for axis in ("lam", "tau", "drift"))
        return Cell(model, scheme, lam, limits, process, tau, drift)


class Simulated(NamedTuple):
    """The outcome for as many of a task's ranges as there was time to begin."""

    reached: np.ndarray  # where each range stopped; only the last can be short of its end
    tallies: np.ndarray  # without trailing columns of zeros
    seconds: float
    last_run_seconds: float  # for one replication of the last range


@cache
def compile_kernels() -> None:
    """Done before any clock starts, so that compiling is not taken for the cost of a cell."""
    model = model_and_process("poi(mu=1)")[0]
    Simulation(Cell(model, parse_scheme("ewma"), 0.5, (0.5,), model), 0, MIN_CAP).tally(0, 2)


def _add_until(
    simulation: Simulation, row: np.ndarray, start: int, stop: int, deadline: float, grace: float
) -> tuple[int, float]:
    size = max(16, _FIRST_SLICE_OBSERVATIONS // simulation.cap)
    while True:
        began, end = time.perf_counter(), min(stop, start + size)
        simulation.add_to(row, start, end)
        now = time.perf_counter()
        each, start = max(now - began, 1e-6) / (end - start), end
        if start == stop:
            return start, each
        if now + each * (stop - start) < deadline + grace:
            size = stop - start
        elif (size := int((deadline - now) / each)) < 16:
            return start, each


def simulate(block: Block, ranges: np.ndarray, budget: float) -> Simulated:
    """Work on rows of (cell, first replication, end) for about `budget` seconds."""
    compile_kernels()
    began, each = time.perf_counter(), 0.0
    tallies, reached = np.zeros((len(ranges), tally.tally_width(block.cap)), np.int64), []
    for row, (index, start, stop) in zip(tallies, ranges.tolist(), strict=True):
        try:
            simulation = Simulation(block.cell(index), block.seed, block.cap)
        except PluginError:
            raise
        except InputError as error:
            row[:], end = tally.impossible(str(error), block.cap), stop
        else:
            end, each = _add_until(simulation, row, start, stop, began + budget, budget / 2)
        reached.append(end)
        if end < stop or time.perf_counter() > began + budget:
            break
    tallies = tallies[: len(reached)]
    used = np.flatnonzero(tallies.any(axis=0))[-1] + 1
    return Simulated(np.array(reached), tallies[:, :used].copy(), time.perf_counter() - began, each)


def design(target: Target) -> StoredDesign:
    try:
        found = calibrate(target)
    except PluginError:
        raise
    except InputError as error:
        return StoredDesign((), (), reason=str(error))
    return StoredDesign(
        found.limits, tuple(chart.ratio for chart in found.scheme), found.arl0, found.se
    )
