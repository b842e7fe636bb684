import inspect
import json
import subprocess
import sys

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import steinsim
from steinsim.cli.main import app
from steinsim.paper import comparison
from tests.imports import imported
from tests.support import ROOT, STEINSIM, cli, study, unwrapped, write_study

COAL = ROOT / "examples" / "coal.csv"
CELL = ["--model", "poi(mu=2)", "--chart", "ewma"]


def invoke(*arguments, code=0):
    result = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.stdout


def as_json(*arguments):
    return json.loads(invoke(*arguments, "--json"), parse_constant=pytest.fail)


def test_help_imports_nothing_heavy():
    finished = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "steinsim", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in finished.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "dask", "distributed", "xarray", "numpy"}


def test_the_public_names_exist_and_are_documented():
    assert {name for names in steinsim._MODULES.values() for name in names} < set(steinsim.__all__)
    manual = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    for name in set(steinsim.__all__) - {"__version__"}:
        assert getattr(steinsim, name).__doc__
        assert f"`{name}" in manual


def test_the_defaults_of_commands_are_those_of_their_functions():
    compared = 0
    for name, command in get_command(app).commands.items():
        parameters = inspect.signature(getattr(steinsim, name.replace("-", "_"))).parameters
        for option in command.params:
            default = parameters[option.name].default if option.name in parameters else None
            if isinstance(default, int | float) and option.default is not None:
                assert float(option.default) == default, (name, option.name)
                compared += 1
    assert compared > 25


def test_arl():
    found = as_json(
        "arl",
        *CELL,
        "--limit",
        "0.877",
        "--chart",
        "stein(root)",
        "--limit",
        "2/5",
        "--tau",
        "inf",
        "--replications",
        "1e3",
    )
    assert found == steinsim.arl(
        "poi(mu=2)", ["ewma", "stein(root)"], [0.877, 0.4], tau="inf", replications=1000
    )
    assert "ARL 368.3" in invoke("arl", *CELL, "--limit", 0.877, "--exact")
    capped = invoke("arl", *CELL, "--limit", 0.877, "--cap", 500)
    assert all(
        words in unwrapped(capped)
        for words in ("ARL > ", "censored at the cap of 500", "geometric tail")
    )
    assert "too few late signals" in invoke("arl", *CELL, "--limit", 9, "--cap", 50)


def test_design_and_choose_lam():
    assert as_json("design", *CELL)["limits"] == [pytest.approx(0.877, abs=0.002)]
    text = invoke("design", "--model", "poi(mu=2.1, rho=0.78)", "--chart", "shewhart")
    assert "limit 3.9 with ARL₀ 326.2 and limit 4.9" in unwrapped(text)
    assert "joint ARL₀" in invoke(
        "design", *CELL, "--chart", "stein(root, side=upper)", "--joint", "--replications", 2000
    )
    assert "best: λ = 0.4" in invoke(
        "choose-lam",
        *CELL,
        "--process",
        "poi(mu=8)",
        "--lam",
        0.02,
        "--lam",
        0.4,
        "--replications",
        2000,
    )


def test_commands_on_stores(client, rich_store, tmp_path):
    arguments = (
        "run",
        write_study(tmp_path / "s.toml", study()),
        "--store",
        tmp_path / "a",
        "--cluster",
        client.scheduler.address,
    )
    assert "Nothing was written" in invoke(*arguments, "--dry-run")
    assert as_json(*arguments, "--replications", 50)["grids"]["g"]["replications"] == 50
    assert "Nothing to compute" in invoke(*arguments, "--replications", 50)
    assert "The store is complete" in invoke("merge", tmp_path / "a", "--store", tmp_path / "b")
    assert as_json("status", tmp_path / "b")["seed"] == 1
    assert "lower bounds" in invoke("status", rich_store)
    assert invoke("export", rich_store, "--grid", "g") == steinsim.export(rich_store)
    assert len(as_json("export", rich_store)) == steinsim.export(rich_store).count("\n") - 1
    assert (
        as_json("tables", tmp_path / "a")["tables"][0]["blocks"][0]["groups"][0]["name"] == "ewma"
    )
    assert "\\begin{tabular}" in invoke("tables", rich_store, "--format", "latex", "--errors")


def test_fit_and_monitor(tmp_path):
    assert as_json("fit", COAL, "--phase1", 40)["model"] == "poi(mu=3.125)"
    assert "3.1 ± 0.3" in invoke("fit", COAL, "--phase1", 40)
    arguments = "monitor", COAL, "--phase1", 40, "--chart", "ewma(side=lower)", "--limit", 1.1
    (chart,) = as_json(*arguments)["charts"]
    assert (chart["limit"], chart["ucl"], len(chart["statistic"])) == (1.1, None, 72)
    assert chart["first_alarm"] == 41 + [z < 3.125 - 1.1 for z in chart["statistic"]].index(True)
    text = invoke(*arguments, "--plot", tmp_path / "coal.html")
    assert all(
        words in text
        for words in (
            f"({1850 + chart['first_alarm']} to ",
            "Joint ARL₀",
            "The mean fell from 3.1 to",
        )
    )
    assert "Bokeh" in (tmp_path / "coal.html").read_text(encoding="utf-8")


def test_standard_input():
    finished = cli(
        "monitor", "-", *CELL, "--limit", 0.877, "--json", input="\ufeffcount\r\n6\r\n6\r\n6\r\n"
    )
    assert json.loads(finished.stdout)["charts"][0]["first_alarm"] == 3


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["arl", *CELL, "--limit", "-1"], "limit must be positive"),
        (["arl", *CELL, "--limit", "1", "--replications", "many"], "--replications"),
        (["run", "nothing.toml", "--store", "s"], "there is no study file"),
        (["status", "nowhere"], "there is no store"),
        (["monitor", COAL], "give either the in-control model"),
        (["monitor", COAL, "--phase1", 40, "--plot", COAL], "would overwrite the counts"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(arguments, cause, tmp_path):
    finished = cli(*arguments, cwd=tmp_path)
    assert (finished.returncode, finished.stdout) == (2, "")
    assert cause in unwrapped(finished.stderr)
    assert max(map(len, finished.stderr.replace(str(COAL), "").splitlines())) <= 80
    assert "Traceback" not in finished.stderr
    assert not [*tmp_path.iterdir()]


@pytest.mark.slow
def test_reproduce(client, tmp_path, monkeypatch):
    arguments = "reproduce", "--out", tmp_path, "--cluster", client.scheduler.address
    found = as_json(*arguments)
    assert [found[name] for name in ("agree", "above_bound", "known_differences", "disagree")] == [
        400,
        12,
        20,
        0,
    ]
    assert abs(found["z_mean"]) < 0.3
    assert 0.85 < found["z_sd"] < 1.15
    tables = (tmp_path / "tables.txt").read_text(encoding="utf-8")
    assert max(map(len, found["text"].splitlines())) <= 80
    assert (tables.count("†"), tables.count("‡")) == (2 + 1, 18 + 1)
    assert "400 of 400" in (tmp_path / "report.html").read_text(encoding="utf-8")

    assert as_json(*arguments) == found
    again = imported(*STEINSIM, *arguments[:3])
    assert "distributed" not in again

    (tmp_path / "report.html").unlink()
    printed = comparison._printed()
    printed.loc[0, "printed"], printed.loc[1, "printed"] = "75", ">10000"
    monkeypatch.setattr(comparison, "_printed", lambda: printed)
    assert "and 2 disagree" in invoke(*arguments, code=1)
