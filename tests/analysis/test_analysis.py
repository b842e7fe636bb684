import csv
import io
import json
import subprocess
import sys

import holoviews as hv
import numpy as np
import pytest
import xarray as xr

import steinsim
from steinsim.analysis import export
from steinsim.analysis.explorer.answers import Explorer
from steinsim.analysis.plots import views
from steinsim.analysis.plots.plot import describe
from steinsim.analysis.tables.entries import TableStyle, estimate_text
from steinsim.display.figures.interactive import interactive
from steinsim.display.tables import latex, markup
from steinsim.store.grid import StoredGrid
from steinsim.store.layout import axes
from steinsim.store.store import writing
from steinsim.sweep.study.load import load_study
from tests.support import exported, study

CELL = {"mu0": 2, "chart": "ewma", "process": "nb(index=2)", "shift": 0.5, "tau": 1}


@pytest.fixture
def grid(rich_store):
    return steinsim.open_store(rich_store, distribution=True)


def test_axes_are_sorted_and_cells_keep_their_values(grid):
    assert grid.chart.values.tolist() == [
        "ewma",
        "stein(linear)",
        "stein(pmf_shift)",
        "ewma+stein(linear)",
    ]
    assert grid.process.values.tolist() == [
        "poi",
        "nb(index=1.5)",
        "nb(index=2)",
        "good(index=0.25)",
    ]
    assert (grid.tau.values.tolist(), grid["shift"].values.tolist()) == (
        [1, 10, np.inf],
        [-2, 0, 0.5, 1],
    )
    cell = steinsim.select(grid, **CELL)
    alone = steinsim.arl(
        "poi(mu=2)", "ewma", cell.limit.item(), "nb(index=2, mu=2.5)", replications=1000, cap=2000
    )
    assert (cell.arl.item(), cell["median"].item()) == (alone["arl"], alone["quantiles"]["0.5"])
    assert cell.cdf.sel(run_length=50).item() == alone["early"]["50"]
    assert grid.in_control.sum() == 2


def test_selection_by_any_spelling(grid):
    odd = {
        "model": "POI(mu=4/2)",
        "chart": "Stein(power(1)) + EWMA",
        "process": "nb( index=3/2 )",
        "shift": 0.7 - 0.2,
        "tau": "Inf",
    }
    plain = {
        "model": "poi",
        "mu0": 2,
        "chart": "ewma+stein(linear)",
        "process": "nb(index=1.5)",
        "shift": 0.5,
        "tau": np.inf,
    }
    xr.testing.assert_identical(steinsim.select(grid, **odd), grid.sel(plain))
    assert steinsim.select(grid.arl, family="NB", shift=slice(0, "1/2")).sizes == {
        **grid.arl.sizes,
        "process": 2,
        "shift": 2,
    }
    with pytest.raises(steinsim.InputError, match="no shift 0.3 here, only: -2; 0; 0.5; 1"):
        steinsim.select(grid, shift=0.3)


def test_a_surface_over_the_index(grid):
    fixed = {"mu0": 2, "chart": "ewma", "tau": 1}
    found = steinsim.surface(grid, "shift", "index", family="nb", **fixed)
    assert (found.arl.dims, found["index"].values.tolist()) == (("index", "shift"), [1, 1.5, 2])
    assert found.arl.sel(index=2, shift=0.5) == steinsim.select(grid, **CELL).arl.item()
    with pytest.raises(steinsim.InputError, match="which family.*nb, good"):
        steinsim.surface(grid, "shift", "index", **fixed)
    with pytest.raises(steinsim.InputError, match="fix mu0 and tau too"):
        steinsim.surface(grid, "shift", "process", chart="ewma")


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (
            {"rho": [0, 0.5], "process": ["poi", "poi(rho=0.5)"]},
            {(0, "poi", 0), (0.5, "poi", 0), (0.5, "poi(rho=0.5)", 0)},
        ),
        ({"process": "poi(mu=3)", "shift": [-1, 0, 1]}, {(0, "poi(mu=3)", -1)}),
        ({"model": "nb(index=2)", "process": "nb(index=[2, 3])"}, {(0, "nb(index=2)", 0)}),
        (
            {"model": "bin(n=10)", "process": ["bin", "bin(n=[10, 20])"]},
            {(0, "bin", 0), (0, "bin(n=10)", 0)},
        ),
    ],
    ids=["rho", "mu", "index", "n"],
)
def test_a_cell_is_in_control_only_if_every_parameter_is_the_models(run, keys, expected):
    cells = steinsim.open_store(run(study(**keys))).in_control.to_series()
    found = cells[cells].reset_index()[["rho", "process", "shift"]]
    assert set(found.itertuples(index=False, name=None)) == expected


