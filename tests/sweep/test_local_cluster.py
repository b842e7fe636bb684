"""Who can use a local cluster, and the surroundings in which it starts."""

import os
import signal
import subprocess
import sys

import dask
import psutil
import pytest

import steinsim
from steinsim.sweep.cluster.tls import security
from tests.access import answers, assert_only_the_key_gives_access, http_statuses, listeners
from tests.support import STEINSIM, stored_replications, study, wait_for, write_study

REQUIRE_ENCRYPTION = "distributed.comm.require-encryption"
ENDLESS = study({"replications": 10**8}, limit=0.877)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX processes and modes")


@pytest.fixture
def start_run(tmp_path):
    """Start a real `steinsim run`, with its own folder for temporary files and its own group."""
    (tmp_path / "tmp").mkdir()
    started = []

    def start(*flags, **environment):
        file = write_study(tmp_path / "s.toml", ENDLESS)
        process = subprocess.Popen(
            [*STEINSIM, "run", file, "--store", tmp_path / "store", "--workers=1", *flags],
            env=os.environ | {"TMPDIR": str(tmp_path / "tmp")} | environment,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
        )
        started.append(process)
        wait_for(lambda: stored_replications(tmp_path / "store") or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        return process

    yield start
    for process in started:
        with process:
            process.kill()


@posix
@pytest.mark.slow
def test_a_local_cluster_is_private_whatever_dasks_settings(start_run, tmp_path):
    process = start_run(
        DASK_TEMPORARY_DIRECTORY=os.path.join(os.devnull, "unusable"),
        DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION="True",
    )
    (key,) = tmp_path.glob("tmp/*/key.pem")
    assert_only_the_key_gives_access(listeners(process.pid), key, servers=2)

    (worker,) = psutil.Process(process.pid).children()
    assert os.getsid(worker.pid) == os.getsid(process.pid), "Linux applies nice within a session"
    assert os.getpgid(worker.pid) != process.pid, "Ctrl-C goes to the coordinator's group"
    os.killpg(process.pid, signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 128 + signal.SIGINT
    assert [*tmp_path.glob("tmp/*")] == []


@posix
@pytest.mark.slow
def test_a_killed_coordinator_leaves_no_key(start_run, tmp_path):
    process = start_run()
    (key,) = tmp_path.glob("tmp/*/key.pem")
    process.kill()
    wait_for(lambda: not key.exists())


@posix
@pytest.mark.slow
def test_tls_can_be_turned_off(start_run, tmp_path):
    ports = [address.port for address in listeners(start_run("--no-tls").pid)]
    dask_ports = [port for port in ports if not http_statuses(port)]
    assert [answers(port, "tcp", security(None), 60) for port in dask_ports] == [True, True]
    assert [*tmp_path.rglob("*.pem")] == []


@pytest.mark.parametrize("choice", [{"tls": False}, {"cluster": "tcp://127.0.0.1:1"}])
def test_dasks_demand_for_encryption_is_named(tmp_path, choice):
    with (
        dask.config.set({REQUIRE_ENCRYPTION: True}),
        pytest.raises(steinsim.ClusterError, match=REQUIRE_ENCRYPTION),
    ):
        steinsim.run(study(), tmp_path / "store", **choice)
