"""Installed copies, in environments made from nothing."""

import email
import os
import re
import subprocess
import sys
import zipfile

import pytest

import steinsim
from steinsim._utils import bundled
from tests.support import ROOT, files_in, study, unwrapped, write_study

pytestmark = pytest.mark.system
PIP = sys.executable, "-m", "pip"
OURS_ONLY = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}


def output_of(*command, **options):
    done = subprocess.run(
        [*map(str, command)],
        capture_output=True,
        encoding="utf-8",
        **{"env": OURS_ONLY, "timeout": 900} | options,
    )
    assert done.returncode == 0, f"{command}\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
    return done.stdout


def readme_commands():
    """But for those that install or test a checkout, which .ci/run takes from there."""
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    blocks = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S)).replace("\\\n", " ")
    commands = [each.removeprefix(".venv/bin/") for each in re.split(r"\n| && ", blocks) if each]
    return [each for each in commands if not re.match(r"python3 -m venv|pip install|pytest", each)]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """By way of the source archive, so that it is whole too."""
    folder = tmp_path_factory.mktemp("dist")
    output_of(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    (wheel,) = folder.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    tops = {name.split("/")[0] for name in names}
    assert tops == {"steinsim", f"steinsim-{steinsim.__version__}.dist-info"}
    assert "steinsim/py.typed" in names
    return wheel


def what_it_installs(wheel):
    """Its files by name only, as a checkout may have edits that git has not yet been given."""
    with zipfile.ZipFile(wheel) as files:
        about = f"steinsim-{steinsim.__version__}.dist-info"
        headers = email.message_from_bytes(files.read(f"{about}/METADATA")).items()
        return sorted(files.namelist()), headers, files.read(f"{about}/entry_points.txt")


def follow_the_readme(environment, folder, cache):
    path = os.pathsep.join([str(environment / "bin"), os.defpath])
    options = {"cwd": folder, "env": OURS_ONLY | {"PATH": path, "NUMBA_CACHE_DIR": str(cache)}}
    where = output_of("python", "-c", "import steinsim; print(steinsim.__file__)", **options)
    assert where.startswith(str(environment))
    printed = ""
    for command in readme_commands():
        few = command.replace("steinsim reproduce", "steinsim reproduce --replications 1000")
        printed += output_of("bash", "-e", "-o", "pipefail", "-c", few, **options)
    assert "400 of 400" in unwrapped(printed)
    assert max(map(len, printed.splitlines())) <= 80
    assert (folder / "results/report.html").exists()
    copies = files_in(folder)
    for name in output_of("git", "ls-files", *bundled.FOLDERS, cwd=ROOT).splitlines():
        assert copies[folder / name] == (ROOT / name).read_bytes(), name


def test_an_installed_wheel_follows_the_readme(wheel, tmp_path):
    assert {"steinsim reproduce", "steinsim examples ."} < set(readme_commands())
    output_of(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    output_of(*PIP, "--python", tmp_path / "env/bin/python", "install", "--no-compile", wheel)
    (empty := tmp_path / "empty").mkdir()
    follow_the_readme(tmp_path / "env", empty, tmp_path / "numba")


def test_git_gives_the_same_wheel(wheel, tmp_path):
    output_of(*PIP, "wheel", "--no-deps", "--wheel-dir", tmp_path, f"git+{ROOT.as_uri()}")
    assert what_it_installs(tmp_path / wheel.name) == what_it_installs(wheel)


def test_a_study_runs_with_every_library_at_its_lower_bound(run, tmp_path):
    uv, python = (sys.executable, "-m", "uv"), tmp_path / "env/bin/python"
    output_of(*uv, "venv", "--python", sys.executable, tmp_path / "env")
    oldest = (
        "--resolution=lowest-direct",
        "--refresh-package=steinsim",
        f"{ROOT}[azure,cluster,gcs,s3]",
    )
    output_of(*uv, "pip", "install", "--python", python, *oldest)
    fields = study(limit=None, arl0=50, design_replications=2000, shift=[0, 1], tau=[1, 5])
    file, store = write_study(tmp_path / "study.toml", fields), tmp_path / "oldest.zarr"
    command = python, "-m", "steinsim"
    output_of(*command, "run", file, "--store", store, "--workers=1", cwd=tmp_path)
    output_of(*command, "report", store, "--out", tmp_path / "report.html", cwd=tmp_path)
    assert output_of(*command, "export", store, cwd=tmp_path) == steinsim.export(run(fields))
