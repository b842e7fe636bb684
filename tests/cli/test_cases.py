"""Kinds of file that people really have, each through the command, and with its right answer."""

import json
import random

import pandas as pd
import pytest
from typer.testing import CliRunner

import steinsim
from steinsim.cli import progress
from steinsim.cli.main import app
from steinsim.display.tables.rounding import with_error
from tests.support import ROOT, cli, unwrapped

CASES = ROOT / "tests" / "fixtures" / "cases"
UP, DOWN = "mean shift (up)", "mean shift (down)"
# The verdict and the warnings about a file do not depend on the charts.
ONE_CHART = "--chart", "shewhart"


def case(number):
    (file,) = CASES.glob(f"{number}_*")
    return file


def invoke(*arguments, code=0):
    result = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def as_json(*arguments):
    result = invoke(*arguments, "--json")
    found = json.loads(result.stdout, parse_constant=pytest.fail)
    assert all(
        unwrapped(f"warning: {each}") in unwrapped(result.stderr) for each in found["warnings"]
    )
    return found


def monitored(number, phase1, *options):
    return as_json("monitor", case(number), "--phase1", phase1, *(options or ONE_CHART))


def text_of(*arguments, code=0):
    """Without its line breaks."""
    return " ".join(invoke(*arguments, code=code).stdout.split())


def warns(found, *words):
    return any(all(word in warning for word in words) for warning in found["warnings"])


def test_a_fall_by_half_is_called_a_fall():
    found = monitored("01", 24)
    assert found["diagnosis"][0] == DOWN
    assert found["verdict"].startswith("The mean fell from 20 to")


def test_a_line_list():
    found = monitored("02", 20)
    assert warns(found, "dates repeat", "--per")
    assert "age in 02_line_list.csv" in text_of("monitor", case("02"), "--phase1", 20, *ONE_CHART)
    daily = monitored("02", 20, "--per", "day", *ONE_CHART)
    patients = pd.read_csv(case("02"), parse_dates=["date"]).resample("D", on="date").size()
    assert daily["baseline"]["counts"] + daily["counts"] == patients.tolist()


@pytest.mark.parametrize(
    ("number", "start"), [("03a", "17/06/2024"), ("03b", "2024-W25"), ("03c", "2023-01-01")]
)
def test_rows_are_put_in_time_order(number, start):
    found = monitored(number, 12)
    assert warns(found, "time order")
    assert (found["diagnosis"][0], found["change"]["label"]) == (UP, start)
    assert found["charts"][0]["first_alarm_label"] == start


@pytest.mark.parametrize(
    ("number", "options"),
    [
        ("03a", []),
        ("03b", []),
        ("03c", []),
        ("13", []),
        ("02", ["--per", "day"]),
        ("04", ["--by", "ward"]),
        ("05", ["--exposure", "bed_days"]),
    ],
)
@pytest.mark.slow
def test_any_order_of_dated_rows_gives_one_result(number, options, tmp_path):
    header, *rows = case(number).read_text().splitlines()
    results = []
    for order in (sorted(rows), sorted(rows)[::-1], random.Random(0).sample(rows, len(rows))):
        (tmp_path / "a.csv").write_text("\n".join([header, *order]))
        charts = "--chart", "ewma", "--limit", 0.5
        found = as_json("monitor", tmp_path / "a.csv", "--phase1", 12, *charts, *options)
        found["warnings"] = [each for each in found["warnings"] if "time order" not in each]
        results.append(found)
    assert results[0] == results[1] == results[2]


def test_two_wards_in_one_file():
    stacked = monitored("04", 24)
    assert warns(stacked, "dates repeat")
    assert warns(stacked, "--by ward")
    found = monitored("04", 12, "--by", "ward", *ONE_CHART)  # each ward has 24 rows
    assert [(each["group"], each["diagnosis"]) for each in found["groups"]] == [
        ("A", []),
        ("B", []),
    ]
    assert not found["in_alarm"]


def test_growth_in_exposure_is_no_change():
    assert warns(monitored("05", 24), "--exposure bed_days")
    found = monitored("05", 24, "--exposure", "bed_days")
    assert (found["diagnosis"], found["change"], found["charts"][0]["alarms"]) == ([], None, 0)
    # The baseline's rate is low by chance, which an EWMA notices and the verdict allows for.
    assert "a fit to so short a baseline could be that far off" in found["verdict"]
    table = pd.read_csv(case("05"))
    rate = table["count"][:24].sum() / table.bed_days[:24].sum()
    assert found["expected"] == pytest.approx(rate * table.bed_days[24:].to_numpy())


def test_days_without_a_row():
    assert warns(as_json("fit", case("06")), "gap", "--per day")
    found = as_json("fit", case("06"), "--per", "day")
    table = pd.read_csv(case("06"), parse_dates=["date"])
    days = (table.date.max() - table.date.min()).days + 1
    assert not found["autoregressive"]
    assert found["estimates"] == {"mu": pytest.approx(table.cases.sum() / days, rel=1e-4)}


