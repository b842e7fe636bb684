"""Crashes, damage, full disks and second writers."""

import errno
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

import steinsim
from steinsim._utils import textfile
from steinsim.store.grid import StoredGrid
from steinsim.store.layout import axes
from steinsim.sweep import entry, runner
from steinsim.sweep.cluster import pool
from steinsim.sweep.progress import Progress
from tests.support import (
    assert_plain_arrays_match,
    cli,
    files_in,
    listening_addresses,
    stored_replications,
    study,
    threaded_client,
    wait_for,
    write_study,
)

BEFORE = study(limit=None, arl0=20, design_replications=1000)
AFTER = study(
    {"replications": 300},
    limit=None,
    arl0=20,
    design_replications=1000,
    shift=[1, 0],
    chart=["stein(root)", "ewma"],
)
LONG = study({"replications": 400_000}, limit=0.877, shift=[-0.1, 0, 0.1], rho=[0, 0.1], tau=[1, 3])
LONGER = LONG | {"replications": 1_200_000}
LOADED_BY_A_RUN = ["dask.array", "distributed", "steinsim.sweep.cluster.tls"]
# With short tasks and early saves, a short run has something stored long before it ends.
EAGER_COMMAND = """
from steinsim.cli.main import main
from steinsim.sweep import runner
from steinsim.sweep.cluster import pool

runner.SAVE_SECONDS, pool._LEAST_BUDGET = 0.1, 0.1
main()
"""


def failing_at(count, failure):
    """A replacement for the rename that ends every write."""
    writes, replace = itertools.count(1), Path.replace

    def counted(self, target):
        if next(writes) == count:
            failure()
        return replace(self, target)

    return counted


def kill_self():
    os.kill(os.getpid(), signal.SIGKILL)


def die_at_write(store, count, address):
    Path.replace = failing_at(count, kill_self)
    steinsim.run(AFTER, store, cluster=address)


def die_after(store, share, seconds, address):
    """So long after this share of the work, whatever the coordinator is doing then."""
    runner.SAVE_SECONDS, pool._LEAST_BUDGET = 0.01, 0.02
    timer = threading.Timer(seconds, kill_self)

    def watch(event):
        if isinstance(event, Progress) and event.done >= share * event.total and not timer.ident:
            timer.start()

    steinsim.run(LONG, store, cluster=address, on_event=watch)
    timer.join()


def die_once_saved(fields, store, address):
    runner.SAVE_SECONDS, pool._LEAST_BUDGET, write = 0.01, 0.02, StoredGrid.write_chunk
    StoredGrid.write_chunk = lambda *arguments: write(*arguments) or kill_self()
    steinsim.run(fields, store, cluster=address)


def exit_code_of(function, *arguments):
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, *LOADED_BY_A_RUN])
    process = context.Process(target=function, args=arguments)
    process.start()
    process.join()
    return process.exitcode


@pytest.fixture(scope="module")
def fresh(client, tmp_path_factory):
    """The export of a store that ran only AFTER."""
    store = tmp_path_factory.mktemp("fresh")
    steinsim.run(AFTER, store, cluster=client)
    return steinsim.export(store)


@pytest.mark.slow
@pytest.mark.parametrize("is_recut", [False, True])
def test_killed_at_each_write_of_a_growth_step(fresh, run, client, tmp_path, monkeypatch, is_recut):
    with monkeypatch.context() as patch:
        if is_recut:
            patch.setattr(axes, "_ROOMY_CHUNK_CELLS", 1)
        original = run(BEFORE, "original")
    old_cell = steinsim.open_store(original).arl.item()
    # Once the tallies are cut anew, the writes are much the same as without that.
    for count in itertools.chain(range(1, 20), itertools.count(20, 7 if is_recut else 1)):
        store = shutil.copytree(original, tmp_path / "store.zarr")
        code = exit_code_of(die_at_write, store, count, client.scheduler.address)
        kept = steinsim.select(steinsim.open_store(store), chart="ewma", shift=0)
        assert kept.replications.item() == 300 or kept.arl.item() == old_cell
        assert steinsim.export(run(AFTER)) == fresh
        assert_plain_arrays_match(store)
        assert not [*store.glob(".lock*")]
        shutil.rmtree(store)
        if code == 0:
            break
        assert code == -signal.SIGKILL
    assert count > 40


