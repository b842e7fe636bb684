"""Reading the batch systems' answers. Scripts stand in for their commands."""

import os
import sys
from pathlib import Path

import pytest

from steinsim.sweep.cluster.batch import systems
from steinsim.sweep.cluster.batch.systems import CommandFailed, GridEngine, Pbs, Slurm, State

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the commands are shell scripts")


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Install a command. Gives the file that records its arguments."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def install(name, out="", err="", then="exit 0"):
        (tmp_path / f"{name}.out").write_text(out)
        (tmp_path / f"{name}.err").write_text(err)
        (tmp_path / name).write_text(
            f'#!/bin/sh\necho "$@" >"$0.args"\ncat "$0.out"\ncat "$0.err" >&2\n{then}\n'
        )
        (tmp_path / name).chmod(0o755)
        return tmp_path / f"{name}.args"

    return install


def states(system, *ids):
    return {job: listed.state for job, listed in system.listing(ids).items()}


@pytest.mark.parametrize(
    ("system", "answer", "job"),
    [
        (Slurm, "Welcome to cluster 2\n--> 14 days left\nSubmitted batch job 77\n", "77"),
        (Slurm, "77\n", "77"),
        (Pbs, "Project 5 has 100 hours\n77.pbs01.site.org\n", "77.pbs01.site.org"),
        (GridEngine, 'Your job 77 ("steinsim") has been submitted\n', "77"),
    ],
)
def test_the_id_of_a_new_job(command, system, answer, job):
    command(system.submit_command, answer)
    assert system().submit(Path("job.sh"), None) == job


def test_a_job_on_another_slurm_cluster_is_followed_there(command, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "hides-our-jobs")
    command("sbatch", "Submitted batch job 7 on cluster big\n")
    answer = "CLUSTER: big\n7|PENDING|launch failed requeued held|/a|b/job1.sh\n"
    listed = command("squeue", answer, then='test -z "$SQUEUE_PARTITION"')
    cancelled = command("scancel")
    slurm = Slurm()
    job = slurm.submit(Path("job1.sh"), None)
    assert slurm.listing([job]) == {
        "7": (State.STUCK, "launch failed requeued held", "/a|b/job1.sh")
    }
    slurm.cancel([job])
    assert "--clusters=big" in listed.read_text()
    assert cancelled.read_text() == "--clusters=big 7\n"


def test_a_pbs_listing(command):
    table = (
        "Job id            Name      User  Time Use S Queue\n"
        "----------------  --------  ----  -------- - -----\n"
        "1.a-long-serv*    steinsim  me    00:01:02 R workq\n"
        "2.a-long-serv*    steinsim  me           0 Q workq \n"
        "3.a-long-serv*    steinsim  me    00:01:02 C workq\n"
    )
    gone = (
        "qstat: 4.a-long-server Job has finished, use -x or -H to obtain historical information\n"
        "qstat: Unknown Job Id 5.a-long-server\n"
    )
    command("qstat", table, gone, then="exit 153")
    found = states(Pbs(), *(f"{number}.a-long-server" for number in range(1, 6)))
    assert list(found.values()) == [State.RUNNING, State.QUEUED, *[State.ENDED] * 3]


def test_a_grid_engine_listing(command):
    rows = [
        f"  {job} 0.55500 steinsim   me    {letters:5} 01/02/2026 10:00:00 all.q@n1   16\n"
        for job, letters in enumerate(["r", "qw", "hqw", "Eqw"], 1)
    ]
    command("qstat", "job-ID  prior  name  user  state  submit/start at\n-----\n" + "".join(rows))
    found = states(GridEngine(), "1", "2", "3", "4", "5")
    assert found == {"1": State.RUNNING, "2": State.QUEUED, "3": State.QUEUED, "4": State.STUCK}


@pytest.mark.parametrize("system", [Slurm, Pbs, GridEngine])
def test_a_failed_listing_is_not_an_empty_one(command, system):
    for name in ("squeue", "qstat"):
        command(name, err="cannot connect to server 1 (errno=111)", then="exit 1")
    with pytest.raises(CommandFailed, match="cannot connect to server"):
        system().listing(["1"])


def test_a_command_that_hangs_is_ended(command, monkeypatch):
    monkeypatch.setattr(systems, "HURRIED_SECONDS", 0.3)
    command("squeue", then="sleep 3600")
    slurm = Slurm()
    slurm.hurry.set()
    with pytest.raises(CommandFailed, match="squeue timed out"):
        slurm.listing(["1"])
