"""The tasks as they travel: many designs to one, and tallies packed by the worker."""

from typing import NamedTuple

import numpy as np

from steinsim.calibration.limits import DesignProblem
from steinsim.runlength.jit.config import working_time
from steinsim.runlength.tallies import tally
from steinsim.store.layout.manifest import StoredDesign
from steinsim.store.packed import Packed
from steinsim.sweep.tasks import compute
from steinsim.sweep.tasks.chunk_spec import Block


class Designed(NamedTuple):
    designs: list[StoredDesign]  # for as many of the targets as there was time to begin
    seconds: float


def design(targets: list[DesignProblem], budget: float) -> Designed:
    began, designs = working_time(), []
    for target in targets:
        designs.append(compute.design(target))
        if working_time() > began + budget:
            break
    return Designed(designs, working_time() - began)


class Tallied(NamedTuple):
    """A `tasks.Simulated`, of which the coordinator reads just the `sums` until it saves."""

    reached: np.ndarray
    sums: np.ndarray  # the fields before `tally.FIRST`
    tallies: Packed
    seconds: float
    last_run_seconds: float


def simulate(block: Block, ranges: np.ndarray, budget: float) -> Tallied:
    found = compute.simulate(block, ranges, budget)
    sums = np.zeros((len(found.tallies), tally.FIRST), np.int64)
    sums[:, : found.tallies.shape[1]] = found.tallies[:, : tally.FIRST]
    return Tallied(
        found.reached, sums, Packed(found.tallies), found.seconds, found.last_run_seconds
    )