@pytest.mark.parametrize(("number", "column"), [("07a", "defects"), ("07b", "cases")])
def test_text_that_is_aligned_by_spaces(number, column):
    counts = [int(line.split()[1]) for line in case(number).read_text().splitlines()[1:]]
    summary = as_json("fit", case(number), "--column", column)["summary"]
    assert (summary["counts"], summary["mean"]) == (12, pytest.approx(sum(counts) / 12))


def test_a_negative_correction():
    with pytest.raises(steinsim.InputError, match="--exclude 21"):
        invoke("fit", case("08"), "--skip-missing")
    found = as_json("fit", case("08"), "--skip-missing", "--exclude", 21)
    others = pd.read_csv(case("08")).deaths.drop(20)
    assert found["summary"]["mean"] == pytest.approx(others.mean())


def test_a_large_mean():
    assert as_json("fit", case("09"))["estimates"]["mu"] == pytest.approx(9009, abs=0.5)


def test_special_causes_in_the_baseline():
    found = monitored("10", 26)
    assert found["baseline"]["special_causes"] == [6, 16]
    assert warns(found, "row 6 with 4, row 16 with 42")
    assert "special causes at rows 6, 16" in text_of(
        "monitor", case("10"), "--phase1", 26, *ONE_CHART
    )
    (chart,) = monitored("10", 26, "--exclude", 6, "--exclude", 16, *ONE_CHART)["charts"]
    assert (chart["ucl"], chart["alarm_rows"]) == (pytest.approx(33, abs=0.5), [31])


@pytest.mark.slow
def test_an_outbreak_that_is_long_over():
    arguments = "monitor", case("11"), "--phase1", 30, "--fail-on-alarm"
    found, text = as_json(*arguments), text_of(*arguments)
    assert (found["diagnosis"][0], found["in_alarm"]) == (UP, False)
    assert (found["change"]["row"], found["change"]["last_row"]) == (34, 36)
    assert found["charts"][0]["alarm_rows"] == [34, 35, 36]
    assert text.startswith(found["verdict"])
    assert all(words in text for words in ("has passed", "is not in alarm", "Up in rows 34–"))


def test_an_outbreak_in_the_low_season():
    found = monitored("12", 104, "--season", "year", *ONE_CHART)
    assert found["charts"][0]["alarm_rows"] == [131, 132]
    assert (found["diagnosis"][0], found["change"]["row"]) == (UP, 131)
    assert not warns(found, "--season")


@pytest.mark.slow
def test_a_season_is_pointed_out():
    assert warns(monitored("12", 104), "--season year")


def test_a_year_and_a_week_column():
    (chart,) = monitored("13", 52)["charts"]
    assert (chart["first_alarm"], chart["first_alarm_label"]) == (74, "2024-W22")


@pytest.mark.slow
def test_a_running_total():
    assert warns(monitored("14", 20, *ONE_CHART, "--limit", 30), "only rises")


def test_a_halved_mean_under_autocorrelation():
    found = as_json("monitor", case("15"), "--model", "poi(mu=2.1, rho=0.78)", *ONE_CHART)
    assert found["diagnosis"][0] == DOWN


@pytest.mark.slow
def test_an_alarm_in_the_latest_row_gives_status_3_after_the_result():
    arguments = "monitor", case("03a"), "--phase1", "18/03/2024", "--chart", "ewma", "--limit", 1.2
    finished = cli(*arguments, "--fail-on-alarm")
    assert (finished.returncode, finished.stdout) == (3, invoke(*arguments).stdout)


@pytest.mark.parametrize(("last", "code"), [(2, 0), (9, 3)])
def test_one_group_in_alarm_gives_status_3(last, code, tmp_path):
    (tmp_path / "a.csv").write_text(f"ward,cases\nA,9\nA,2\nB,2\nB,{last}\n")
    options = "--by", "ward", "--model", "poi(mu=2)", *ONE_CHART, "--limit", 4, "--fail-on-alarm"
    invoke("monitor", tmp_path / "a.csv", *options, code=code)


def test_a_figure_of_unknown_form_is_refused_before_the_file_is_read():
    with pytest.raises(steinsim.InputError, match="end its name in .html, .png, .pdf or .svg"):
        invoke("monitor", "nowhere.csv", "--phase1", 20, "--plot", "page.jpg")


def test_the_fit_of_groups_and_of_a_regression(tmp_path):
    table = pd.read_csv(case("12")).assign(ward="A")
    pd.concat([table, table[:3].assign(ward="B")]).to_csv(tmp_path / "a.csv", index=False)
    arguments = "fit", tmp_path / "a.csv", "--by", "ward", "--season", "year", "--phase1", "2025-12"
    (found,), text = as_json(*arguments)["groups"], invoke(*arguments).stdout
    for name, value in found["estimates"].items():
        assert f"{name} {with_error(value, found['se'][name])}" in unwrapped(text)
    assert "B: a fit needs at least" in text
    assert max(map(len, text.splitlines())) <= 80


def test_progress_is_shown_only_for_long_work(monkeypatch):
    arguments = "fit", case("04"), "--by", "ward", "--family", "poi(rho=0)"
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    monkeypatch.setattr(progress, "_LONG_SECONDS", 1e9)
    assert "%" not in invoke(*arguments).stderr
    monkeypatch.setattr(progress, "_LONG_SECONDS", 0)
    assert "fit: 50% after" in invoke(*arguments).stderr
