"""Sweeps on a real Grid Engine, with jobs of two cores. These tests mostly wait."""

import os

import pytest

from tests.system.grid_engine import GridEngine
from tests.system.slurm import GatedRun

pytestmark = [pytest.mark.system, pytest.mark.waiting]
# The queue's own shell has no `source`, and without it no task would wait for the gate.
PROLOGUE = 'prologue = ["source ./settings.sh"]'


@pytest.fixture
def engine(start, tmp_path, monkeypatch):
    if os.geteuid():
        pytest.skip("only root can make namespaces")
    started = GridEngine(start, tmp_path, monkeypatch)
    (started.work / "settings.sh").write_text("export GATED_JOB=$JOB_ID\n")
    yield started
    started.stop()


@pytest.mark.early
def test_a_deleted_job_and_a_suspended_one_are_replaced(engine, run):
    (engine.home / ".sge_qstat").write_text("-ext -urg -s r\n")  # more columns, and fewer jobs
    sweep = GatedRun(engine, engine.cluster_file(PROLOGUE), held=4)
    sweep.wait_until(lambda: sweep.holders() == ["1", "2"])
    assert "mem_free=1024M" in engine.ask("qstat", "-j", "1")

    engine.ask("qdel", "1")
    engine.ask("qmod", "-sj", "2")
    sweep.wait_for_notice("job 2 is suspended")
    sweep.wait_for_notice("1 running, 1 suspended")
    sweep.wait_until(lambda: "job_number" in engine.ask("qstat", "-j", "4", check=False))
    sweep.assert_finishes_like_a_local_run(run)


def test_a_job_in_error_is_explained_and_replaced_though_qstat_hides_all_jobs(engine, run):
    (engine.home / ".sge_qstat").write_text("-l arch=none\n")
    file = engine.cluster_file(PROLOGUE)
    file.write_text(file.read_text().replace('"-pe smp 2"', '"-pe smp 2", "-i input"'))
    sweep = GatedRun(engine, file)
    sweep.wait_for_notice("can't open")
    (engine.work / "input").touch()
    (job,) = sweep.wait_until(sweep.holders)
    sweep.wait_for_notice("jobs: 0 queued, 1 running")
    sweep.assert_finishes_like_a_local_run(run)
    assert sweep.holders() == [job] != ["1"]
