"""What can be checked for Windows without it."""

import subprocess
import sys

import pytest

from tests.support import ROOT

COLLECT_WITHOUT_POSIX = """
import os, signal, sys
import distributed, numba, psutil, pytest  # these choose by the platform, not by what is there

for name in ("SIGKILL", "SIGSTOP", "SIGCONT", "SIGHUP", "SIGUSR1"):
    delattr(signal, name)
for name in ("geteuid", "killpg", "nice", "setsid", "setpgid", "getpriority", "mkfifo"):
    delattr(os, name)
sys.modules.update(dict.fromkeys(["fcntl", "grp", "pty", "pwd", "resource", "termios"]))
sys.exit(pytest.main(["--collect-only", "-q", "-s", "-p", "no:cacheprovider"]))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="takes Linux's own names away")
def test_the_code_and_the_tests_are_collected_without_what_windows_lacks():
    finished = subprocess.run(
        [sys.executable, "-c", COLLECT_WITHOUT_POSIX], cwd=ROOT, capture_output=True, text=True
    )
    assert finished.returncode == 0, finished.stdout[-3000:]
