"""The printed and the interactive figure both show what the store holds."""

import html
import io
import re
import shlex
from xml.etree import ElementTree

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
from bokeh.models import Plot, Scatter
from matplotlib.image import imread
from typer.testing import CliRunner

import steinsim
from steinsim.analysis.plots.plot import describe, plot_command
from steinsim.analysis.plots.views import resolve
from steinsim.cli.main import app
from steinsim.display.figures.interactive import interactive
from steinsim.display.figures.mpl_figure import as_figure
from steinsim.display.figures.save import figure_bytes
from steinsim.display.figures.style import chart_looks, ordered_looks
from steinsim.paper.figures import comparison_figure, good_pmf_figure
from tests.support import study

CHARTS = ["ewma", "stein(linear)"]
CELLS = {"chart": CHARTS, "process": "nb(index=2)", "shift": [0, 0.5], "tau": 1}
ODD = r"From $5 to $6 at λ, \alpha & <b>{c}</b>"


@pytest.fixture(scope="module")
def grid(rich_store):
    return steinsim.open_store(rich_store, distribution=True).compute()


def described(grid, kind, x=None, y=None, by=None, **fixed):
    cells = steinsim.select(grid, **CELLS | fixed)
    return cells.squeeze(), describe(cells, resolve(cells, kind, x, y, by=by))


def both(description):
    """For each panel: matplotlib's axes, the HoloViews overlay, and Bokeh's figure."""
    shown = interactive(description)
    overlays = list(shown) if isinstance(shown, hv.Layout) else [shown]
    printed = as_figure(description, None, True).axes[: len(overlays)]
    return [(axes, each, hv.render(each)) for axes, each in zip(printed, overlays, strict=True)]


def line(axes, name):
    return next(each for each in axes.lines if each.get_label() == name)


def element(overlay, kind, name=""):
    return next(each for each in overlay.traverse(specs=[kind]) if each.label == name)


def svg_texts(data):
    found = ElementTree.fromstring(data).findall(".//{*}text")
    return ["".join(part.strip("\n ") for part in each.itertext()) for each in found]


@pytest.mark.parametrize(
    ("kind", "fixed", "scale", "labels", "typeset"),
    [
        ("profile", {}, "log", ("mean shift μ − μ₀", "ARL"), r"mean shift $\mu - \mu_0$"),
        (
            "ced",
            {"shift": 0.5, "tau": [1, 10, "inf"]},
            "linear",
            ("change point τ", "CED(τ)"),
            r"change point $\tau$",
        ),
    ],
)
def test_panels_of_lines(grid, kind, fixed, scale, labels, typeset):
    cells, description = described(grid, kind, y="chart", by="mu0", **fixed)
    panels = both(description)
    assert panels[0][0].get_xlabel() == typeset
    assert (panels[0][2].xaxis.axis_label, panels[0][2].yaxis.axis_label) == labels
    for (axes, overlay, figure), mu0, letter in zip(panels, (2, 5), "ab", strict=True):
        assert axes.get_title("left") == rf"({letter}) $\mu_0$ = {mu0}"
        assert figure.title.text == f"({letter}) μ₀ = {mu0}"
        assert axes.get_yscale() == scale
        assert type(figure.y_scale).__name__ == f"{scale.title()}Scale"
        low, high = axes.get_ylim()
        assert (low, high) == (figure.y_range.start, figure.y_range.end) == panels[0][0].get_ylim()
        assert low < (cells.arl - 2 * cells.se).min() < (cells.arl + 2 * cells.se).max() < high
        for chart, band in zip(CHARTS, axes.patches, strict=True):
            own = cells.sel(mu0=mu0, chart=chart)
            curve = element(overlay, hv.Curve, chart)
            places = [0, 0.5] if kind == "profile" else [0, 1, 2]
            np.testing.assert_equal(line(axes, chart).get_xydata().T, [places, own.arl.values])
            np.testing.assert_equal(curve.array().T, [places, own.arl.values])
            ends = np.r_[own.arl - 2 * own.se, own.arl + 2 * own.se]
            assert set(band.get_xy()[:, 1]) == set(ends)


