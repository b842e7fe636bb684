"""What docs/findings.md says of the study `beyond`, on a cheaper run with another seed."""

import tomllib

import pandas as pd
import pytest

import steinsim
from scripts.findings_beyond import conditioning, is_sooner, other_models, pairs
from steinsim._utils import bundled
from tests.support import ROOT, exported

THINNING = "poi"
INARCH = "poi(serial=inarch)"
ZIP = "zip(index=5/3)"
ZINB = "zinb(index=2.5, zeros=0.2)"
CMP = "cmp(index=0.5)"


@pytest.fixture(scope="module")
def cells(client, tmp_path_factory):
    study = tomllib.loads(bundled.studies()["beyond"].read_text(encoding="utf-8"))
    study |= {"seed": 2, "replications": 4000}
    for grid in study["grids"].values():
        grid |= {"tau": "inf", "design_replications": 20_000}
    study["grids"]["past"]["rho"] = [0.5, 0.75]
    store = tmp_path_factory.mktemp("beyond") / "beyond.zarr"
    steinsim.run(study, store, cluster=client)
    return exported(store)


def charts_at(cells, model, rho, process):
    found = cells[(cells.model == model) & (cells.rho == rho) & (cells.process == process)]
    assert len(found)
    return {cell.chart: cell for _, cell in found.iterrows()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("models", "rhos", "process", "chart", "verdict"),
    [
        ([THINNING, INARCH], [0.5, 0.75], "nb(index=5/3)", "stein(linear)", "gain"),
        ([THINNING, INARCH], [0.5, 0.75], "poi(rho=0)", "stein(linear)", "gain"),
        ([INARCH], [0.5, 0.75], ZIP, "stein(root)", "gain"),
        ([THINNING], [0.5, 0.75], ZIP, "stein(root)", "loss"),
        ([THINNING], [0.5, 0.75], "poi(mu=2)", "ewma", "loss"),
        ([INARCH], [0.5], "poi(mu=2)", "ewma", "loss"),
        ([THINNING], [0.5, 0.75], "poi(rho=0.9)", "ewma", "loss"),
        ([THINNING], [0.5, 0.75], "poi(rho=0.9)", "stein(pmf_shift)", "gain"),
        ([INARCH], [0.5, 0.75], "poi(rho=0.9)", "stein(linear)", "loss"),
    ],
)
def test_where_conditioning_gains_and_loses(cells, models, rhos, process, chart, verdict):
    found = pairs(cells).set_index(["model", "rho", "process", "chart"]).verdict
    assert {found[model, rho, process, chart] for model in models for rho in rhos} == {verdict}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "rho", "process", "sooner", "later"),
    [
        (ZIP, 0, "zip(index=7/3)", "stein(root)", "ewma"),
        (ZIP, 0, "poi", "stein(root)", "ewma"),
        (ZIP, 0.5, "poi", "stein(pmf_shift)", "stein(root)"),
        (ZINB, 0, "zinb(index=3.5, zeros=0.2)", "stein(pmf_shift)", "ewma"),
        (CMP, 0, "poi", "stein(linear)", "ewma"),
        (CMP, 0.5, "poi", "stein(linear)", "ewma"),
        (CMP, 0, "cmp(index=0.25)", "stein(pmf_shift)", "stein(linear)"),
    ],
)
def test_stein_charts_find_a_new_shape(cells, model, rho, process, sooner, later):
    charts = charts_at(cells, model, rho, process)
    assert is_sooner(charts[sooner], charts[later])


@pytest.mark.slow
def test_the_ewma_finds_a_higher_mean_first(cells):
    rises = cells[(cells.grid != "past") & cells.process.str.contains("mu=4")]
    best = rises.loc[rises.groupby(["model", "rho"]).arl.idxmin()]
    assert best.chart.tolist() == ["ewma"] * 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "process"),
    [
        (ZIP, "nb(index=5/3)"),
        (ZINB, "zinb(index=2.5, zeros=0.1)"),
        (ZINB, "zinb(index=2.5, zeros=0.3)"),
    ],
)
def test_thinning_hides_a_change_of_the_zeros_alone(cells, model, process):
    assert min(cell.arl for cell in charts_at(cells, model, 0.5, process).values()) > 280


@pytest.mark.slow
def test_the_page_has_every_row_of_the_tables(cells):
    page = (ROOT / "docs" / "findings.md").read_text(encoding="utf-8")
    for table in (conditioning(cells), other_models(cells)):
        for first, second, *_ in table.values:
            assert f"| {first} | {second} |" in page


@pytest.mark.parametrize(
    ("arl", "censored", "other", "expected"),
    [
        (100, 0, 107, True),
        (100, 0, 106, False),  # within the errors
        (100, 1, 200, False),  # only a lower bound
        (400, 0, 900, False),  # no sooner than a false alarm
    ],
)
def test_a_difference_counts_only_beyond_the_errors(arl, censored, other, expected):
    one = pd.Series({"arl": arl, "se": 1, "censored": censored, "arl0": 370})
    assert is_sooner(one, pd.Series({"arl": other, "se": 1})) == expected
