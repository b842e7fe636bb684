"""Each flag of a command reaches its function, and results are printed as they were found."""

import inspect

import pytest
from typer.testing import CliRunner

import steinsim
from steinsim.cli.main import app
from tests.support import ROOT

COAL = str(ROOT / "examples" / "coal.csv")
MODEL = {"model": "poi(mu=3)"}
DESIGN = {"arl0": "50", "lam": "0.3", "seed": 7}
CHANGE = {"process": "poi(mu=4)"}
FITTING = {"n": 20, "family": "bin", "phase1": 30}
READING = {"column": ["2"], "sheet": "Counts", "encoding": "cp1250", "skip_missing": True}
ROWS = {
    "label": "year",
    "by": ["site", "ward"],
    "where": ["site=A", "site=B"],
    "per": "week",
    "keep_order": True,
    "wide": True,
    "cumulative": True,
    "hold_back": 2,
    "between": True,
    "until": "2024-03-01",
    "exclude": ["3", "2024-01-01..2024-02-01"],
}
MOVING = {"exposure": "beds", "season": ["year", "week"], "trend": True, "covariate": ["a", "b"]}
CLUSTER = {"workers": 3, "cluster": "slurm.toml", "replications": 77}
CHARTS = {"chart": ["ewma", "shewhart"]}
LIMITS = {"limit": ["1", "4"]}
RUNS = {"tau": "9", "replications": 77}

# The command with its arguments, the function that it calls, and flags away from their defaults.
CALLS = [
    (
        ["arl"],
        "arl",
        MODEL
        | CHARTS
        | LIMITS
        | CHANGE
        | RUNS
        | {"lam": "0.3", "seed": 7, "cap": 99, "exact": True},
    ),
    (["arl"], "arl", MODEL | CHARTS | DESIGN),
    (["design"], "design", MODEL | CHARTS | DESIGN | {"joint": True, "replications": 77}),
    (
        ["choose-lam"],
        "choose_lam",
        MODEL | CHARTS | CHANGE | DESIGN | RUNS | {"lam": ["0.2", "0.3"]},
    ),
    (["tune"], "tune", MODEL | CHANGE | DESIGN),
    (["fit", COAL], "fit", FITTING | READING | ROWS | MOVING),
    (["fit", COAL], "fit", {"n": "items", "phase1": "2024/04"}),
    (["monitor", COAL], "monitor", MODEL | CHARTS | LIMITS | DESIGN | FITTING | {"joint": True}),
    (["monitor", COAL], "monitor", MODEL | {"restart": True}),
    (["monitor", COAL], "monitor", READING | ROWS | MOVING | {"n": "items", "phase1": "3..40"}),
    (["run", "paper"], "run", CLUSTER | {"store": "s", "precision": 0.02, "dry_run": True}),
    (["run", "paper"], "run", {"store": "s", "samples": 50, "budget": 10**15}),
    (["reproduce"], "reproduce", CLUSTER | {"out": "elsewhere"}),
    (["tables", "s"], "tables", {"grid": "g", "format": "tex", "errors": True, "standalone": True}),
    (["tables", "s"], "tables", {"where": ["tau=1", "rho=0"], "rows": "mu0", "columns": "chart"}),
    (["tables", "s"], "tables", {"quantity": "rmi", "over": "shift"}),
    (["tables", "s"], "tables", {"float": True, "caption": "Delays.", "label": "tab:a"}),
    (["export", "s"], "export", {"grid": "g"}),
    (["report", "s"], "report", {"out": "other.html"}),
]


class Called(Exception):
    """Ends a command at its call, and carries the arguments by name."""


def as_flags(values):
    for name, value in values.items():
        flag = "--" + name.replace("_", "-")
        for each in value if isinstance(value, list) else [value]:
            yield flag if each is True else f"{flag}={each}"


@pytest.mark.parametrize(
    ("command", "function", "values"), CALLS, ids=[f"{call[0][0]}-{call[1]}" for call in CALLS]
)
def test_flags_are_passed_on(command, function, values, monkeypatch):
    signature = inspect.signature(getattr(steinsim, function))

    def stop(*arguments, **keywords):
        raise Called(signature.bind(*arguments, **keywords).arguments)

    monkeypatch.setattr(steinsim, function, stop)
    with pytest.raises(Called) as called:
        CliRunner().invoke(app, [*command, *as_flags(values)], catch_exceptions=False)
    (passed,) = called.value.args
    assert {name: passed.get(name) for name in values} == values


def test_arl_prints_each_estimate_under_its_name():
    values = MODEL | {"chart": "ewma", "limit": 0.6, "replications": 400}
    text = CliRunner().invoke(app, ["arl", *as_flags(values)]).stdout
    found = steinsim.arl(**values)
    arl, sdrl = found["arl"], found["sdrl"]
    assert 1 < sdrl / 20 < 1.35  # so that the error has two digits
    assert f"ARL {arl:.1f} ± {sdrl / 20:.1f} from 400 replications, SDRL {sdrl:.1f}" in text
    assert f"50%: {found['quantiles']['0.5']:.0f}," in text
    assert f"within  10: {found['early']['10']:.0%}" in text
