"""Figures show the stored numbers, under their right names."""

import holoviews as hv
import numpy as np
import pytest

import steinsim
from steinsim.display.tables.rounding import rounded_error
from tests.support import study

CELLS = {"mu0": 2, "chart": "ewma", "process": "nb(index=2)", "shift": [0, 0.5], "tau": 1}


@pytest.fixture(scope="module")
def grid(rich_store):
    return steinsim.open_store(rich_store, distribution=True).compute()


def drawn(figure, kind):
    return {element.label: element for element in figure.traverse(specs=[kind])}


def test_the_phase1_figure_shows_the_stored_quantiles(run):
    keys = {"limit": None, "arl0": 50, "design_replications": 2000, "sample_runs": 400}
    grid = steinsim.open_store(run(study({"samples": 20}, phase1=[20, 80, "inf"], **keys)))
    figure, stored = steinsim.plot(grid), grid.arl_quantiles.squeeze()
    (points,) = figure.traverse(specs=[hv.Points])
    for column, probability in (("low", 0.1), ("value", 0.5), ("high", 0.9)):
        assert points[column].tolist() == stored.sel(probability=probability).values.tolist()
    (shares,) = steinsim.plot(grid, "phase1", quantity="below_target").traverse(specs=[hv.Points])
    assert shares["value"][:2].tolist() == grid.below_target.values.ravel()[:2].tolist()


def test_bands_and_hover_texts_give_the_standard_error(grid):
    figure = steinsim.plot(grid, "profile", x="shift", **CELLS)
    cells = steinsim.select(grid, **CELLS).squeeze()
    arl, se = cells.arl.values, cells.se.values
    band = drawn(figure, hv.Polygons)[""].dimension_values("value")
    assert np.unique(band) == pytest.approx(np.sort([*(arl - 2 * se), *(arl + 2 * se)]))
    hovered = drawn(figure, hv.Points)[""].dimension_values("se_text")
    assert hovered.tolist() == [*map(rounded_error, arl, se)]


@pytest.mark.parametrize(
    ("quantity", "tau", "name"),
    [("arl", 1, "ARL"), ("arl", 10, "CED(τ)"), ("median", 1, "median run length")],
)
def test_a_heat_map_draws_and_names_the_chosen_quantity(grid, quantity, tau, name):
    fixed = CELLS | {"mu0": [2, 5], "tau": tau}
    figure = steinsim.plot(grid, "heatmap", x="shift", y="mu0", quantity=quantity, **fixed)
    tiles, expected = drawn(figure, hv.Rectangles)[""], steinsim.select(grid, **fixed).squeeze()
    assert tiles.opts.get().kwargs["clabel"] == name
    assert {(tile.x0 + 0.5, tile.y0 + 0.5): tile.value for tile in tiles.dframe().itertuples()} == {
        (x, y): expected[quantity].isel(shift=x, mu0=y).item() for x, y in np.ndindex(2, 2)
    }


def test_the_best_chart_map_names_the_smallest_arl(grid):
    fixed = CELLS | {"mu0": [2, 5], "chart": ["ewma", "stein(linear)"]}
    figure = steinsim.plot(grid, "best", x="shift", y="mu0", **fixed)
    best = steinsim.select(grid.arl, **fixed).squeeze().idxmin("chart")
    assert {
        (tile.x0 + 0.5, tile.y0 + 0.5): chart
        for chart, tiles in drawn(figure, hv.Rectangles).items()
        for tile in tiles.dframe().itertuples()
    } == {(x, y): best.isel(shift=x, mu0=y).item() for x, y in np.ndindex(2, 2)}


def test_the_distribution_steps_up_at_each_run_length_and_not_before(grid):
    fixed = CELLS | {"shift": 0.5}
    (curve,) = drawn(steinsim.plot(grid, "distribution", **fixed), hv.Curve).values()
    assert curve.opts.get().kwargs["interpolation"] == "steps-post"
    chances = dict(zip(curve["n"], curve["chance"], strict=True))
    assert chances[10] == steinsim.select(grid, **fixed).early.values.ravel()[0]


def test_the_arl0_line_of_given_limits_is_the_zero_state_arl(run):
    grid = steinsim.open_store(run(study(shift=[0, 1], tau=[1, 20])))
    curves = drawn(steinsim.plot(grid, "profile", x="tau", y="shift"), hv.Curve)
    arl0 = steinsim.arl("poi(mu=2)", "ewma", 0.5, replications=200)["arl"]
    assert curves[f"ARL₀ = {arl0:.0f}"].dimension_values("value")[0] == arl0


def test_a_run_that_reached_the_cap_is_not_a_tie(run):
    scheme, limits = "ewma+stein(linear)", [0.877, 0.5]
    fields = study(
        {"cap": 50}, chart=scheme, limit=None, limits=[{"chart": scheme, "limit": limits}]
    )
    figure = steinsim.plot(steinsim.open_store(run(fields)), "diagnosis")
    cell = steinsim.arl("poi(mu=2)", scheme, limits, replications=200, cap=50)
    assert cell["censored"] > 100
    both = cell["first"][0] - cell["alone"][0]
    shares = drawn(figure, hv.Rectangles)[""].dimension_values("share")
    assert shares == pytest.approx([*cell["first"], both])


def test_a_delay_in_control_is_not_called_the_arl0(run):
    def lines_at_50(store):
        figure = steinsim.plot(steinsim.open_store(store), "profile", x="shift", tau=50)
        return [label for label in drawn(figure, hv.Curve) if "ARL₀" in label]

    keys = {"lam": 0.02, "limit": 0.15, "shift": [0, 1]}
    arl0 = steinsim.arl("poi(mu=2)", "ewma", 0.15, lam=0.02, replications=200)["arl"]
    assert lines_at_50(run(study(tau=50, **keys))) == []
    assert lines_at_50(run(study(tau=[1, 50], **keys))) == [f"ARL₀ = {arl0:.0f}"]


def test_no_arl0_line_stands_for_a_design_whose_arl0_is_capped(run):
    store = run(study({"cap": 500}, limit=[0.3, 2], shift=[0, 1]))
    grid = steinsim.open_store(store)
    for limit, lines in (([0.3], 1), ([0.3, 2], 0)):
        curves = steinsim.plot(grid, "profile", x="shift", limit=limit).traverse(specs=[hv.Curve])
        assert sum(curve.label.startswith("ARL₀") for curve in curves) == lines
