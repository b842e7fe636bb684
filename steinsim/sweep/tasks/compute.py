"""What runs on a worker. A task touches no store, and gives the same answer when repeated."""

import itertools
from typing import NamedTuple

import numpy as np

from steinsim.calibration.limits import DesignProblem, calibrate
from steinsim.charts.labels import parse_scheme
from steinsim.errors import InputError, PluginError
from steinsim.processes.labels import model_and_process
from steinsim.runlength.jit.config import working_time
from steinsim.runlength.scenario import MIN_CAP, Cell
from steinsim.runlength.simulate import Simulation
from steinsim.store.layout.manifest import StoredDesign
from steinsim.sweep.tasks.cell_groups import Bundle
from steinsim.sweep.tasks.chunk_spec import Block

_TIMING_SECONDS = 0.1  # of work, after which its pace is known


class Simulated(NamedTuple):
    """The outcome for as many of a task's ranges as there was time to begin."""

    reached: np.ndarray  # where each range stopped; only the last bundle can be short of its end
    tallies: np.ndarray  # without trailing columns of zeros
    seconds: float
    last_run_seconds: float  # for one replication of the last bundle


def compile_kernels() -> None:
    """So that compiling is not taken for the cost of a cell."""
    model = model_and_process("poi(mu=1)")[0]
    Simulation(Cell(model, parse_scheme("ewma"), 0.5, (0.5,), model), 0, MIN_CAP).tally(0, 2)


def _add_until(bundle: Bundle, start: int, stop: int, deadline: float) -> tuple[int, float]:
    """What cannot be ended in time is given back as soon as that is plain, for others to share."""
    began, first, size = working_time(), start, bundle.first_slice
    while True:
        end = min(stop, start + size)
        bundle.add(start, end)
        now, start = working_time(), end
        each = max(now - began, 1e-6) / (start - first)
        if start == stop:
            return start, each
        size = 2 * (start - first)
        if now - began > _TIMING_SECONDS and now + each * (stop - start) > deadline:
            return start, each


def simulate(block: Block, ranges: np.ndarray, budget: float) -> Simulated:
    """Work on rows of (cell, first replication, end, bundle) for about `budget` seconds."""
    began, each, reached, tallies = working_time(), 0.0, [], []
    for (start, stop, _), rows in itertools.groupby(ranges.tolist(), lambda row: row[1:]):
        bundle = Bundle(block, [row[0] for row in rows])
        end, each = _add_until(bundle, start, stop, began + 2 * budget)
        reached.append(np.where(bundle.is_possible, end, stop))
        tallies.append(bundle.tallies)
        if end < stop or working_time() > began + budget:
            break
    found = np.concatenate(tallies)
    used = np.flatnonzero(found.any(axis=0))[-1] + 1
    seconds = working_time() - began
    return Simulated(np.concatenate(reached), found[:, :used].copy(), seconds, each)


def design(target: DesignProblem) -> StoredDesign:
    try:
        found = calibrate(target)
    except PluginError:
        raise
    except InputError as error:
        return StoredDesign((), (), reason=str(error))
    return StoredDesign(
        found.limits, tuple(chart.ratio for chart in found.scheme), found.arl0, found.se
    )