@pytest.mark.slow
def test_killed_at_twenty_moments(run, client, tmp_path):
    expected, chance, progress = steinsim.export(run(LONG, "fresh")), random.Random(0), set()
    for _ in range(20):
        store = tmp_path / "store.zarr"
        moment = chance.random(), chance.uniform(0, 0.2)
        assert exit_code_of(die_after, store, *moment, client.scheduler.address) == -signal.SIGKILL
        progress.add(stored_replications(store))
        assert steinsim.export(run(LONG)) == expected
        shutil.rmtree(store)
    assert len(progress) > 8, "the kills should have met the run at different stages"


@pytest.mark.slow
def test_killed_among_its_samples(run, client, tmp_path):
    fields = study({"samples": 800, "cap": 1000}, phase1=30, sample_runs=400, shift=[0, 1])
    store, address = tmp_path / "store.zarr", client.scheduler.address
    assert exit_code_of(die_once_saved, fields, store, address) == -signal.SIGKILL
    assert 0 < steinsim.open_store(store).samples.sum() < 1600
    assert steinsim.export(run(fields)) == steinsim.export(run(fields, "fresh"))


@pytest.fixture(scope="module")
def undisturbed(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("undisturbed")
    steinsim.run(LONGER, store, cluster=client)
    return steinsim.export(store)


@pytest.fixture
def running(tmp_path):
    """A real `steinsim run` that has stored some of a sweep of several seconds."""
    file, store = (
        write_study(tmp_path / "s.toml", LONGER),
        tmp_path / "killed.zarr",
    )
    process = subprocess.Popen(
        [sys.executable, "-c", EAGER_COMMAND, "run", file, "--store", store, "--workers", "2"],
        stderr=subprocess.PIPE,
        text=True,
    )
    wait_for(lambda: stored_replications(store))
    yield process, file, store
    with process:
        process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_leaves_a_store_that_resumes(undisturbed, running, run, name):
    number = getattr(signal, name)  # Windows has no SIGKILL, and must still collect this file
    process, file, store = running
    workers = psutil.Process(process.pid).children()
    assert listening_addresses(process.pid) == {"127.0.0.1"}
    assert f"process {process.pid}" in steinsim.status(store)["writer"]
    assert steinsim.open_store(store).replications.sum() > 0
    with pytest.raises(steinsim.StoreError, match=f"being written by process {process.pid}"):
        run(file, store.name)
    process.send_signal(number)
    messages = process.communicate()[1]
    assert process.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert "Traceback" not in messages
    wait_for(
        lambda: (
            not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in workers)
        )
    )
    assert not steinsim.status(store)["complete"]
    assert steinsim.export(run(file, store.name)) == undisturbed


@pytest.mark.slow
def test_workers_killed_in_the_middle_of_tasks(undisturbed, running):
    process, _, store = running
    for worker in psutil.Process(process.pid).children():
        worker.kill()
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 0
    assert steinsim.export(store) == undisturbed


@pytest.mark.parametrize(
    "count", [1, 30, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 9, 20, 40, 50))]
)
def test_a_full_disk(fresh, run, monkeypatch, count):
    def no_space():
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run(BEFORE)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing_at(count, no_space))
        with pytest.raises(
            steinsim.StoreError, match="No space left on device; what is stored is safe"
        ):
            run(AFTER)
    store = run(AFTER)
    assert steinsim.export(store) == fresh
    assert_plain_arrays_match(store)


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "flipped": lambda data: data[:40] + bytes([data[40] ^ 1]) + data[41:],
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@pytest.mark.slow
def test_a_damaged_chunk_is_reported_and_repaired(run, damage):
    store = run(AFTER)
    expected = steinsim.export(store)
    (chunk,) = store.glob("g/_ledger2/tallies-*/c.*")
    chunk.write_bytes(damage(chunk.read_bytes()))
    with pytest.raises(
        steinsim.StoreError, match=f"{chunk.name} in .* is damaged; run the study again"
    ):
        steinsim.export(store)
    assert steinsim.status(store)["grids"]["g"]["damaged_chunks"] == 1
    assert steinsim.export(run(AFTER)) == expected
    for file in [*store.glob("g/[!_]*/*"), store / "g/_ledger2/zarr.json"]:
        file.write_bytes(DAMAGE["cut"](file.read_bytes()))
    assert steinsim.export(store) == expected
    assert_plain_arrays_match(run(AFTER))
    assert run.last["tasks"] == 0