def test_panels_of_a_heat_map_share_one_scale(grid):
    cells, description = described(grid, "heatmap", "shift", "chart", "mu0")
    for (axes, overlay, _), mu0 in zip(both(description), (2, 5), strict=True):
        (printed,), shown = axes.collections, element(overlay, hv.Rectangles)
        stored = cells.arl.sel(mu0=mu0).transpose("chart", "shift").values
        corners = [path.vertices[0] for path in printed.get_paths()]
        for (x, y), value in zip(corners, printed.get_array(), strict=True):
            assert value == stored[int(y + 0.5), int(x + 0.5)]
        assert shown["value"].tolist() == printed.get_array().tolist()
        options, norm = shown.opts.get().kwargs, printed.norm
        assert (options["logz"], type(norm).__name__) == (True, "LogNorm")
        assert options["clim"] == (norm.vmin, norm.vmax)
        assert options["clim"] == pytest.approx(np.quantile(cells.arl, [0, 1]), rel=1e-3)
        assert [tick.get_text() for tick in axes.get_xticklabels()] == ["0", "0.5"]
    assert axes.figure.axes[-1].get_ylabel() == options["clabel"] == "ARL"


def test_the_printed_best_chart_map(grid):
    cells, description = described(
        grid, "best", "process", "mu0", process=["poi", "nb(index=2)"], shift=0.5
    )
    best = cells.arl.idxmin("chart")
    patches = as_figure(description, None, True).axes[0].patches
    for x, y in np.ndindex(2, 2):
        (patch,) = (each for each in patches if each.get_path().contains_point((x, y)))
        assert patch.get_label() == best.isel(process=x, mu0=y).item()
    assert len({patch.get_hatch() for patch in patches}) == len(patches) == 2


def test_the_printed_diagnosis_and_distribution(grid):
    fixed = {"chart": "ewma+stein(linear)", "mu0": 2}
    cells, description = described(grid, "diagnosis", **fixed)
    shares = as_figure(description, None, True).axes[0].collections[0].get_array()
    np.testing.assert_equal(shares[:4].reshape(2, 2).T, cells["first"].values)
    cells, description = described(grid, "distribution", mu0=2, shift=0.5)
    ((axes, overlay, figure),) = both(description)
    steps = line(axes, "ewma")
    stored = cells.cdf.sel(chart="ewma", run_length=steps.get_xdata()).values.tolist()
    assert steps.get_ydata().tolist() == element(overlay, hv.Curve, "ewma")["chance"].tolist()
    assert steps.get_ydata().tolist() == stored
    assert (steps.get_drawstyle(), axes.get_xscale()) == ("steps-post", "log")
    assert type(figure.x_scale).__name__ == "LogScale"


def test_the_figures_of_the_paper():
    ((axes, overlay, _),) = both(good_pmf_figure(2))
    heights = element(overlay, hv.Rectangles, "poi(mu=2)")["y1"]
    assert heights[:4] == pytest.approx(np.exp(-2) * np.array([1, 2, 2, 4 / 3]))
    assert axes.patches[0].get_path().vertices[2::5, 1].tolist() == heights.tolist()
    keys = dict.fromkeys(("grid", "rho", "mu0", "process", "shift", "printed", "z", "censored"), 0)
    table = keys | {"chart": "ewma", "verdict": "agrees", "se": 1.0, "replications": 9}
    cells = pd.DataFrame(table | {"paper": [10.0, 300.0], "arl": [11.0, 290.0]}).to_xarray()
    ((axes, overlay, _),) = both(comparison_figure(cells))
    assert line(axes, "ewma").get_xydata().tolist() == [[10, 11], [300, 290]]
    assert element(overlay, hv.Scatter, "ewma").array([0, 1]).tolist() == [[10, 11], [300, 290]]
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")


def test_legends_show_the_markers_and_a_figure_can_stretch(grid):
    _, description = described(grid, "profile", mu0=2)
    figure = hv.render(interactive(description, stretch=True)).select_one({"type": Plot})
    markers = {
        item.label.value: [x.glyph.marker for x in item.renderers if isinstance(x.glyph, Scatter)]
        for item in figure.legend.items
    }
    assert markers == {"ARL₀ = 100": [], "ewma": ["circle"], "stein(linear)": ["square"]}
    assert (figure.sizing_mode, figure.frame_width) == ("stretch_both", None)
    (legend,) = as_figure(description, None, True).legends
    assert [key.get_marker() for key in legend.legend_handles] == ["None", "o", "s"]
    names = [text.get_text() for text in legend.texts]
    assert names == [r"$\mathrm{ARL}_0$ = 100", "EWMA", r"Stein $\!{\mid}\!x-1\!{\mid}\!$"]


def test_series_differ_without_their_colours():
    labels = ["shewhart", "stein(root)", "ewma", *(f"cusum(k={k})" for k in range(9))]
    for looks in (chart_looks(labels).values(), ordered_looks(12)):
        assert len({(look.dash, look.shape) for look in looks}) == 12
        assert len({look.hatch for look in looks}) == 12
    assert len({look.dash for look in chart_looks(labels[:6]).values()}) == 6


