"""What a run writes, and how: in the background, and nothing twice."""

import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import steinsim
from steinsim.store import writer
from steinsim.store.grid import StoredGrid
from steinsim.store.ledgers.ledger import read_manifest
from steinsim.sweep import runner
from steinsim.sweep.cluster import pool
from steinsim.sweep.queues import cells
from tests.support import study


def test_a_run_with_nothing_to_compute_replaces_only_its_lock(run, monkeypatch):
    fields = study(limit=None, arl0=20, design_replications=1000, shift=[0, 1])
    run(fields)
    replace, targets = Path.replace, []
    monkeypatch.setattr(Path, "replace", lambda old, new: targets.append(new) or replace(old, new))
    run(fields)
    assert {target.name[:6] for target in targets} == {".lock-"}


def test_a_design_is_stored_before_its_tallies(run, monkeypatch):
    write, stored = StoredGrid.write_chunk, []

    def look_and_write(grid, *arguments):
        stored.append(len(read_manifest(grid.location, grid.name).designs))
        write(grid, *arguments)

    monkeypatch.setattr(runner, "SAVE_SECONDS", 1e6)
    monkeypatch.setattr(StoredGrid, "write_chunk", look_and_write)
    run(study(limit=None, arl0=[20, 30], design_replications=1000))
    assert stored == [2]


@pytest.mark.parametrize(("task_seconds", "is_saved_early"), [(1e-6, True), (1e6, False)])
def test_a_chunk_is_saved_unfinished_only_once_it_has_outlasted_the_tasks_in_flight(
    run, monkeypatch, task_seconds, is_saved_early
):
    write, written = StoredGrid.write_chunk, []
    monkeypatch.setattr(runner, "SAVE_SECONDS", 0)
    monkeypatch.setattr(pool.Pool, "budget", task_seconds)
    monkeypatch.setattr(cells, "MAX_OPEN_CELLS", 4)  # a task for each cell
    monkeypatch.setattr(StoredGrid, "write_chunk", lambda *a: written.append(a[1]) or write(*a))
    run(study(shift={"start": 0, "stop": 3, "step": 0.1}))
    assert len(set(written)) == 1
    assert (len(written) > 1) == is_saved_early


def test_saves_wait_only_for_room_and_keep_their_order(monkeypatch):
    monkeypatch.setattr(writer, "MAX_WAITING_BYTES", 16)
    may_write, written = threading.Event(), []

    def write_chunk(key, tallies):
        may_write.wait()
        written.append((key, tallies.item()))

    grid = SimpleNamespace(name="g", write_chunk=write_chunk)
    for keys in ("aa", "abc"):
        may_write.clear()
        with writer.BackgroundWriter() as saving:
            for key in keys[:-1]:
                saving.save(grid, key, np.array([1]))
            last = threading.Thread(target=saving.save, args=(grid, keys[-1], np.array([2])))
            last.start()
            last.join(0.1)
            has_waited = last.is_alive()
            may_write.set()
            last.join()
        assert has_waited
    assert written[:2] == [("a", 1), ("a", 2)]
    assert len(written) == 5


@pytest.mark.parametrize("file", ["tallies-*/c.*", "alone/c.*"])
def test_the_failure_of_the_last_save_reaches_the_user(run, tmp_path, monkeypatch, file):
    replace = Path.replace

    def fail(source, target):
        if Path(target).match(file):
            raise OSError("the disk is gone")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", fail)
    with pytest.raises(steinsim.StoreError, match="the disk is gone"):
        run(study())
    store = tmp_path / "store.zarr"
    assert bool([*store.glob("g/arl/c.*")]) == steinsim.status(store)["complete"]
    assert not [*store.glob(".lock*")]