def test_the_binomial_stands_at_index_1_of_a_bounded_family(run):
    grid = steinsim.open_store(run(study(model="bin(n=10)", process=["poi", "bin", "bb(index=2)"])))
    found = steinsim.surface(grid, "shift", "index")
    assert found.process.values.tolist() == ["bin", "bb(index=2)"]


def test_only_the_needed_chunks_are_read(run, monkeypatch):
    monkeypatch.setattr(axes, "MAX_CHUNK_CELLS", 16)
    monkeypatch.setattr(axes, "_ROOMY_CHUNK_CELLS", 16)
    store, read, original = (
        run(study(shift=[*range(8)], mu0=[*range(1, 9)])),
        [],
        StoredGrid.read_chunk,
    )
    whole = steinsim.export(store)
    monkeypatch.setattr(
        StoredGrid, "read_chunk", lambda self, key: read.append(key) or original(self, key)
    )
    opened = steinsim.open_store(store)
    assert not read
    assert steinsim.select(opened, mu0=1)[["arl", "se"]].compute().arl.notnull().all()
    assert len(read) == 2
    monkeypatch.setattr(export, "_SLAB_CELLS", 5)
    assert steinsim.export(store) == whole


def made_up(**cases):
    """Three charts, and for each case their ARLs; a negative one is capped."""
    arl = xr.DataArray(
        [*cases.values()], {"process": [*cases], "chart": ["ewma", "stein(linear)", "stein(root)"]}
    )
    never = xr.zeros_like(arl, bool)
    return xr.Dataset(
        {
            "arl": abs(arl),
            "se": 0 * arl + 1,
            "censored": (arl < 0) * 1,
            "impossible": never,
            "in_control": arl.process == "none",
        }
    )


def test_the_best_chart():
    found = steinsim.best_chart(
        made_up(
            clear=[50, 40, 90],
            close=[50, 60, 48],
            capped=[-50, 90, 99],
            partial=[np.nan, 70, np.nan],
            empty=[np.nan] * 3,
            none=[1, 9, 9],
        )
    )
    assert found.best.values.tolist() == [
        "stein(linear)",
        "stein(root)",
        "ewma",
        "stein(linear)",
        "",
        "",
    ]
    assert found.runner_up.values.tolist() == ["ewma", "ewma", "stein(linear)", "", "", ""]
    assert found.too_close.values.tolist() == [False, True, True, False, False, False]
    assert found.incomplete.values.tolist() == [False, False, False, True, True, False]


def test_the_best_chart_keeps_its_own_error_and_heeds_z():
    cells = made_up(only=[60, 50, 90])
    cells["se"][0] = [4, 3, 1]  # the best two are 10 apart, with an error of 5
    found = [steinsim.best_chart(cells, z) for z in (1.9, 2.1)]
    assert [each.too_close.item() for each in found] == [False, True]
    assert (found[0].arl.item(), found[0].se.item()) == (50, 3)


def test_an_impossible_chart_is_not_waited_for():
    cells = made_up(only=[np.nan, 50, 90])
    found = steinsim.best_chart(cells.assign(impossible=cells.arl.isnull()))
    assert (found.best.item(), found.incomplete.item()) == ("stein(linear)", False)


