"""The shipped job array on a real Slurm."""

import re
import shutil
import subprocess

import psutil
import pytest

import steinsim
from tests.support import ROOT, study, unwrapped, write_study
from tests.system.slurm import Slurm, eventually

pytestmark = [pytest.mark.system, pytest.mark.waiting]

# Once the second shard has made its store, it waits in this weight until the gate is open.
PLUGIN = """\
import steinsim

@steinsim.weight
def gated(x):
    import os, pathlib, time

    is_second = os.environ.get("SLURM_ARRAY_TASK_ID") == "2"
    while is_second and os.path.exists("my store.zarr.shards/2-of-3.zarr/zarr.json"):
        if os.path.exists("open"):
            break
        pathlib.Path(f"held-{os.getppid()}").touch()
        time.sleep(0.2)
    return x**0.5
"""


@pytest.fixture
def slurm(start, tmp_path, monkeypatch):
    started = Slurm(start, tmp_path, monkeypatch)
    yield started
    started.stop()


@pytest.mark.early
def test_an_array_with_a_shard_that_is_killed_and_run_again(slurm, run):
    scripts = shutil.copytree(ROOT / "cluster", slurm.work / "my scripts")
    shard = scripts / "shard.sbatch"
    shard.write_text(shard.read_text().replace("--cpus-per-task=4", "--cpus-per-task=1"))
    (plugin := slurm.work / "my plugin.py").write_text(PLUGIN)
    keys = {"limit": None, "arl0": 50, "design_replications": 2000, "shift": [0, 1]}
    fields = study(chart="stein(gated)", mu0=[2, 3, 4], **keys)
    file, store = write_study(slurm.work / "my study.toml", fields), slurm.work / "my store.zarr"

    def submit():
        command = "bash", scripts / "job-array.sh", file, f"{store}/", "3", "--plugin", plugin
        return re.findall(r"job (\d+)", subprocess.check_output(command, text=True))

    def log_after(merge):
        eventually(lambda: not slurm.ask("squeue", "-h"))
        return unwrapped((slurm.work / f"steinsim-merge-{merge}.log").read_text())

    array, merge = submit()
    (held,) = eventually(lambda: [*slurm.work.glob("held-*")])
    coordinator = psutil.Process(int(held.name.removeprefix("held-")))
    assert "2/3" in coordinator.cmdline()
    assert len(coordinator.children()) == 1
    slurm.ask("scancel", "--signal=KILL", "--full", f"{array}_2")
    assert "The store is not complete. It lacks results for 2 cells." in log_after(merge)

    (slurm.work / "open").touch()
    array, merge = submit()
    assert "The store is complete." in log_after(merge)
    logs = [(slurm.work / f"steinsim-shard-{array}-{at}.log").read_text() for at in (1, 2, 3)]
    assert ["Nothing to compute" in log for log in logs] == [True, False, True]
    for job in (f"{array}_1", f"{array}_2", f"{array}_3", merge):
        assert "ExitCode=0:0" in slurm.ask("scontrol", "show", "job", job)
    assert steinsim.export(store) == steinsim.export(run(fields, plugin=plugin))
