"""A chart whose ARL₀ is off target is shown as such, and is not crowned for a low one."""

import json
import re

import numpy as np
import pytest
from scipy.stats import poisson

import steinsim
from steinsim.analysis.explorer.answers import Explorer
from steinsim.analysis.plots.plot import describe
from steinsim.analysis.plots.views import resolve
from steinsim.analysis.tables.slices import slice_table
from tests.support import ROOT, hand_made, study, unwrapped

C_CHART_ARL0 = 1 / poisson.sf(6, 2)  # 220.6
SAID = "shewhart attains ARL₀ = 220.6"


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("off") / "off.zarr"
    steinsim.run(ROOT / "tests/fixtures/faults/off_target.toml", path, cluster=client)
    return path


def marks(grid):
    """For each shift, the marks on the charts."""
    (block,) = slice_table(grid, "shift", "chart").blocks
    return ["".join(x[0] if x[0] in "*=" else " " for x in row[1:]) for row in block.rows]


def test_the_c_chart_leads_at_a_large_shift_and_is_not_named(store):
    grid = steinsim.open_store(store)
    best = steinsim.best_chart(grid).squeeze()
    assert best.best.values.tolist() == ["ewma", "ewma", ""]
    assert best.passed_over.values.tolist() == ["", "", "shewhart"]
    assert best.arl0_attained[2].item() == pytest.approx(C_CHART_ARL0)
    assert best.off_target.all()


def test_a_float_gives_the_attained_arl0_and_leaves_the_c_chart_plain(store):
    text = steinsim.tables(store, float=True, rows="shift", columns="chart", caption="Delays")
    assert r"\caption{Delays. Note that Shewhart attains $\mathrm{ARL}_0$ = 220.6.}" in text
    rows = [line.split("&") for line in text.splitlines() if re.match(r"\$\d\$ &", line)]
    marked = [[bool(re.search("textbf|underline", x)) for x in row[1:]] for row in rows]
    assert marked == [[False, True], [False, True], [False, False]]


@pytest.mark.parametrize("layout", [{}, {"rows": "shift"}, {"quantity": "rmi"}])
@pytest.mark.parametrize("format", ["terminal", "markdown", "latex", "csv", "json"])
def test_every_table_gives_it(store, format, layout):
    text = steinsim.tables(store, format=format, **layout)
    if format == "json":
        text = json.loads(text)["tables"][0]["blocks"][0]["title"]
    assert SAID in unwrapped(text).replace("$_0$", "₀")


def test_a_table_without_that_chart_says_nothing(store):
    assert "attain" not in steinsim.tables(store, where="chart=ewma")
    blocks = slice_table(steinsim.open_store(store), "shift", []).blocks
    assert [SAID in block.title for block in blocks] == [True, False]


def test_ratios_and_summaries_carry_it(store):
    grid = steinsim.select(steinsim.open_store(store), shift=[6])
    for summary in (steinsim.expected_arl, steinsim.relative_mean_index):
        found = summary(grid).squeeze()
        assert found.off_target.values.tolist() == [True, False]
        assert found.arl0_attained[0].item() == pytest.approx(C_CHART_ARL0)
    assert "*" not in steinsim.tables(store, where="shift=6", quantity="earl")
    assert steinsim.ratio(grid, "ewma").off_target.squeeze().values.tolist() == [True, False]
    assert steinsim.ratio(grid, "shewhart").off_target.all()


@pytest.mark.parametrize(
    ("kind", "legend"),
    [
        ("profile", ["target ARL₀ = 370", "shewhart (ARL₀ = 220.6)", "ewma"]),
        ("distribution", ["shewhart (ARL₀ = 220.6)", "ewma"]),
        ("best", ["ewma", "undecided: led by shewhart (ARL₀ = 220.6)", "too close to call"]),
        ("heatmap", []),
    ],
)
def test_figures_give_it_in_the_caption_and_the_legend(store, kind, legend):
    grid = steinsim.open_store(store, distribution=True)
    figure = describe(grid, resolve(grid, kind))
    assert SAID in figure.caption() and SAID in figure.title()
    assert [mark.name for mark in figure.legend()] == legend


def test_the_explorer_and_the_report_give_it(store, tmp_path):
    assert SAID in Explorer(store).view({"kind": "best", "show": "table"})["blocks"][0]
    steinsim.report(store, tmp_path / "report.html")
    assert SAID in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("attained", "best", "marked"),
    [
        ([367, 373], ["ewma", "ewma"], ["* ", "=="]),
        ([900, 370], ["ewma", "ewma"], ["* ", "=="]),  # it leads in spite of its ARL₀
        ([366, 370], ["", "stein(linear)"], ["  ", " ="]),
        ([370, 220], ["ewma", "ewma"], ["* ", "= "]),
    ],
)
def test_only_a_low_arl0_costs_the_lead(attained, best, marked):
    grid = hand_made([[10, 1], [20, 1]], attained=attained)
    assert steinsim.best_chart(grid).best.squeeze().values.tolist() == best
    assert marks(grid) == marked


@pytest.mark.parametrize(
    ("arl0s", "censored", "is_named", "is_shown"),
    [
        ([350, 380], [0, 0], True, False),
        ([220, 370], [0, 0], False, True),
        ([370, 220], [0, 0], True, True),
        ([220, 900], [0, 1], False, True),
        ([700, 900], [1, 0], True, False),  # a lower bound is not known to be lower
    ],
)
def test_charts_at_given_limits_are_held_against_each_other(arl0s, censored, is_named, is_shown):
    arls, capped = np.column_stack([arl0s, [10, 20]]), np.column_stack([censored, [0, 0]])
    grid = hand_made(arls, censored=capped, shift=[0, 1], arl0=None, limit=[1])
    assert steinsim.best_chart(grid).best.values.ravel()[1] == ("ewma" if is_named else "")
    assert marks(grid)[1] == ("* " if is_named else "  ")
    title = slice_table(grid, "shift", "chart").blocks[0].title
    assert (f"ewma attains ARL₀ = {arl0s[0]}" in title) == is_shown


def test_given_limits_keep_their_arl0_where_the_cells_in_control_are_cut_away(run):
    store = run(study(chart=["ewma", "shewhart"], limit=0.9, shift=[0, 1, 2], mu0=[2, 3]))
    text = unwrapped(steinsim.tables(store, where="shift=1..2", rows="mu0,shift", columns="chart"))
    assert "*" not in text and "below another chart's" in text
    grid = steinsim.open_store(store)
    arl0 = steinsim.select(grid, mu0=3, chart="shewhart", shift=0).arl.item()
    listed = re.search(r"ARL₀ = ([\d.]+) for μ₀ = 3, chart shewhart", text)
    assert float(listed[1]) == pytest.approx(arl0, abs=0.05)
    view = resolve(grid, "best", "mu0", "process")
    view.fixed["shift"] = "1"
    assert [mark.name[:26] for mark in describe(grid, view).legend()] == [
        "undecided: led by shewhart"
    ]


def test_phase1_samples_are_judged_by_the_design_for_known_parameters():
    axes = {"shift": [1], "phase1": [500], "guarantee": [0, 0.9]}
    grid = hand_made([[10, 10], [20, 20]], attained=[220, 370], **axes)
    assert steinsim.best_chart(grid).best.squeeze().values.tolist() == ["", "ewma"]
    (block,) = slice_table(grid, "guarantee", "chart").blocks
    assert block.title.endswith("ewma attains ARL₀ = 220.0 with known parameters")
