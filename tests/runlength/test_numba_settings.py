"""numba's settings and its disk cache, as other processes meet them."""

import os
import subprocess
import sys

import pytest

import steinsim
from tests.support import cli, study, write_study


def test_a_disabled_compiler_is_named():
    arguments = "arl", "--model", "poi(mu=2)", "--chart", "ewma", "--limit", 0.877
    done = cli(*arguments, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 2
    assert done.stderr.startswith("error: NUMBA_DISABLE_JIT is set")


@pytest.mark.slow
def test_a_worker_without_a_compiler_stores_no_verdict(tmp_path):
    file = write_study(tmp_path / "study.toml", study(limit=None, arl0=50))
    store = tmp_path / "store.zarr"
    done = cli("run", file, "--store", store, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 2
    assert "error: NUMBA_DISABLE_JIT is set" in done.stderr
    assert "Traceback" not in done.stderr
    assert not steinsim.status(store)["complete"]


@pytest.mark.slow
def test_processors_share_no_file_of_the_cache(tmp_path):
    script, cache = tmp_path / "double.py", tmp_path / "cache"
    script.write_text(
        "from steinsim.runlength.jit.config import Kernel\n"
        "@Kernel\n"
        "def double(x):\n"
        "    return 2 * x\n"
        "assert double(4) == 8\n"
    )

    def files_after(**settings):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | settings
        subprocess.run([sys.executable, script], env=environment, check=True)
        return {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}

    first = files_after()
    assert sorted(path.suffix for path in first) == [".nbc", ".nbi"]
    both = files_after(NUMBA_CPU_NAME="generic")
    assert len(both) == 4
    assert first.items() <= both.items()
    assert files_after() == both


@pytest.mark.slow
def test_blocks_are_kept_on_disk_and_a_damaged_one_is_made_anew(tmp_path):
    scheme = "--chart", "ewma + stein(linear)", "--limit", 0.9, "--limit", 0.5

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        done = cli("arl", "--model", "poi(mu=2)", *scheme, "--json", env=environment)
        assert done.returncode == 0, done.stderr
        return done.stdout, {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.o")}

    first = result, files = run()
    assert len(files) == 2
    assert run() == first

    torn, misnamed = files
    sound = [path.read_bytes() for path in files]
    torn.write_bytes(sound[0][:200])
    misnamed.write_bytes(sound[0])
    assert run()[0] == result
    assert [path.read_bytes() for path in files] == sound

    torn.unlink()
    torn.mkdir()
    assert run()[0] == result
