"""Episodes, in the result, the text and the CSV."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import steinsim
from steinsim.cli.main import app
from tests.support import ROOT, unwrapped

DIRECTION = ROOT / "tests" / "fixtures" / "outbreaks" / "direction.csv"
SHEWHART = {"chart": "shewhart", "limit": 4}


def invoke(*arguments):
    return CliRunner().invoke(app, ["monitor", *map(str, arguments)], catch_exceptions=False)


def spans(result):
    return [(one["start_row"], one["end_row"], one["direction"]) for one in result.episodes]


@pytest.mark.slow
def test_a_fall_and_a_rise_are_told_apart_though_the_alarms_never_stop():
    result = steinsim.monitor(DIRECTION, "poi(mu=20)")
    assert result.row[result.alarm.any("chart")].values.tolist() == [*range(5, 13)]
    rise, fall = json.loads(steinsim.monitor_summary(result, format="json"))["episodes"]
    assert rise == {
        "start_row": 10,
        "end_row": 12,
        "start_label": "2021-03-08",
        "end_label": "2021-03-22",
        "ongoing": True,
        "direction": "up",
        "observed": 41 + 44 + 21,
        "expected": 60,
        "excess": 46,
        "charts": ["shewhart", "stein(linear)", "stein(root)", "stein(inverse)"],
    }
    assert (fall["direction"], fall["excess"], fall["ongoing"]) == ("down", -31, False)
    text = unwrapped(steinsim.monitor_summary(result))
    assert text.startswith(
        f"{result.verdict} Episodes, the latest first Up in rows 10–12 (2021-03-08 to 2021-03-22),"
        " ongoing: 106 counted against 60 expected (+46). Charts: shewhart, stein(linear),"
    )
    assert "Down in rows 5–9 (2021-02-01 to 2021-03-01): 69 counted against 100 expected" in text


def test_the_direction_is_that_of_the_counts_and_not_the_side_of_a_stein_chart():
    result = steinsim.monitor(DIRECTION, "poi(mu=20)", chart="stein(linear)", limit=0.045)
    assert (result.statistic > result.ucl).equals(result.alarm)
    assert spans(result) == [(10, 12, "up"), (5, 9, "down")]


@pytest.mark.parametrize(
    ("mu", "words"),
    [
        (2, "Level in rows 1–3, ongoing: 6 counted against 6 expected (+0)."),
        (2.001, "Down in rows 1–3, ongoing: 6 counted against 6.0030 expected (-0.0030)."),
    ],
)
def test_rounding_does_not_hide_the_direction(mu, words):
    result = steinsim.monitor([2, 2, 2], f"poi(mu={mu})", chart="stein(linear)", limit=0.01)
    assert words in steinsim.monitor_summary(result)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("poi(mu=20)", [(3, 3, "down"), (1, 2, "up")]),
        ("nb(mu=20, index=4)", [(1, 3, "up")]),
    ],
)
@pytest.mark.parametrize("exposure", [None, "beds"])
def test_only_a_count_that_is_far_out_under_the_model_cuts_a_run(model, expected, exposure):
    table = pd.DataFrame({"cases": [90, 18, 3], "beds": 1})
    options = {"chart": "ewma", "limit": 2, "column": "cases", "exposure": exposure}
    assert spans(steinsim.monitor(table, model, **options)) == expected


def test_a_missing_row_neither_ends_an_episode_nor_adds_to_it():
    result = steinsim.monitor([2, 9, np.nan, 8, 2], "poi(mu=2)", skip_missing=True, **SHEWHART)
    assert spans(result) == [(2, 4, "up")]
    assert (result.episodes[0]["observed"], result.episodes[0]["expected"]) == (17, 4)


def test_the_csv_has_the_episodes_of_every_group_with_names_as_text(tmp_path):
    wards = {"calm": [2, 1, 2], '=1+1,"x"': [9, 2, 8], "Süd": [2, 7, 2]}
    table = pd.concat(pd.DataFrame({"ward": name, "cases": own}) for name, own in wards.items())
    table.to_csv(file := tmp_path / "wards.csv", index=False)
    options = "--by", "ward", "--model", "poi(mu=2)", "--chart", "shewhart", "--limit", 4
    printed = invoke(file, *options, "--episodes", out := tmp_path / "episodes.csv").stdout
    assert "Up in row 2: 7 counted against 2.0 expected (+5.0)." in printed.partition("Süd: ")[2]
    written = list(csv.DictReader(out.read_text("utf-8").splitlines()))
    assert [(row["group"], row["start_row"], row["ongoing"], row["excess"]) for row in written] == [
        ('\'=1+1,"x"', "3", "True", "6.0"),
        ('\'=1+1,"x"', "1", "False", "7.0"),
        ("Süd", "2", "False", "5.0"),
    ]
    frame = steinsim.monitor_episodes(steinsim.monitor(file, "poi(mu=2)", by="ward", **SHEWHART))
    assert frame.group.tolist() == ['=1+1,"x"', '=1+1,"x"', "Süd"]
    assert list(frame) == list(written[0])


def test_without_an_alarm_the_csv_has_only_its_heading(tmp_path):
    result = steinsim.monitor([2, 1], "poi(mu=2)", **SHEWHART)
    table = steinsim.monitor_episodes(result, tmp_path / "a.csv")
    assert table.empty and list(pd.read_csv(tmp_path / "a.csv")) == list(table)
    assert "Episodes" not in steinsim.monitor_summary(result)


def test_the_csv_overwrites_neither_the_counts_nor_the_page(tmp_path):
    (file := tmp_path / "a.csv").write_text("2\n9\n")
    page = tmp_path / "a.html"
    for outputs in (["--episodes", file], ["--plot", page, "--episodes", page]):
        with pytest.raises(steinsim.InputError, match="--episodes would overwrite"):
            invoke(file, "--model", "poi(mu=2)", *outputs)
    assert file.read_text() == "2\n9\n"


def test_groups_that_were_kept_without_episodes_gain_them():
    table = pd.DataFrame({"ward": "A", "cases": [2, 9, 2]})
    result = steinsim.monitor(table, "poi(mu=2)", by="ward", **SHEWHART)
    text = steinsim.monitor_summary(result)
    del result["groups"]["A"].attrs["episodes"]
    assert steinsim.monitor_summary(result) == text
