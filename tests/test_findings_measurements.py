"""The key figures of docs/measurement-findings.md, on a cheaper run with another seed."""

import math
import tomllib

import pytest

import steinsim
from scripts.findings_beyond import LIMIT_ERROR, STANDARD_ERRORS
from scripts.findings_measurements import BLIND, CHANGES, row_name
from steinsim._utils import bundled
from tests.support import ROOT, exported

pytestmark = pytest.mark.slow
PAGE = (ROOT / "docs" / "measurement-findings.md").read_text(encoding="utf-8")
SECTIONS = {"exponential": "## Exponential waiting times", "normal(sd=1)": "## Normal data"}
CUT_DOWN = {
    "exponential": {
        "chart": [
            "stein(log, side=[both, equal])",
            "ewma(of=[log, power(1/3.6)])",
            "lr_cusum(weibull(shape=0.7))",
        ],
        "process": ["weibull(shape=[0.7, 1.5])", "exponential(mu=1.5)"],
    },
    "normal": {
        "chart": ["stein(cube)", "ewma(of=pearson)", "ewma(of=power(4), side=equal)"],
        "process": ["t(df=4)", "normal(sd=1.5)"],
    },
    "skewness": {"chart": ["stein(cube)", "lr_cusum(gamma(shape=4))"]},
}


def printed(model, row, process):
    lines = PAGE.partition(SECTIONS[model])[2].partition("\n## ")[0].splitlines()
    heads, *rows = (line[2:-2].split(" | ") for line in lines if line.startswith("| "))
    return next(own for own in rows if own[0] == row)[heads.index(CHANGES[model][process])]


def test_the_page_has_the_delays_of_a_run(run):
    study = tomllib.loads(bundled.studies()["measurements"].read_text(encoding="utf-8"))
    study |= {"seed": 2, "replications": 2000, "budget": 5e5}
    for name, keys in CUT_DOWN.items():
        study["grids"][name] |= keys | {"design_replications": 20_000}
    cells = exported(run(study))
    cells = cells.assign(row=[*map(row_name, cells.chart, cells.process)]).dropna(subset="row")
    assert len(cells) == 42
    for cell in cells.itertuples():
        entry = printed(cell.model, cell.row, cell.process)
        if entry == "blind":
            assert cell.arl > BLIND, cell
        else:
            delay = float(entry.split(" / ")[math.isinf(cell.tau)])
            error = STANDARD_ERRORS * cell.se + LIMIT_ERROR * delay + 0.5  # as the page rounds
            assert cell.arl == pytest.approx(delay, abs=error), cell


def test_the_page_has_the_first_alarms_on_the_coal_dates():
    watched = steinsim.monitor(ROOT / "examples" / "coal_dates.csv", between=True, phase1=60)
    assert watched.chart.values[1] == "stein(log, side=upper)"
    rate, shape = watched.label.sel(row=watched.first_alarm).values
    assert f"The EWMA first signals on {rate}." in PAGE
    assert f"It first signals on {shape}," in PAGE
    later = watched["count"].sel(row=slice(watched.first_alarm[0], None)).mean()
    assert f"{later:.0f} days, against {watched.expected[0]:.0f} in" in PAGE
