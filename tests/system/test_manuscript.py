"""The example manuscript, made by the commands that the manual gives."""

import os
import re
import shutil
import subprocess
import sysconfig

import pytest

import steinsim
from steinsim.display.tables.rounding import with_error
from tests.support import ROOT

pytestmark = pytest.mark.system


def test_the_manuscript_compiles_and_has_the_stores_numbers(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "manuscript", tmp_path / "manuscript")
    page = (ROOT / "docs" / "tables.md").read_text(encoding="utf-8")
    commands = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)[-1]
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    subprocess.run(
        ["bash", "-ec", commands], cwd=folder, env=os.environ | {"PATH": path}, check=True
    )

    log = (folder / "manuscript.log").read_text(encoding="latin-1")
    assert re.findall(r".*(?:Overfull|Warning|Missing character).*", log) == []
    pdf = folder / "manuscript.pdf"
    text = subprocess.check_output(["pdftotext", "-layout", pdf, "-"], encoding="utf-8")
    assert "mean shift" in text  # the figure's text is text
    printed = [" ± ".join(pair) for pair in re.findall(r"([\d.]+) +\(([\d.]+)\)", text)]

    grid = steinsim.open_store(folder / "study.zarr").compute()
    first = steinsim.select(grid, tau=1).transpose("process", "shift", "chart", ...)
    earl, rmi = steinsim.expected_arl(grid), steinsim.relative_mean_index(grid)
    assert printed == [
        with_error(*pair)
        for values, errors in ((first.arl, first.se), (earl.earl, earl.se), (rmi.rmi, rmi.se))
        for pair in zip(values.values.ravel(), errors.values.ravel(), strict=True)
    ]
