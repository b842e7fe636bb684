"""Whether one coordinator keeps 1,000 cores busy: a simulation, in which tasks sleep.

The scheduler, the workers, TLS, `steinsim.run` and the store are real. Only `simulate` and
`design_one` are replaced. An argument scales the studies, as 0.1 does to a tenth.
"""

import asyncio
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import dask
import numpy as np
from distributed import Client

import steinsim
from steinsim._utils.runtime import collect_rarely
from steinsim.runlength.tallies import tally
from steinsim.store.layout.manifest import StoredDesign
from steinsim.sweep.cluster.local import serve
from steinsim.sweep.cluster.pool import Pool
from steinsim.sweep.cluster.scheduler import DASK_SETTINGS, LOOPBACK, own_scheduler
from steinsim.sweep.cluster.tls import Credentials, temporary_credentials
from steinsim.sweep.tasks import functions

WORKERS = 20
THREADS = 50
CORES = WORKERS * THREADS
CELL_SECONDS = 0.02
DESIGN_SECONDS = 0.4
RUNS = 25_000  # of length 370, which is about what a cell of 20 ms is
CAP = 100_000


def made_up_tallies(count: int) -> np.ndarray:
    """Of geometric run lengths, and all different, so that they compress no better than real."""
    chance, edges = np.random.default_rng(0), np.append(0, tally.bin_edges(CAP))
    shares = -np.diff((1 - 1 / chance.uniform(20, 720, (count, 1))) ** edges)
    counts = chance.multinomial(RUNS, shares)
    rows = np.zeros((count, tally.tally_width(CAP)), np.int64)
    rows[:, [tally.REPLICATIONS, tally.FIRST, tally.ALONE]] = RUNS
    rows[:, tally.TOTAL] = counts @ edges[1:]
    rows[:, tally.SQUARES_LOW] = counts @ edges[1:] ** 2
    rows[:, tally.HISTOGRAM :] = counts
    return rows


class Sleeper:
    """Stands in for the simulating code. Costs lie between half and 1.5 times their mean."""

    def __init__(self, log: str, seed: int) -> None:
        self.log = os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
        self.chance = np.random.default_rng(seed)
        self.tallies = made_up_tallies(2**14)

    def sleep(self, seconds: float, is_design: bool) -> None:
        """Only the cost counts as busy, and not any wait to wake up."""
        os.write(self.log, np.array([time.time(), seconds, is_design]).tobytes())
        time.sleep(seconds)

    def simulate(
        self, spec: object, ranges: np.ndarray, budget: float
    ) -> functions.SimulationResult:
        each = CELL_SECONDS * self.chance.uniform(0.5, 1.5)
        count = min(len(ranges), int(budget / each) + 1)
        count += int((ranges[count:, 3] == ranges[count - 1, 3]).sum())  # to its group's end
        self.sleep(count * each, False)
        first = self.chance.integers(len(self.tallies) - count)
        found = self.tallies[first : first + count]
        return functions.SimulationResult.of(
            ranges[:count, 2].copy(), found, count * each, each / RUNS
        )

    def design(self, _: object) -> StoredDesign:
        self.sleep(DESIGN_SECONDS * self.chance.uniform(0.5, 1.5), True)
        return StoredDesign((self.chance.random(),), (1.0,), self.chance.normal(370), 1.17)


def work(address: str, number: str, folder: str, *pem_files: str) -> None:
    sleeper = Sleeper(f"{folder}/sleeps", int(number))
    dask.config.set(DASK_SETTINGS)
    with patch.multiple(functions, simulate=sleeper.simulate, design_one=sleeper.design):
        asyncio.run(serve(address, folder, Credentials(*pem_files), THREADS))


@contextmanager
def sleeping_cluster(folder: Path) -> Iterator[Client]:
    """The scheduler runs in this process, as it does for local workers and for batch jobs.

    Each worker has a process: 1,000 threads on one interpreter lock stall for seconds at a time.
    """
    credentials = temporary_credentials(folder)
    with own_scheduler(credentials, host=LOOPBACK) as client, ExitStack() as workers:
        command = [sys.executable, "-m", "benchmarks.feeding", "work", client.scheduler.address]
        for number in range(WORKERS):
            arguments = [*command, str(number), folder, *credentials]
            each = workers.enter_context(subprocess.Popen(arguments, stderr=subprocess.DEVNULL))
            workers.callback(each.kill)
        client.wait_for_workers(WORKERS, timeout=300)
        yield client


def steps(count: float, step: float) -> dict[str, float]:
    return {"start": step, "stop": max(1, round(count)) * step, "step": step}


def feed(name: str, grids: dict[str, Any], client: Client, folder: Path) -> None:
    """Busy is measured from just before the first task is made until `run` has returned."""
    log, drain, starts = folder / "sleeps", Pool.drain, []

    def timed_drain(*arguments: Any) -> None:
        starts.append((time.time(), time.process_time()))
        drain(*arguments)

    os.truncate(log, 0)
    study = {"replications": RUNS, "cap": CAP, "grids": grids}
    with patch.object(Pool, "drain", timed_drain):
        done = steinsim.run(study, folder / name, cluster=client)
    ((began, cpu_before),) = starts
    span, cpu = time.time() - began, time.process_time() - cpu_before
    at, seconds, is_design = np.fromfile(log).reshape(-1, 3).T
    cells = sum(counts["complete"] for counts in done["grids"].values())
    assert cells == sum(counts["cells"] for counts in done["plan"].values())
    busy = seconds.sum() / CORES
    print(
        f"{name}: {is_design.sum():,.0f} designs and {cells:,} cells keep {CORES:,} threads"
        f" {busy / span:.1%} busy for {span:.0f} s"
    )
    print(f"with the planning before that, {busy / done['seconds']:.1%} of {done['seconds']:.0f} s")
    print(f"{done['tasks']:,} tasks; coordinator and scheduler used {cpu:.1f} s of processor time")
    moments = began + span * np.arange(0.025, 1, 0.05)
    asleep = [((at <= moment) & (moment < at + seconds)).sum() for moment in moments]
    print(f"threads busy along the way: {' '.join(map(str, asleep))}")


def main(scale: float) -> None:
    grid = {"model": "poi", "chart": "ewma", "mu0": steps(50, 0.2)}
    cells = grid | {
        "lam": steps(60 * scale, 0.005),
        "limit": steps(20, 0.1),
        "shift": steps(60, 0.1),
    }
    designs = grid | {"lam": steps(50 * scale, 0.005), "shift": [0, 1]}
    halves = {"a": designs | {"arl0": steps(40, 20)}, "b": designs | {"arl0": steps(40, 20.125)}}
    with tempfile.TemporaryDirectory() as name, sleeping_cluster(Path(name)) as client:
        feed("cells", {"g": cells}, client, Path(name))
        feed("designs", halves, client, Path(name))


if __name__ == "__main__":
    collect_rarely()
    if sys.argv[1:2] == ["work"]:
        work(*sys.argv[2:])
    else:
        main(float(sys.argv[1]) if sys.argv[1:] else 1)
