"""The same sweep on a real Slurm, over TLS and into S3, all on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import steinsim
from tests.support import (
    ROOT,
    STEINSIM,
    cli,
    free_port,
    is_listening,
    listening_addresses,
    stored_replications,
    study,
    wait_for,
    write_study,
)

pytestmark = pytest.mark.system
SWEEP = study(
    {"replications": 2000},
    limit=None,
    arl0=370,
    design_replications=5000,
    chart=["ewma", "stein(root)"],
    shift=[0, 0.1],
    rho=[0, 0.5],
    tau=[1, 9],
)
SLURM_CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/none
CredType=cred/none
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation={folder}
SlurmdSpoolDir={folder}
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName={host} NodeAddr=127.0.0.1 CPUs=3 RealMemory=8000
PartitionName=test Nodes=ALL Default=YES State=UP
"""


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


@pytest.fixture
def slurm(start, tmp_path, monkeypatch):
    """A one-node Slurm, and the shipped cluster file cut down to it."""
    (folder := tmp_path / "slurm").mkdir()
    host, ports = socket.gethostname().partition(".")[0], (free_port(), free_port())
    (folder / "slurm.conf").write_text(
        SLURM_CONF.format(host=host, ports=ports, user=getpass.getuser(), folder=folder)
    )
    monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin")
    monkeypatch.chdir(tmp_path)
    daemons = start("slurmctld", "-D", "-c"), start("slurmd", "-D")
    wait_for(
        lambda: is_listening(ports[0]) and output_of("sinfo", "-h", "-o", "%t") == ["idle"], 90
    )
    assert all(listening_addresses(daemon.pid) == {"127.0.0.1"} for daemon in daemons)
    text = (
        (ROOT / "cluster/slurm.toml").read_text().replace("= 16", "= 1", 1).replace("= 16", "= 2")
    )
    (tmp_path / "slurm.toml").write_text(
        text.replace("32GB", "2GB").replace('# interface = "ib0"', 'interface = "lo"')
    )
    yield tmp_path / "slurm.toml"
    for job in output_of("squeue", "-h", "-o", "%i"):
        output_of("scancel", job)
    wait_for(lambda: not output_of("squeue", "-h"))


def test_slurm_with_a_job_cancelled_halfway(slurm, run, tmp_path):
    sweep = SWEEP | {"replications": 2_000_000}
    file, store = write_study(tmp_path / "my study.toml", sweep), tmp_path / "on slurm.zarr"
    (coordinator,) = output_of(
        "sbatch", "--parsable", ROOT / "cluster/coordinator.sbatch", file, store, slurm
    )

    def workers():
        return output_of("squeue", "-h", "-n", "steinsim", "-t", "running", "-o", "%i")

    wait_for(lambda: stored_replications(store) > 0.3 * 16 * 2_000_000 and len(workers()) == 2)
    assert listening_addresses(int(steinsim.status(store)["writer"].split()[1])) == {"127.0.0.1"}
    jobs = workers()
    output_of("scancel", jobs[0])
    assert not steinsim.status(store)["complete"]
    wait_for(lambda: set(workers()) - set(jobs))
    wait_for(lambda: not output_of("squeue", "-h"), 400)
    assert "ExitCode=0:0" in output_of("scontrol", "show", "job", coordinator)
    assert steinsim.export(store) == steinsim.export(run(sweep))


def test_a_refused_job_is_reported(slurm, tmp_path):
    slurm.write_text(slurm.read_text().replace('# queue = "normal"', 'queue = "nowhere"'))
    finished = cli(
        "run",
        write_study(tmp_path / "s.toml", SWEEP),
        "--store",
        "s",
        "--cluster",
        slurm,
        timeout=120,
    )
    assert finished.returncode == 2
    assert "invalid partition" in finished.stderr.lower()
    assert "Traceback" not in finished.stderr


def test_a_separate_scheduler_with_tls_and_a_worker_of_another_release(start, run, tmp_path):
    subprocess.run(
        ["sh", ROOT / "cluster/make-certificates.sh", tmp_path / "certificates"],
        check=True,
        capture_output=True,
    )
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    files = {"ca-file": "ca", "cert": "cert", "key": "key"}
    options = [f"--tls-{flag}={tmp_path}/certificates/{name}.pem" for flag, name in files.items()]
    options += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    start(*dask, "scheduler", *options, f"--port={port}")
    (tmp_path / "tls.toml").write_text(
        (ROOT / "cluster/tls.toml").read_text().replace("8786", str(port))
    )
    worker = [*dask, "worker", f"tls://127.0.0.1:{port}", *options, "--nthreads=1", "--no-nanny"]
    command = (
        "run",
        write_study(tmp_path / "s.toml", SWEEP),
        "--store",
        tmp_path / "tls.zarr",
        "--cluster",
    )

    release = (
        shutil.copytree(Path(steinsim.__file__).parent, tmp_path / "old" / "steinsim")
        / "release.py"
    )
    release.write_text(release.read_text().replace(steinsim.__version__, "0.0.1"))
    old = start(*worker, cwd=tmp_path / "old")
    wait_for(lambda: is_listening(port))
    refused = cli(*command, tmp_path / "tls.toml")
    assert (refused.returncode, "a worker has steinsim 0.0.1" in refused.stderr) == (2, True)
    old.terminate()
    old.wait()

    start(*worker, cwd=tmp_path)
    assert "cannot connect" in cli(*command, f"tls://127.0.0.1:{port}").stderr
    assert cli(*command, tmp_path / "tls.toml").returncode == 0
    assert steinsim.export(tmp_path / "tls.zarr") == steinsim.export(run(SWEEP))


def test_a_store_on_s3(start, run, client, tmp_path, monkeypatch):
    import s3fs

    port = free_port()
    start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port)
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "EC2_METADATA_DISABLED": "true",
        "DEFAULT_REGION": "eu-west-1",
    }
    for name, value in (
        settings | dict.fromkeys(("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"), "dummy")
    ).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    wait_for(lambda: is_listening(port))
    bucket = s3fs.S3FileSystem(skip_instance_cache=True)
    bucket.mkdir("studies", region_name="eu-west-1")
    bucket.pipe_file("studies/mine/thesis.tex", b"")
    for address, cause in (
        ("s3://studies/mine", "not a steinsim store"),
        ("s3://absent/s", "cannot write"),
    ):
        with pytest.raises(steinsim.StoreError, match=cause):
            steinsim.run(SWEEP, address, cluster=client)

    def second_writer(_):
        with pytest.raises(steinsim.StoreError, match="being written by"):
            steinsim.merge([local], store)

    store, local = "s3://studies/sweep.zarr", run(SWEEP)
    part = {
        "grids": {"g": SWEEP["grids"]["g"] | {"shift": 0.1, "chart": "stein(root)"}},
        "replications": 50,
    }
    steinsim.run(part, store, cluster=client, on_event=second_writer)
    subprocess.run(
        [
            *STEINSIM,
            "run",
            write_study(tmp_path / "s.toml", SWEEP),
            "--store",
            store,
            "--workers=1",
        ],
        check=True,
    )
    assert steinsim.run(SWEEP, store, cluster=client)["tasks"] == 0
    steinsim.merge([store], tmp_path / "copy")
    assert steinsim.export(store) == steinsim.export(tmp_path / "copy") == steinsim.export(local)