@pytest.mark.parametrize("name", ["thesis.tex", "zarr.json", ".hidden", "draft.partial"])
def test_a_foreign_folder_is_left_alone(run, tmp_path, name):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / name).write_text("{}")
    before = files_in(tmp_path / "mine")
    for attempt in (
        lambda path: run(study(), path),
        steinsim.status,
        steinsim.export,
        steinsim.explore,
    ):
        with pytest.raises(steinsim.StoreError, match="is not a steinsim store"):
            attempt(tmp_path / "mine")
    with pytest.raises(steinsim.StoreError, match="neither a folder nor a whole zip"):
        run(study(), f"mine/{name}")
    assert files_in(tmp_path / "mine") == before


@pytest.mark.parametrize("name", [".DS_Store", "._store.zarr", "Thumbs.db", "desktop.ini"])
def test_what_a_file_manager_leaves_does_not_make_a_folder_foreign(run, tmp_path, name):
    (tmp_path / "store.zarr").mkdir()
    (tmp_path / "store.zarr" / name).write_text("mine")
    assert steinsim.status(run(study()))["complete"]
    assert (tmp_path / "store.zarr" / name).read_text() == "mine"


@pytest.mark.filterwarnings("ignore:Object at .* is not recognized")
def test_stray_files_are_passed_over(run):
    store = run(AFTER)
    before = steinsim.status(store), steinsim.export(store)
    (chunk,) = store.glob("g/_ledger2/tallies-*/c.*")
    names = [".DS_Store", "c.1", f"{chunk.name}.0", f"{chunk.name[:-1]}7", f"{chunk.name} (copy)"]
    for folder in [store, *(path for path in store.rglob("*") if path.is_dir())]:
        for name in names:
            (folder / name).write_text("stray")
    assert (steinsim.status(store), steinsim.export(store)) == before
    assert_plain_arrays_match(run(AFTER))
    assert run.last["tasks"] == 0
    assert (store / "g/arl/.DS_Store").exists()


def test_a_file_that_a_reader_holds_open_is_waited_for(run, monkeypatch):
    """As on Windows, where such a file cannot be replaced."""

    def refuse():
        raise PermissionError(errno.EACCES, "The file is being used by another process")

    monkeypatch.setattr(textfile, "_BUSY_SECONDS", 10)
    monkeypatch.setattr(Path, "replace", failing_at(30, refuse))
    assert steinsim.status(run(AFTER))["complete"]


def test_a_newer_format_is_refused(run):
    header = run(study()) / "zarr.json"
    header.write_text(header.read_text().replace('"format_version": 2', '"format_version": 4'))
    for attempt in (lambda: run(study()), lambda: steinsim.tables(header.parent)):
        with pytest.raises(steinsim.StoreError, match="format version 4.*upgrade"):
            attempt()


def test_a_worker_of_another_release_is_refused(run, monkeypatch, tmp_path):
    releases = itertools.chain(["0.1.0"], itertools.repeat("9.9"))  # the coordinator asks first
    monkeypatch.setattr(entry, "release", lambda: next(releases))
    with pytest.raises(steinsim.ClusterError, match="a worker has steinsim 9.9 but this is 0.1.0"):
        run(study())
    assert stored_replications(tmp_path / "store.zarr") == 0


def test_a_lost_scheduler_is_reported(tmp_path):
    with (
        threaded_client() as client,
        pytest.raises(steinsim.ClusterError, match="scheduler is gone"),
    ):
        steinsim.run(
            LONG,
            tmp_path / "s",
            cluster=client,
            on_event=lambda event: getattr(event, "done", 0) and client.close(),
        )
    assert stored_replications(tmp_path / "s") > 0


@pytest.mark.slow
def test_one_and_two_workers_and_a_script_without_a_guard(run, tmp_path):
    file = write_study(tmp_path / "s.toml", AFTER)
    assert cli("run", file, "--store", tmp_path / "one", "--workers", 1).returncode == 0
    (tmp_path / "script.py").write_text(
        "import steinsim\nsteinsim.run('s.toml', 'two', workers=2)\n"
    )
    finished = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, check=True
    )
    assert finished.stderr == b""
    assert (
        steinsim.export(tmp_path / "one")
        == steinsim.export(tmp_path / "two")
        == steinsim.export(run(AFTER))
    )
