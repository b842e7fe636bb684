"""Plug-ins on workers that cannot see their files."""

import sys

import pytest

import steinsim
from tests.plugins.travelling import SWEEP, load_and_delete
from tests.support import exported, is_listening, reserved_port, wait_for
from tests.system.slurm import Slurm

pytestmark = pytest.mark.system


@pytest.fixture
def assert_runs_on(run, tmp_path):
    load_and_delete(tmp_path / "plugins")

    def check(**where):
        steinsim.run(SWEEP, tmp_path / "far.zarr", **where)
        assert exported(tmp_path / "far.zarr").arl.notna().sum() == 8
        assert steinsim.export(tmp_path / "far.zarr") == steinsim.export(run(SWEEP))

    return check


def test_local_workers(assert_runs_on):
    assert_runs_on(workers=1)


def test_a_worker_that_was_started_apart(assert_runs_on, start):
    port, dask = reserved_port(), [sys.executable, "-m", "dask"]
    options = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    start(*dask, "scheduler", *options, f"--port={port}")
    start(*dask, "worker", f"tcp://127.0.0.1:{port}", *options, "--nthreads=2", "--no-nanny")
    wait_for(lambda: is_listening(port))
    assert_runs_on(cluster=f"tcp://127.0.0.1:{port}")


@pytest.mark.waiting
def test_slurm(assert_runs_on, start, tmp_path, monkeypatch):
    slurm = Slurm(start, tmp_path, monkeypatch)
    try:
        assert_runs_on(cluster=slurm.cluster_file(("maximum_jobs = 16", "maximum_jobs = 1")))
        slurm.assert_nothing_is_left()
    finally:
        slurm.stop()