def test_ratios():
    found = steinsim.ratio(made_up(plain=[50, 25, -100], capped=[-50, 25, -100]), "EWMA")
    np.testing.assert_equal(found.ratio.values, [[1, 0.5, 2], [1, 0.5, np.nan]])
    assert found.se[0].values[:2].tolist() == pytest.approx([0, 0.5 * np.hypot(1 / 50, 1 / 25)])
    assert found.bound.values.tolist() == [["", "", "lower"], ["", "upper", ""]]


def test_the_export(rich_store, grid):
    fixed = "grid,model,mu0,rho,chart,lam,limit,process,family,index,shift,tau,"
    fixed += "arl,se,sdrl,replications,censored,"
    assert steinsim.export(rich_store).startswith(fixed)
    rows = exported(rich_store)
    np.testing.assert_equal(rows.arl.dropna().to_numpy(), grid.arl.values[grid.arl.notnull()])
    assert rows.reason.notna().sum() == grid.impossible.sum() > 0
    assert rows.arl_low.notna().tolist() == (rows.censored > 0).tolist()


@pytest.mark.parametrize("format", ["terminal", "markdown", "latex", "csv"])
def test_tables_show_values_and_mark_what_is_no_estimate(rich_store, grid, format):
    text = steinsim.tables(rich_store, format=format).replace("$", "").replace("\\>", ">")
    style = TableStyle(is_data=format == "csv")
    values = (grid[name].values.ravel() for name in ("arl", "se", "censored"))
    for arl, se, censored in zip(*values, strict=True):
        assert np.isnan(arl) or estimate_text(arl, se, censored > 0, style) in text
    assert all(words in text for words in ("a lower bound", "impossible", "not computed"))


def test_the_block_layout(run):
    store = run(
        study(
            chart=["ewma", "stein(root)"], shift=[0, 1], process=["poi", "nb(index=2)"], limit=0.4
        )
    )
    title, charts, limits, shifts, *rows = list(
        csv.reader(io.StringIO(steinsim.tables(store, format="csv")))
    )[:6]
    assert title == ["g: model poi, λ = 0.1, ρ = 0, μ₀ = 2"]
    assert (charts, limits[1], shifts[1:]) == (
        ["", "ewma", "", "stein(root)", ""],
        "L = 0.4",
        ["0", "1", "0", "1"],
    )
    expected = (
        steinsim.open_store(store).arl.squeeze().transpose("process", ...).values.reshape(2, 4)
    )
    assert [row[1:] for row in rows] == [[f"{arl:.1f}" for arl in row] for row in expected]


def test_special_characters_stay_text():
    assert latex.latex_text(r"a_b & 5% \x {y}") == r"a\_b \& 5\% \textbackslash{}x \{y\}"
    assert markup.markdown_text("<script>|a_b") == r"\<script\>\|a\_b"


def test_a_label_that_is_not_notation_never_leaves_a_store(run):
    store = run(study())
    for file in (store / "g/_ledger2").rglob("zarr.json"):
        file.write_text(file.read_text().replace('"ewma"', '"<script>alert(1)</script>"'))
    with pytest.raises(steinsim.StoreError, match="description of grid g .* is damaged"):
        steinsim.tables(store)


def elements(figure, kind):
    return {element.label: element for element in figure.traverse(specs=[kind])}


def test_a_profile_draws_the_stored_values(grid):
    fixed = {"mu0": 2, "process": "good(index=1/4)", "tau": 1}
    figure, cells = (
        steinsim.plot(grid, "profile", x="shift", **fixed),
        steinsim.select(grid, **fixed).squeeze(),
    )
    curves = elements(figure, hv.Curve)
    np.testing.assert_equal(
        curves["ewma"].dimension_values("value"), cells.arl.sel(chart="ewma").values
    )
    assert set(curves["ARL₀ = 100"].dimension_values("value")[:2]) == {100}
    assert set(elements(figure, hv.Points)) >= {
        "capped: a lower bound",
        "not computed",
        "impossible",
    }
    drawn = hv.render(figure)
    assert (type(drawn.y_scale).__name__, drawn.xaxis.axis_label) == (
        "LogScale",
        "mean shift μ − μ₀",
    )


