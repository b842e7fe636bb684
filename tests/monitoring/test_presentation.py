"""The text, the JSON and the figures of `monitor` show what its result holds."""

import json
import re
from xml.etree import ElementTree

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from bokeh.models import Plot
from matplotlib.figure import Figure
from matplotlib.image import imread

import steinsim
from steinsim.display.figures.mpl_artists import draw_panel
from steinsim.display.text.document import group_warnings
from steinsim.monitoring.report import findings, groups_page, panels
from steinsim.monitoring.report.figure import monitor_sheet

CHARTS = {"chart": ["shewhart", "ewma(side=upper)"], "limit": [6, 1.5]}
ODD = "$a_b$ <i> & {c}"


def table(later):
    counts = [3, 4, 2, 5, 3, 4, 25, 3, 2, 4, 5, 3, 4, 2, 3, 4, *later]
    days = pd.date_range("2024-01-01", periods=len(counts)).strftime("%d/%m/%Y")
    return pd.DataFrame({"day": days, ODD: counts, "beds": np.resize([10, 12, 14], len(counts))})


@pytest.fixture(scope="module")
def result():
    counts = table([3, 30, 28, 4, 9, 3, 2, 4, 3, 26])
    options = {"column": 2, "phase1": 16, "exposure": "beds", "exclude": 21, "family": "poi"}
    return steinsim.monitor(counts, **options, **CHARTS)


@pytest.fixture(scope="module")
def groups():
    wards = {"calm": [3, 4, 3], "past": [30, 0, 0] + [0] * 9, ODD: [3, 4, 30], "new": []}
    counts = pd.concat([table(later).assign(ward=name) for name, later in wards.items()])
    return steinsim.monitor(counts, column=2, by="ward", phase1=16, family="poi(rho=0)", **CHARTS)


def flat(text):
    return " ".join(text.split())


def panels_of(result):
    return [panel for section in monitor_sheet(result)[1] for panel in section.figures]


def marks(panel, name):
    return [mark for mark in panel.marks() if mark.name == name]


def rows_in(text):
    spans = re.findall(r"(\d+)(?:–(\d+))? \(", text)
    return [row for first, last in spans for row in range(int(first), int(last or first) + 1)]


def test_the_text_leads_with_the_verdict_and_has_every_alarm(result):
    text = steinsim.monitor_summary(result)
    assert flat(text).startswith(result.verdict)
    assert f"Charted: {ODD} Baseline" in flat(text)
    assert "special causes at row 7 (07/01/2024)" in flat(text)
    assert max(map(len, text.splitlines())) <= 80
    listed = re.search(r"the latest first (.*) Charted", flat(text))[1]
    in_alarm = result.row.values[result.alarm.any("chart")]
    assert sorted(set(rows_in(listed)) - {21}) == in_alarm.tolist()  # Row 21 is excluded.
    assert " ".join(monitor_sheet(result)[1][1].paragraphs) == listed


def test_the_json_has_an_entry_for_each_row(result):
    found = json.loads(steinsim.monitor_summary(result, format="json"), parse_constant=pytest.fail)
    assert found["rows"] == [17, 18, 19, 20, 22, 23, 24, 25, 26]
    assert found["counts"] == [3, 30, 28, 4, 3, 2, 4, 3, 26]
    assert found["labels"] == [f"{row}/01/2024" for row in found["rows"]]
    assert found["expected"] == result.expected.values.tolist()
    assert (found["in_alarm"], found["change"]) == (True, result.change)
    assert (found["baseline"]["special_causes"], len(found["baseline"]["counts"])) == ([7], 16)
    shewhart, upper = found["charts"]
    assert shewhart["alarm_rows"] == [18, 19, 26]
    assert shewhart["ucl_by_row"] == pytest.approx(np.add(found["expected"], 6))
    assert (shewhart["ucl"], upper["lcl_by_row"]) == (None, [None] * 9)


