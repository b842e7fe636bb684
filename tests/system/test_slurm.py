"""Sweeps on a real Slurm, with jobs of two cores. These tests mostly wait."""

import os
import signal
import subprocess
import time

import psutil
import pytest

import steinsim
from tests.access import assert_only_the_key_gives_access, listeners
from tests.support import (
    ROOT,
    STEINSIM,
    cli,
    stored_replications,
    unwrapped,
    write_study,
)
from tests.system.slurm import SLURM_CONF, GatedRun, Slurm, eventually
from tests.system.sweeps import SWEEP

pytestmark = [pytest.mark.system, pytest.mark.waiting]


@pytest.fixture
def slurm(start, tmp_path, monkeypatch, request):
    started = Slurm(start, tmp_path, monkeypatch, **getattr(request, "param", {}))
    yield started
    started.stop()


def directive(text):
    return '# directives = ["--constraint=avx2"]', f'directives = ["{text}"]'


def job_process(slurm, job):
    """The batch script of a running job."""
    (script,) = (
        process
        for process in psutil.process_iter(["cmdline"])
        if str(slurm.work.parent / f"slurm/job{int(job):05}/slurm_script")
        in (process.info["cmdline"] or ())
    )
    return script


def test_without_tls(slurm, run):
    sweep = GatedRun(slurm, slurm.cluster_file(("# tls = false", "tls = false")))
    sweep.wait_until(sweep.holders)
    (script,) = slurm.work.glob(".steinsim-*/*.sh")
    assert "tcp://127.0.0.1:" in script.read_text()
    assert not [*slurm.work.rglob("*.pem")]
    sweep.assert_finishes_like_a_local_run(run)


@pytest.mark.early
def test_workers_retire_at_the_walltime_and_are_replaced(slurm, run):
    sweep = GatedRun(slurm, slurm.cluster_file(("01:00:00", "00:02:00")))
    sweep.wait_until(lambda: len(sweep.holders()) == 2)
    assert slurm.jobs("completed") == sweep.holders()[:1]
    sweep.assert_finishes_like_a_local_run(run)


def test_certificates_an_interface_and_folders_of_ones_own(slurm, run):
    script = ROOT / "cluster/make-certificates.sh"
    subprocess.run(["sh", script, "certificates"], check=True, capture_output=True)
    tls = [(f"# {key}", key) for key in ("[tls]", "ca_file", "cert =", "key =", "log_directory")]
    file = slurm.cluster_file(
        *tls,
        ('host = "127.0.0.1"', ""),
        ('# interface = "ib0"', 'interface = "lo"\nlocal_directory = "scratch"'),
    )
    sweep = GatedRun(slurm, file)
    (job,) = sweep.wait_until(sweep.holders)
    addresses = listeners(sweep.process.pid, job_process(slurm, job).pid)
    assert {address.ip for address in addresses} == {"127.0.0.1"}
    assert [*slurm.work.rglob("key.pem")] == [slurm.work / "certificates/key.pem"]
    assert [*slurm.work.glob("scratch/steinsim-*")]
    sweep.assert_finishes_like_a_local_run(run)
    assert "tls://127.0.0.1:" in (slurm.work / f"logs/steinsim-{job}.err").read_text()


@pytest.mark.early
def test_one_job_for_one_task_outlasts_the_queue_an_idle_worker_and_a_mute_slurm(slurm, run):
    sweep = GatedRun(slurm, slurm.cluster_file(directive("--begin=now+65")))
    sweep.wait_for_notice("jobs: 1 queued, 0 running (waiting: BeginTime)")
    (job,) = sweep.wait_until(sweep.holders)
    began = time.monotonic()
    sweep.wait_for_notice("jobs: 0 queued, 1 running")
    slurm.controller.send_signal(signal.SIGSTOP)
    try:
        sweep.wait_for_notice("the jobs cannot be listed, and are kept")
    finally:
        slurm.controller.send_signal(signal.SIGCONT)
    sweep.wait_until(lambda: time.monotonic() - began > 45)
    assert slurm.jobs("running") == [job]
    sweep.assert_finishes_like_a_local_run(run)
    assert slurm.jobs("all") == [job]


