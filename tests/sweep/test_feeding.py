"""How work is cut into tasks, tried on 1,000 cores that exist only as a clock."""

import heapq
import itertools
import random
from types import SimpleNamespace

import numpy as np
import pytest

import steinsim
from steinsim.runlength.tallies import tally
from steinsim.store.grid import StoredGrid
from steinsim.store.layout.manifest import StoredDesign
from steinsim.sweep import runner
from steinsim.sweep.cluster import pool
from steinsim.sweep.queues import cells
from steinsim.sweep.tasks import functions
from tests.support import study

CORES = 1000
SECONDS_TO_HAND_OUT = 0.005


class PaperPool(pool.Pool):
    """Tasks leave one after another, and wait for a free core."""

    def __init__(self):
        self.cores = CORES
        self.listener = lambda _: None
        self.in_flight = self.results = self.submitted = self.most_in_flight = 0
        self.now = self.busy = 0.0
        self.order = []

    def drain(self, next_task, between):
        free, running, numbers = [0.0] * CORES, [], itertools.count()
        while True:
            while len(running) < pool.TASKS_PER_CORE * CORES and (task := next_task()):
                self.now += SECONDS_TO_HAND_OUT
                self.submitted += 1
                result = task.function(*task.arguments)
                end = max(self.now, heapq.heappop(free)) + result.seconds
                heapq.heappush(free, end)
                heapq.heappush(running, (end, next(numbers), task, result))
                self.order.append(("sent", task.function))
            if not running:
                return
            end, _, task, result = heapq.heappop(running)
            self.now = max(self.now, end)
            self.busy += result.seconds
            self.order.append(("back", task.function))
            task.on_result(result)


@pytest.fixture
def feed(monkeypatch, tmp_path, client):
    def feed_study(cell_seconds, design_seconds=0.0, **keys):
        chance, clock = random.Random(0), SimpleNamespace(now=0.0)

        def simulate(spec, ranges, budget):
            if spec.designs is not None:
                needed = {spec.design_key(spec.labels_at(cell)) for cell in ranges[:, 0]}
                assert spec.designs.keys() == needed
            each = cell_seconds * chance.uniform(0.5, 1.5)
            ranges = ranges[: int(budget / each) + 1]
            found = np.zeros((len(ranges), tally.FIRST), np.int64)
            found[:, tally.REPLICATIONS] = ranges[:, 2] - ranges[:, 1]
            return functions.SimulationResult.of(ranges[:, 2], found, each * len(ranges), each)

        def design(target):
            clock.now += design_seconds * chance.uniform(0.5, 1.5)
            return StoredDesign((0.5,), (1.0,))

        paper = PaperPool()
        monkeypatch.setattr(runner, "Pool", lambda *_: paper)
        monkeypatch.setattr(functions, "simulate", simulate)
        monkeypatch.setattr(functions, "design_one", design)
        monkeypatch.setattr(functions, "working_time", lambda: clock.now)
        monkeypatch.setattr(StoredGrid, "write_chunk", lambda *_: None)
        done = steinsim.run(study({"cap": 50}, **keys), tmp_path / "s", cluster=client)
        assert done["grids"]["g"]["complete"] == done["plan"]["g"]["cells"]
        return paper

    return feed_study


def steps(count, step):
    return {"start": step, "stop": count * step, "step": step}


@pytest.mark.slow
def test_cores_stay_busy_on_few_tasks_though_the_first_guess_is_wrong(feed):
    paper = feed(0.3, mu0=steps(100, 0.5), limit=steps(50, 0.1), shift=steps(60, 0.1))
    assert paper.busy / (CORES * paper.now) > 0.9
    assert paper.submitted / paper.now < 2 * pool.TASKS_PER_SECOND


@pytest.mark.slow
def test_designs_go_many_to_a_task_and_cells_do_not_wait_for_the_last(feed):
    keys = {"mu0": steps(100, 0.5), "rho": steps(10, 0.05), "shift": steps(4, 0.5)}
    paper = feed(0.1, 4, limit=None, arl0=steps(20, 20), **keys)
    assert paper.busy / (CORES * paper.now) > 0.9
    assert paper.order.count(("sent", functions.design)) < 20_000 / 2
    first_cells = paper.order.index(("sent", functions.simulate))
    assert ("back", functions.design) in paper.order[first_cells:]


def test_the_cells_under_way_are_bounded_and_still_reach_every_core(feed, monkeypatch):
    monkeypatch.setattr(cells, "MAX_OPEN_CELLS", 10_000)
    held, opened = [], cells.CellQueue._open_another

    def count_held(queue):
        held.append(sum(chunk.size for chunk in queue._open))
        return opened(queue)

    monkeypatch.setattr(cells.CellQueue, "_open_another", count_held)
    paper = feed(0.02, mu0=steps(50, 0.5), limit=steps(20, 0.1), shift=steps(20, 0.1))
    assert max(held) < 10_000 + 4096
    assert paper.order.index(("back", functions.simulate)) >= CORES