def test_files_have_their_width_and_keep_text_as_text(grid, tmp_path):
    _, description = described(grid.assign_attrs(title=ODD), "profile", mu0=2)
    texts = svg_texts(figure_bytes(description, "svg"))
    assert {ODD, "EWMA", "ARL"} <= set(texts)
    pdf = figure_bytes(description, "pdf", "single", title=False)
    width = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
    assert width / 72 * 25.4 == pytest.approx(84)
    assert b"/FontFile2" in pdf
    assert b"/Type3" not in pdf
    assert pdf == figure_bytes(description, "pdf", 84, title=False)
    assert imread(io.BytesIO(figure_bytes(description, "png", "2.5in"))).shape[1] == 1500
    steinsim.plot(grid.assign_attrs(title=ODD), "profile", by="mu0", out=tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert "&lt;b&gt;{c}" in page
    assert "<b>{c}" not in page
    assert "Bands are ±2 standard errors." in page


@pytest.mark.slow
def test_the_command_of_a_view_redraws_it(grid, rich_store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    view = resolve(grid, "profile", "index", "chart", "median", {"shift": "0.5"}, "mu0")
    result = CliRunner().invoke(app, shlex.split(plot_command(rich_store, "g", view))[1:])
    assert result.exit_code == 0, result.exception
    assert (tmp_path / "g-profile.pdf").read_bytes() == figure_bytes(describe(grid, view), "pdf")


def test_conditions_fix_an_axis_or_keep_a_part_of_it(grid):
    where = ["chart=ewma", "chart=Stein(linear)", "shift=0..0.5", "process=nb(index=2)", "mu0=5"]
    curve = element(steinsim.plot(grid, "profile", x="shift", where=where), hv.Curve, CHARTS[1])
    stored = steinsim.select(grid.arl, **CELLS | {"chart": CHARTS[1], "mu0": 5})
    assert curve["value"].tolist() == stored.values.ravel().tolist()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("profile --out a.docx", "end its name in"),
        ("profile --width 3mm", "60 to 500 mm"),
        ("profile --by lam", "lam cannot give the panels"),
        ("profile --by shift --x shift", "cannot both"),
        ("profile --where shift", "AXIS=VALUE"),
        ("best --quantity median", "--quantity does not apply"),
        ("pmf --by mu0", "--by does not apply"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(rich_store, tmp_path, words, cause):
    arguments = ["plot", str(rich_store), "--out", str(tmp_path / "a.pdf"), *words.split()]
    with pytest.raises(steinsim.InputError, match=cause):
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert not [*tmp_path.iterdir()]


@pytest.mark.slow
def test_a_cell_without_an_error_has_no_band_and_the_report_has_captions(run, tmp_path):
    keys = {"limit": None, "arl0": 50, "design_replications": 2000, "sample_runs": 400}
    keys |= {"mu0": 0.1, "phase1": [10, 12, 14, 16, "inf"], "shift": [0, 1]}
    store = run(study({"samples": 2}, title=ODD, **keys))
    grid = steinsim.open_store(store).compute()
    lone = (grid.arl.notnull() & grid.se.isnull()).squeeze()
    assert lone.any(), "a cell with one fitted sample"
    figure = steinsim.plot(grid, "profile", x="shift", y="phase1")
    bands = element(figure, hv.Polygons)
    assert len(bands.split()) == (grid.se.notnull() & (grid.censored == 0)).any("shift").sum()
    assert np.isfinite(np.concatenate([band["value"] for band in bands.split()])).all()
    drawn = element(figure, hv.Points)["value"]
    assert set(grid.arl.squeeze().values[lone]) <= set(drawn)
    steinsim.report(store, tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    assert f">{ODD} (g)</h2>" in page
    assert page.count("<figcaption>") == page.count("data-root-id") > 2


def test_a_monitor_at_a_width_is_its_panels_alone(tmp_path):
    result = steinsim.monitor([2, 1, 9], "poi(mu=2)", chart="shewhart", limit=4)
    steinsim.plot_monitor(result, tmp_path / "a.svg", width="5in")
    data = (tmp_path / "a.svg").read_bytes()
    assert ElementTree.fromstring(data).get("width") == "360pt"
    assert {"UCL 6", "beyond a limit", "shewhart: first alarm row 3"} <= set(svg_texts(data))
    assert "Charts" not in svg_texts(data)
