"""A grid plots with hvPlot, and sorts with plain xarray, as the manual says."""

import re

import holoviews as hv
import hvplot.xarray  # noqa: F401
import numpy as np
import pytest
import xarray as xr

import steinsim
from tests.support import ROOT, study


@pytest.fixture
def grid(rich_store):
    return steinsim.open_store(rich_store)


def run_example(heading, store):
    """Run the manual's code under this heading on the store, and return its variables."""
    manual = (ROOT / "docs" / "exploring.md").read_text(encoding="utf-8")
    code = re.search(rf"## {heading}\n.*?```python\n(.*?)```", manual, re.DOTALL)[1]
    code = code.replace('"results/paper.zarr"', "store").replace('"table3"', '"g"')
    code = re.sub(r"^arl\.hvplot.*", r"plots.append(\g<0>)", code, flags=re.MULTILINE)
    exec(code, variables := {"store": store, "plots": []})
    return variables


def frame(plot, **widgets):
    return plot[tuple(widgets[dimension.name] for dimension in plot.kdims)]


def test_lines_have_short_names_sorted_axes_widgets_and_gaps(grid, rich_store):
    lines, *_ = run_example("With hvPlot", rich_store)["plots"]
    assert {widget.label for widget in lines.kdims} == {"μ₀", "process", "τ"}
    assert lines.get_dimension("tau").values == [1, 10, np.inf]
    figure = hv.render(lines)
    assert (figure.xaxis.axis_label, figure.yaxis.axis_label) == ("shift", "ARL")
    chosen = {"mu0": 5, "process": "nb(index=2)", "tau": np.inf}
    curve = frame(lines, **chosen)["ewma"]
    expected = grid.arl.sel(chart="ewma", **chosen).values.ravel()
    assert curve["shift"].tolist() == [-2, 0, 0.5, 1]
    assert np.isnan(expected).tolist() == [False, False, False, True]
    np.testing.assert_array_equal(curve["arl"], expected)


def test_bars_and_heat_maps_take_labels_as_axes(grid, rich_store):
    _, bars, tiles = run_example("With hvPlot", rich_store)["plots"]
    assert hv.render(bars).x_range.factors == grid.chart.values.tolist()
    assert set(hv.render(tiles).y_range.factors) == set(grid.process.values)
    chosen = {"mu0": 5, "chart": "ewma", "tau": np.inf}
    drawn = frame(tiles, **chosen).dframe().set_index(["process", "shift"]).arl
    assert drawn["poi", 0.5] == grid.arl.sel(process="poi", shift=0.5, **chosen).item()


def test_an_infinite_change_point_runs_across_as_a_label(grid):
    lines = grid.arl.assign_coords(tau=grid.tau.astype(str)).hvplot.line(x="tau", by="chart")
    assert hv.render(lines).x_range.factors == ["1.0", "10.0", "inf"]


def test_the_stored_wording_stays_as_the_description(grid, rich_store):
    stored = xr.open_zarr(rich_store, group="g", consolidated=False)
    assert "lower bound" in grid.arl.attrs["description"] == stored.arl.attrs["long_name"]


def test_a_grown_store_sorts_with_plain_xarray(run):
    run(study(shift=[0, 1], chart="shewhart", limit=1))
    store = run(study(shift=0.5, chart=["shewhart", "ewma"], limit=[1, 0.5]))
    grown = xr.open_zarr(store, group="g", consolidated=False)
    assert grown["shift"].values.tolist() == [0, 1, 0.5]
    stored = run_example("With plain xarray", store)["stored"]
    assert stored["shift"].values.tolist() == [0, 0.5, 1]
    expected = steinsim.open_store(store).arl.sortby("chart")
    np.testing.assert_array_equal(stored.arl.transpose(*expected.dims), expected)