def test_a_chart_keeps_its_colour(grid):
    def colour(figure, kind):
        return elements(figure, kind)["stein(linear)"].opts.get().kwargs["color"]

    fewer = steinsim.plot(grid, "profile", chart=["stein(linear)", "stein(pmf_shift)"])
    assert (
        colour(fewer, hv.Curve)
        == colour(steinsim.plot(grid, "ced"), hv.Curve)
        == colour(steinsim.plot(grid, "best"), hv.Rectangles)
    )


def test_the_diagnosis_matrix_holds_the_stored_shares(grid):
    fixed = {"mu0": 2, "shift": 0, "tau": 1, "chart": "ewma+stein(linear)"}
    (tiles,) = elements(steinsim.plot(grid, "diagnosis", **fixed), hv.Rectangles).values()
    shares, cells = (
        tiles.dimension_values("share").reshape(3, -1),
        steinsim.select(grid, **fixed).squeeze(),
    )
    np.testing.assert_equal(shares[:2].T, cells["first"].values)
    np.testing.assert_allclose(shares[2], cells["first"].sum("member") - 1, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in views.KINDS if kind != "phase1"])
def test_every_pair_of_axes_draws(grid, kind):
    for x in views.x_choices(grid, views.KINDS[kind]) or [None]:
        for y in views.y_choices(grid, views.KINDS[kind], x)[:4]:
            figure = interactive(describe(grid, views.resolve(grid, kind, x, y)))
            assert hv.render(figure).renderers


def test_a_store_with_no_results_yet(tmp_path):
    loaded = load_study(
        study(limit=None, arl0=370, shift=[0, 1], chart=["ewma", "ewma+shewhart"], tau=[1, 2, 3])
    )
    with writing(tmp_path / "s", loaded.header, {}):
        assert "no grid yet" in Explorer(tmp_path / "s").view({})["message"]
        assert "no grid yet" in steinsim.tables(tmp_path / "s")
    with writing(tmp_path / "s", loaded.header, loaded.manifests):
        for kind in views.KINDS:
            answer = Explorer(tmp_path / "s").view({"kind": kind, "shift": "<b>", "x": "nonsense"})
            assert answer["message"].startswith("0 of the")
            assert "figure" in answer
        steinsim.report(tmp_path / "s", tmp_path / "r.html")
    assert "Nothing is computed yet" in (tmp_path / "r.html").read_text("utf-8")
    assert "not complete" in (tmp_path / "r.html").read_text("utf-8")
    assert exported(tmp_path / "s").empty
    assert "No cell has a result" in steinsim.tables(tmp_path / "s")


def test_reading_a_store_loads_no_simulator(rich_store):
    code = (
        "import json, sys, steinsim; steinsim.tables(sys.argv[1]);"
        " print(json.dumps([*sys.modules]))"
    )
    assert "numba" not in json.loads(
        subprocess.check_output([sys.executable, "-c", code, rich_store])
    )


def test_a_report_never_replaces_another_kind_of_file(run, tmp_path):
    file = tmp_path / "study.toml"
    file.write_text("seed = 1")
    with pytest.raises(steinsim.InputError, match="end its name in .html"):
        steinsim.report(run(study()), file)
    assert file.read_text() == "seed = 1"


@pytest.mark.parametrize("name", ["select", "best_chart", "ratio", "plot"])
def test_a_path_is_not_taken_for_a_grid(name):
    with pytest.raises(steinsim.InputError, match="a grid from open_store"):
        getattr(steinsim, name)("study.zarr")


def test_a_path_is_not_taken_for_a_grid_along_the_index():
    with pytest.raises(steinsim.InputError, match="a grid from open_store"):
        steinsim.surface("study.zarr", "shift", "index")