def test_no_count_has_a_negative_limit():
    found = steinsim.monitor([2, 1, 7], "poi(mu=2)", chart="shewhart", limit=4)
    assert found.lcl.item() == -2
    assert "shewhart 4 0 6 1 in alarm" in flat(steinsim.monitor_summary(found))
    assert {line.y.min() for each in panels_of(found) for line in marks(each, "limits")} == {0, 6}


def test_groups_in_alarm_come_first_and_those_that_failed_say_why(groups):
    text = flat(steinsim.monitor_summary(groups))
    assert text.startswith(f"In alarm at the latest row: 1 of 3 groups ({ODD}).")
    order = [
        f"{ODD}: in alarm",
        "past: earlier alarms",
        "calm: rows",
        f"new: {groups['failed']['new']}",
    ]
    assert sorted(order, key=text.index) == order
    assert f"about {groups['expected_false_alarms']:.2f} of 3 groups would have a false" in text
    found = json.loads(steinsim.monitor_summary(groups, format="json"))
    assert [(each["group"], each["counts"][-1]) for each in found["groups"]] == [
        (ODD, 30),
        ("past", 0),
        ("calm", 3),
    ]


def test_warnings_that_groups_share_are_said_once():
    by_group = {name: ["short", f"{at} gaps"] for at, name in enumerate("ABCDEFGH")}
    assert group_warnings(by_group | {"H": ["short", "odd"]}) == [
        "every group: short",
        "A: 0 gaps (likewise B, C, D, E, F and 1 more)",
        "H: odd",
    ]


def test_the_counts_come_first_with_their_baseline_limits_and_alarms(result):
    counts, *charts = panels_of(result)
    assert (counts.is_large, counts.y_label, len(charts)) == (True, ODD, 2)
    baseline, later = marks(counts, "count")
    assert baseline.y.tolist() == result.baseline["counts"]
    np.testing.assert_array_equal(later.y, [3, 30, 28, 4, np.nan, 3, 2, 4, 3, 26])
    steps = [marks(counts, "expected")[1], *marks(counts, "limits")]
    values = [result.expected, result.lcl_by_row[0], result.ucl_by_row[0]]
    for line, each in zip(steps, values, strict=True):
        assert np.interp(result.row, line.x, line.y).tolist() == each.values.tolist()
    assert f"UCL {result.ucl_by_row[0, -1].item():.4g}" in [tag.text for tag in counts.tags]
    kinds = [marks(counts, name)[0] for name in ("special cause", "beyond a limit", "chart alarm")]
    others = result.row.values[result.alarm[1] & ~result.alarm[0]].tolist()
    assert [each.x.tolist() for each in kinds] == [[7], [18, 19, 26], others]
    assert len({each.shape for each in kinds}) == len({each.colour for each in kinds}) == 3
    for panel, statistic, alarm in zip(charts, result.statistic, result.alarm, strict=True):
        (line,), (alarms,) = marks(panel, "statistic"), marks(panel, "alarm")
        assert line.y[np.isfinite(line.y)].tolist() == statistic.values.tolist()
        assert alarms.x.tolist() == result.row.values[alarm].tolist()


def test_both_libraries_draw_the_values_of_the_panels(result):
    layout = steinsim.plot_monitor(result)
    for panel, overlay in zip(panels_of(result), layout, strict=True):
        axes = Figure().add_subplot()
        draw_panel(axes, panel)
        elements = [each for each in overlay if isinstance(each, hv.Curve | hv.Scatter)]
        for mark, artist, element in zip(panel.marks(), axes.lines, elements, strict=True):
            np.testing.assert_array_equal(artist.get_xydata().T, [mark.x, mark.y])
            np.testing.assert_array_equal(element.array(["x", "y"]).T, [mark.x, mark.y])
            assert artist.get_color() == element.opts.get().kwargs["color"] == mark.colour


