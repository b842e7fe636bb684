"""What the explorer answers its page."""

import base64
import shlex
import xml.etree.ElementTree as ET

import pytest
from typer.testing import CliRunner

import steinsim
from steinsim.analysis.explorer import contents
from steinsim.analysis.explorer.answers import Explorer
from steinsim.cli.main import app
from steinsim.display.tables.rounding import rounded
from tests.support import study

PROFILE = {"kind": "profile", "x": "shift", "y": "chart", "mu0": "5", "show": "table"}


def test_the_last_pick_wins_though_its_menu_was_stale(rich_store):
    def after(*picks):
        choices = Explorer(rich_store).view(PROFILE, picks)["choices"]
        return [choices.get(key) for key in ("x", "y", "by", "mu0")]

    assert after(("x", "mu0"), ("y", "mu0")) == ["chart", "mu0", None, None]
    assert after(("by", "tau"), ("mu0", "77")) == ["shift", "chart", "tau", "2"]
    assert after(("by", "tau"), ("kind", "ced")) == ["tau", "chart", None, "5"]
    assert after(("by", "shift"))[2] == "shift"
    assert after(("by", "mu0"), ("by", "")) == ["shift", "chart", None, "5"]


def test_the_table_has_the_cells_in_view(rich_store, monkeypatch):
    explorer = Explorer(rich_store)
    (block,) = explorer.view(PROFILE | {"process": "poi"})["blocks"]
    cell = steinsim.select(
        steinsim.open_store(rich_store), mu0=5, process="poi", tau=1, shift=0.5, chart="ewma"
    )
    columns, *rows = (
        ["".join(entry.itertext()) for entry in row] for row in ET.fromstring(block).iter("tr")
    )
    (text,) = (row[columns.index("ewma")] for row in rows if row[0] == "0.5")
    assert text.lstrip("*=") == rounded(cell.arl.item(), cell.se.item())
    for kind in ("heatmap", "best", "ced", "diagnosis", "distribution"):
        assert explorer.view({"kind": kind, "by": "mu0", "show": "table"})["blocks"]
    monkeypatch.setattr(contents, "MAX_TABLE_CELLS", 3)
    assert "CSV" in explorer.view(PROFILE)["notes"][0]


@pytest.mark.slow
def test_the_command_draws_the_view(rich_store, run, tmp_path):
    keys = {"limit": None, "arl0": 20, "design_replications": 2000, "sample_runs": 400}
    axes = {"phase1": [30, "inf"], "mu0": [2, 3], "title": "It's 5% & $x$"}
    sampled = run(study({"samples": 10}, **keys, **axes), "Phase I's.zarr")
    drifting = run(study({"budget": 10**5}, drift=[0, 0.01, 0.1], rho=[0, 0.5]))
    cases = [
        (rich_store, {"kind": "profile", "x": "index", "family": "good", "by": "mu0"}),
        (rich_store, {"kind": "heatmap", "quantity": "median", "mu0": "5", "tau": "inf"}),
        (rich_store, {"kind": "best", "x": "tau", "y": "process", "shift": "-2"}),
        (rich_store, {"kind": "ced", "process": "nb(index=1.5)", "shift": "0.5"}),
        (rich_store, {"kind": "diagnosis", "y": "shift", "by": "tau"}),
        (rich_store, {"kind": "distribution", "y": "mu0", "chart": "ewma+stein(linear)"}),
        (sampled, {"kind": "phase1", "quantity": "below_target"}),
        (drifting, {"kind": "profile", "x": "drift", "by": "rho"}),
    ]
    for store, choices in cases:
        explorer = Explorer(store)
        answer = explorer.view(choices)
        assert choices.items() <= answer["choices"].items()
        assert explorer.view(choices | {"show": "table"})["blocks"]
        _, *arguments = shlex.split(answer["command"])
        arguments[arguments.index("--out") + 1] = str(tmp_path / "drawn.png")
        assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
        shown = base64.b64decode(explorer.file(answer["choices"], "png")["base64"])
        assert shown == (tmp_path / "drawn.png").read_bytes(), answer["command"]