def test_jobs_do_not_outlive_a_killed_coordinator(slurm):
    sweep = GatedRun(slurm, slurm.cluster_file())
    sweep.wait_until(sweep.holders)
    sweep.process.kill()
    eventually(lambda: not slurm.jobs())


@pytest.mark.early
def test_cancelled_jobs_are_replaced_under_a_coordinator_that_is_a_job(slurm, run):
    sweep = SWEEP | {"replications": 1_000_000}
    file = write_study(slurm.work / "my study.toml", sweep)
    store = slurm.work / "on slurm.zarr"
    script = ROOT / "cluster/coordinator.sbatch"
    (coordinator,) = slurm.ask(
        "sbatch", "--parsable", "--output=log", script, file, store, slurm.cluster_file()
    )
    eventually(lambda: stored_replications(store))
    pids = [job_process(slurm, job).pid for job in slurm.jobs("running")]
    assert {address.ip for address in listeners(*pids)} == {"127.0.0.1"}
    slurm.ask("scancel", "--name=steinsim")
    cancelled = slurm.jobs("all")
    assert not steinsim.status(store)["complete"]
    eventually(lambda: not slurm.ask("squeue", "-h"), 400)
    log = (slurm.work / "log").read_text()
    assert "ExitCode=0:0" in slurm.ask("scontrol", "show", "job", coordinator), log
    assert "queued, 2 running" in log
    assert "Traceback" not in log
    assert len(slurm.jobs("all")) > len(cancelled)
    slurm.assert_nothing_is_left()
    assert steinsim.export(store) == steinsim.export(run(sweep))


def test_an_idle_job_is_released_and_the_busy_one_keeps_others_out(slurm, run, monkeypatch):
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", "/dev/null/unusable")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION", "True")
    sweep = GatedRun(slurm, slurm.cluster_file(), held=1, free=3)
    sweep.wait_for_notice("jobs: 0 queued, 2 running")
    (busy,) = sweep.wait_until(sweep.holders)
    sweep.wait_until(lambda: slurm.jobs() == [busy])

    addresses = listeners(sweep.process.pid, job_process(slurm, busy).pid)
    (key,) = slurm.work.glob(".steinsim-*/key.pem")
    # The scheduler, two workers and their nannies.
    assert_only_the_key_gives_access(addresses, key, servers=5)
    sweep.assert_finishes_like_a_local_run(run)
    assert sweep.holders() == [busy]


@pytest.mark.parametrize("slurm", [{"submit_limit": 2}], indirect=True)
def test_a_submit_limit(slurm, run):
    others = [slurm.ask("sbatch", "--parsable", "--hold", "--wrap=true")[0] for _ in range(2)]
    sweep = GatedRun(slurm, slurm.cluster_file(), held=8)
    sweep.wait_for_notice("job submit limit")
    for count, other in enumerate(others, 1):
        slurm.ask("scancel", other)
        sweep.wait_for_notice(f"jobs: 0 queued, {count} running")
    sweep.assert_finishes_like_a_local_run(run)
    assert len(slurm.jobs("all")) == 2


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('python = "/bin/false"', "no output. Check that python = '/bin/false' works"),
        (
            'python = "/no/python"\nshared_directory = "100%j"',
            "/no/python: No such file or directory",
        ),
        ('python = "/no/python"\nlog_directory = "logs"', "/no/python: No such file or directory"),
        ('queue = "nowhere"', "invalid partition"),
    ],
    ids=["silent", "no logs", "logs", "refused"],
)
def test_jobs_that_cannot_start_end_the_run_with_their_cause(slurm, keys, cause):
    file = slurm.cluster_file(('# queue = "normal"', keys))
    study = write_study(slurm.work / "s.toml", SWEEP)
    finished = cli("run", study, "--store", "s", "--cluster", file, timeout=300)
    assert finished.returncode == 2
    assert cause in unwrapped(finished.stderr.partition("\nerror: ")[2])
    assert "Traceback" not in finished.stderr
    slurm.assert_nothing_is_left()