def test_the_panels_of_the_layout_keep_their_own_ranges(result):
    figures = hv.render(steinsim.plot_monitor(result)).select({"type": Plot})
    ranges = [(each.y_range.start, each.y_range.end) for each in figures]
    assert sorted(ranges) == sorted(panel.y_range for panel in panels_of(result))


def test_static_files_keep_text_as_text(groups, tmp_path):
    steinsim.plot_monitor(groups, tmp_path / "a.SVG")
    texts = [each.text for each in ElementTree.parse(tmp_path / "a.SVG").findall(".//{*}text")]
    assert {ODD, f"{ODD}: in alarm", "calm: no alarm", "special cause"} <= set(texts)
    steinsim.plot_monitor(groups, tmp_path / "a.pdf")
    pdf = (tmp_path / "a.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf


def test_a_png_shows_the_alarms(result, tmp_path):
    steinsim.plot_monitor(result, tmp_path / "a.png")
    pixels = (imread(tmp_path / "a.png")[..., :3] * 255).round()
    for name in ("special cause", "beyond a limit", "chart alarm"):
        colour = list(bytes.fromhex(marks(panels_of(result)[0], name)[0].colour[1:]))
        assert (pixels == colour).all(axis=-1).sum() > 50


def test_a_long_series_is_thinned_without_losing_a_lone_alarm(monkeypatch):
    monkeypatch.setattr(panels, "MAX_POINTS", 20)
    counts = np.resize([1, 2, 3], 500)
    counts[[76, 300, 432]] = 9
    found = steinsim.monitor(counts, "poi(mu=2)", chart="shewhart", limit=4)
    panel = panels_of(found)[0]
    assert max(len(mark.x) for mark in panel.marks()) <= 22
    assert marks(panel, "beyond a limit")[0].x.tolist() == [77, 301, 433]
    assert {1, 77, 301, 433, 500} <= set(marks(panel, "count")[0].x)
    assert findings.episodes(found, most=1) == [
        "Up in row 433: 9 counted against 2.0 expected (+7.0).",
        "And 2 earlier episodes, from row 77 on; --episodes FILE writes them all.",
    ]


def test_groups_beyond_the_most_are_listed_but_not_drawn(groups, monkeypatch):
    monkeypatch.setattr(groups_page, "MOST_LARGE", 1)
    monkeypatch.setattr(groups_page, "MOST_GROUPS", 2)
    assert [panel.is_large for panel in panels_of(groups)] == [True, False]
    *_, others, everything = monitor_sheet(groups)[1]
    assert others.notes[-1].startswith("Not drawn: 1 group.")
    assert [row[0] for row in everything.blocks[0].rows] == [ODD, "past", "calm"]


def test_a_result_of_the_first_release_still_prints_and_plots():
    new = steinsim.monitor([2, 1, 9, 8, 9], "poi(mu=2)", **CHARTS)
    variables = "count statistic alarm limit lcl ucl centre first_alarm suggests"
    attributes = "model lam joint_arl0 joint_arl0_se joint_arl0_is_lower_bound diagnosis warnings"
    old = new[variables.split()]
    old.attrs = {name: new.attrs[name] for name in attributes.split()}
    text = flat(steinsim.monitor_summary(old))
    assert text.startswith("The pattern of alarms suggests: mean shift (up)")
    assert "Up in row 3: 9 counted against 2.0 expected (+7.0). Charts: shewhart." in text
    was, now = (json.loads(steinsim.monitor_summary(each, format="json")) for each in (old, new))
    assert all(was[name] == now[name] for name in ("charts", "expected", "in_alarm", "episodes"))
    assert len(steinsim.plot_monitor(old)) == 3


def test_anything_else_is_refused():
    for function in (steinsim.monitor_summary, steinsim.plot_monitor):
        with pytest.raises(steinsim.InputError, match="that monitor returns"):
            function([1, 2])
