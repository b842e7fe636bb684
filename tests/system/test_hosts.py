"""A sweep over separate hosts: network namespaces on a bridge, with no way to anything else."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT
from tests.system.slurm import GatedRun, Slurm, eventually

pytestmark = [pytest.mark.system, pytest.mark.waiting]
LOGIN = "10.0.0.100"
PORT = 8786


def on(host, *commands):
    for command in commands:
        subprocess.run([*host, *command.split()], check=True)


@pytest.fixture
def hosts(start):
    """Prefixes that run a command on the login node and on three others, wired to its bridge."""
    if os.geteuid():
        pytest.skip("only root can make network namespaces")

    def new_host():
        holder = start("unshare", "--net", "sleep", "3600")
        namespace = f"/proc/{holder.pid}/ns/net"
        eventually(lambda: os.readlink(namespace) != os.readlink("/proc/self/ns/net"))
        host = "nsenter", f"--net={namespace}"
        on(host, "ip link set lo up")
        return holder.pid, host

    _, login = new_host()
    on(login, "ip link add lan type bridge", f"ip address add {LOGIN}/24 dev lan")
    on(login, "ip link set lan up")
    others = []
    for number in (1, 2, 3):
        pid, host = new_host()
        on(login, f"ip link add wire{number} type veth peer name eth0 netns {pid}")
        on(login, f"ip link set wire{number} master lan up")
        on(host, f"ip address add 10.0.0.{number}/24 dev eth0", "ip link set eth0 up")
        others.append(host)
    return login, *others


@pytest.fixture
def slurm(hosts, start, tmp_path, monkeypatch):
    started = Slurm(start, tmp_path, monkeypatch, inside=hosts[0])
    yield started
    started.stop()


def test_a_host_is_cut_off_in_the_middle_of_a_task(hosts, slurm, run, tmp_path):
    login, first, second, stranger = hosts
    python = tmp_path / "python"  # job 1 runs on the first host, and the others on the second
    python.write_text(
        f"#!/bin/sh\n[ $SLURM_JOB_ID = 1 ] && host={first[1]} || host={second[1]}\n"
        f'exec nsenter $host {sys.executable} "$@"\n'
    )
    python.chmod(0o755)
    file = slurm.cluster_file(
        ('# queue = "normal"', f'python = "{python}"'),
        ("[scheduler]", f"[scheduler]\nport = {PORT}"),
        host=LOGIN,
    )
    sweep = GatedRun(slurm, file, held=4)
    sweep.wait_until(lambda: sweep.holders() == ["1", "2"])

    (key,) = slurm.work.glob(".steinsim-*/key.pem")
    knock = subprocess.run(
        [*stranger, sys.executable, "-m", "tests.system.knock", f"{LOGIN}:{PORT}", key],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert knock.stdout.splitlines() == [
        "plain: turned away",
        "another key: turned away",
        "the key: workers on 10.0.0.1 10.0.0.2",
    ], knock.stderr

    on(login, "ip link set wire1 nomaster")  # packets vanish, and neither end is told
    sweep.assert_finishes_like_a_local_run(run)
