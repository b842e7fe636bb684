"""The numbers, headings and notes of tables and of the export, against cells simulated alone."""

import csv
import io
import itertools
import re

import pytest

import steinsim
from steinsim.display.tables.rounding import rounded, with_error
from tests.support import exported, study

LIMITS = {"ewma": 0.5, "stein(linear)": 0.3}
RHOS, TAUS, SHIFTS = (0, 0.5), (1, 5), (0, 1)


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "store.zarr"
    limits = [{"chart": chart, "limit": limit} for chart, limit in LIMITS.items()]
    fields = study(
        chart=[*LIMITS], limit=None, limits=limits, rho=[*RHOS], tau=[*TAUS], shift=[*SHIFTS]
    )
    steinsim.run(fields, path, cluster=client)
    return path


@pytest.fixture(scope="module")
def alone():
    """The cells of `store`, in the order of its tables."""
    return [
        steinsim.arl(
            f"poi(mu=2, rho={rho})",
            chart,
            LIMITS[chart],
            f"poi(mu={2 + shift})",
            tau=tau,
            replications=200,
        )
        for tau, rho, chart, shift in itertools.product(TAUS, RHOS, LIMITS, SHIFTS)
    ]


def lines(store, first):
    rows = csv.reader(io.StringIO(steinsim.tables(store, format="csv")))
    return [row for row in rows if row and row[0].startswith(first)]


@pytest.mark.parametrize("format", ["terminal", "markdown", "latex", "csv"])
def test_each_arl_is_printed_with_its_own_error(store, alone, format):
    text = steinsim.tables(store, format=format, errors=True)
    printed = re.findall(r"([\d.]+) \(([\d.e]+)\)", text)
    expected = [(cell["arl"], cell["sdrl"] / 200**0.5) for cell in alone]
    if format == "csv":  # for programs, which get the digits that they always got
        assert printed == [(f"{arl:.1f}", f"{se:.2g}") for arl, se in expected]
    else:
        assert [" ± ".join(pair) for pair in printed] == [with_error(*pair) for pair in expected]


def test_only_in_control_cells_are_set_off(store, alone):
    assert re.findall(r"\[([\d.]+)\]", steinsim.tables(store)) == [
        rounded(cell["arl"], cell["se"]) for cell in alone if cell["process"] == cell["model"]
    ]


def test_headings_name_each_blocks_settings_and_each_charts_limit(store):
    assert lines(store, "g(") == [
        ["g(a): model poi, λ = 0.1, ρ = 0, μ₀ = 2"],
        ["g(b): model poi, λ = 0.1, ρ = 0.5, μ₀ = 2"],
        ["g(a): model poi, λ = 0.1, τ = 5, ρ = 0, μ₀ = 2"],
        ["g(b): model poi, λ = 0.1, τ = 5, ρ = 0.5, μ₀ = 2"],
    ]
    assert re.findall(r"L = ([\d.]+)", steinsim.tables(store)) == ["0.5", "0.3"] * 4


def test_the_note_names_delays_and_the_largest_error(store, alone):
    ((note,),) = lines(store, "ARLs")
    assert "CED(τ)) from 200 replications" in note
    assert f"at most {max(cell['se'] / cell['arl'] for cell in alone):.1%} of" in note


def test_the_columns_of_the_export_hold_what_they_name(run):
    charts, limits = ["ewma(ratio=0.8)", "stein(linear)"], [0.6, 0.4]
    scheme = "+".join(charts)
    store = run(study(chart=scheme, limit=None, limits=[{"chart": scheme, "limit": limits}]))
    row = exported(store).iloc[0]
    cell = steinsim.arl("poi(mu=2)", charts, limits, replications=200)
    assert cell["first"] != cell["alone"]
    by_chart = {"limit": limits, "ratio": [0.8, 1], "first": cell["first"], "alone": cell["alone"]}
    assert {name: [*map(float, row[name].split("+"))] for name in by_chart} == by_chart
    assert {time: row[f"within{time}"] for time in cell["early"]} == pytest.approx(cell["early"])
    quantiles = row[["q05", "q10", "q25", "q50", "q75", "q90", "q95"]]
    assert quantiles.tolist() == [*cell["quantiles"].values()]