@pytest.mark.parametrize(
    ("memory", "variable", "asked"),
    [
        ('memory = "32GB"', "SBATCH_MEM_PER_CPU", "MinMemoryNode=30G"),
        ('memory_per_core = "1GiB"', "SBATCH_MEM_PER_NODE", "MinMemoryCPU=1G"),
        ("", "SBATCH_MEM_PER_CPU", "MinMemoryCPU=77M"),
    ],
    ids=["job", "core", "none"],
)
def test_the_file_overrides_inherited_variables_and_the_others_hold(
    slurm, monkeypatch, memory, variable, asked
):
    inherited = {
        variable: "77",
        "SBATCH_TIMELIMIT": "5",
        "SBATCH_JOB_NAME": "other",
        "SBATCH_PARTITION": "nowhere",
        "SBATCH_ACCOUNT": "site",
        "SBATCH_ARRAY_INX": "1-3",
        "SBATCH_WAIT": "1",
        "SLURM_MEM_PER_GPU": "5",
    }
    for name, value in inherited.items():
        monkeypatch.setenv(name, value)
    file = slurm.cluster_file(
        ('memory = "32GB"', memory),
        ('# queue = "normal"', 'prologue = ["env >environment"]'),
        directive("-p test --comment='a b' # why"),
    )
    sweep = GatedRun(slurm, file)
    (job,) = sweep.wait_until(sweep.holders)
    expected = {asked, "TimeLimit=01:00:00", "JobName=steinsim", "Account=site", "Comment=a", "b"}
    assert expected <= set(slurm.ask("scontrol", "show", "job", job))
    assert slurm.jobs("all") == [job]
    assert "SLURM_MEM_PER_GPU" not in (slurm.work / "environment").read_text()


@pytest.fixture
def failing_starts(tmp_path, monkeypatch):
    """The node's prolog fails for job 1, and a job that ends with status 9 is held."""
    prolog = tmp_path / "prolog"
    prolog.write_text("#!/bin/sh\n[ $SLURM_JOB_ID != 1 ]\n")
    prolog.chmod(0o755)
    settings = f"{SLURM_CONF}Prolog={prolog}\nRequeueExitHold=9\n"
    monkeypatch.setattr("tests.system.slurm.SLURM_CONF", settings)


def test_jobs_that_are_held_after_failed_starts_are_replaced(failing_starts, slurm, run):
    prologue = 'prologue = ["[ $SLURM_JOB_ID != 2 ] || exit 9"]'
    sweep = GatedRun(slurm, slurm.cluster_file(('# queue = "normal"', prologue)))
    sweep.wait_for_notice("job 1 ended")
    slurm.ask("scontrol", "update", "NodeName=ALL", "State=RESUME")  # the failure drained it
    assert sweep.wait_until(sweep.holders) == ["3"]
    sweep.assert_finishes_like_a_local_run(run)


@pytest.fixture
def refusals(tmp_path, monkeypatch):
    """Slurm refuses every job as a QOS would. Gives a file with a letter for each refusal."""
    plugin = f"""
        function slurm_job_submit()
            local file = io.open("{tmp_path}/refusals", "a")
            file:write("x")
            file:close()
            slurm.log_user("QOSMaxWallDurationPerJobLimit")
            return 2050  -- ESLURM_ACCOUNTING_POLICY
        end
        function slurm_job_modify() return slurm.SUCCESS end
    """
    monkeypatch.setattr("tests.system.slurm.SUBMIT_PLUGIN", plugin)
    return tmp_path / "refusals"


def test_a_lasting_qos_refusal_ends_the_run_after_three_tries(refusals, slurm):
    study = write_study(slurm.work / "s.toml", SWEEP)
    finished = cli("run", study, "--store", "s", "--cluster", slurm.cluster_file(), timeout=300)
    error = unwrapped(finished.stderr.partition("\nerror: ")[2])
    assert "QOSMaxWallDurationPerJobLimit" in error
    assert "job submit limit" in error
    assert refusals.read_text() == "xxx"


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_cancels_the_jobs(slurm, name):
    file = slurm.cluster_file(directive("--begin=now+1hour"))
    study = write_study(slurm.work / "s.toml", SWEEP)
    command = *STEINSIM, "run", study, "--store", "s", "--cluster", file
    process = slurm.start("env", "--default-signal", *command, process_group=0)  # undoes nohup
    eventually(slurm.jobs)
    number = signal.Signals[name]
    os.killpg(process.pid, number)
    assert process.wait(120) in (128 + number, -number)
    slurm.assert_nothing_is_left()
