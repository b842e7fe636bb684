"""Study files: what they may say, and how mistakes are reported."""

import pytest

import steinsim
from steinsim._utils import bundled
from steinsim.sweep.study.load import load_study
from tests.support import study

TEXT = """\
seed = 3  # für alle
[grids.overdispersion]
model   = "nb(index=5/3)"
mu0     = [2, 5]
chart   = ["ewma", "stein([linear, root])"]
arl0    = 370
process = ["zip(index=5/3)", "nb(index=[1.5, 2])"]
shift   = {start = -0.3, stop = 0.3, step = 0.1}
tau     = [1, 50, inf]
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_file_as_editors_save_it(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_text(TEXT, encoding=encoding, newline=newline)
    grid = steinsim.grids(tmp_path / "s.toml")["overdispersion"]
    assert grid["shift"].values.tolist() == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    assert grid.chart.values.tolist() == ["ewma", "stein(linear)", "stein(root)"]
    assert grid.family.values.tolist() == ["zip", "nb", "nb"]
    assert grid["index"].values.tolist() == [5 / 3, 1.5, 2]
    assert grid.asked.shape == (1, 2, 1, 3, 1, 1, 3, 7, 3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "chart ",
            "chrat ",
            r"s.toml: \[grids.overdispersion\]: unknown key 'chrat'; did you mean 'chart'",
        ),
        ("seed", "sead", "s.toml: unknown key 'sead'"),
        ('"zip(', '"zipp(', r"overdispersion\]: process: unknown family 'zipp'"),
        ("arl0    = 370", "limit = -1", "limit: limit must be positive"),
        ("arl0    = 370", "", "exactly one of arl0"),
        (
            "arl0    = 370",
            "limits = [{mu0 = 2, limit = 1}]",
            "limits: no entry gives a limit for .* mu0 5",
        ),
        ("arl0    = 370", "limits = [{limit = 1}, {mu0 = 5, limit = 2}]", "entries disagree"),
        ("arl0    = 370", "limits = [{mu = 2, limit = 1}]", "entry 1: unknown key 'mu'"),
        ("arl0    = 370", "arl0 = 370\nlam = 1", r"stein\(linear\) is undefined"),
        ("arl0    = 370", "arl0 = 370\njoint = 1", "joint must be a valid boolean"),
        ("[2, 5]", "[2, 5", "not valid TOML.*line"),
        ("[2, 5]", "[2, 5000]", "mu0: mu0 must be from 0.001 to 2000"),
        ("[2, 5]", "[]", "mu0: the list is empty"),
        ("[2, 5]", "true", "mu0 must be written like"),
        ("[2, 5]", "nan", "mu0 must be written like"),
        ("nb(index=5/3)", "nb(mu=3, index=5/3)", "both set it"),
        ("nb(index=5/3)", "bin", "add n=10"),
        ("zip(index", "bb(index", "process: bb.* add n=10"),
        ("step = 0.1", "step = -0.1", "shift: steps of -0.1 do not lead"),
        ("step = 0.1", "step = 1e-12", "shift: this axis would have 600,000,000,001 values"),
        (
            "mu0     = [2, 5]",
            "mu0 = {start = 1, stop = 1000, step = 0.0125}",
            "cells .* the most is 10,000,000",
        ),
        ("50, inf", "1.5", "tau: tau must be a whole number"),
        ("seed = 3", "replications = 100\nprecision = 0.01", "not both"),
        ("seed = 3", "cap = 0", "cap must be a whole number from 50"),
        *(
            ("grids.overdispersion", f'grids."{name}"', "a grid cannot be named")
            for name in ("<script>", "=cmd", "a%", "a&b", "../up", "-x")
        ),
    ],
)
def test_a_mistake_names_its_place_and_nothing_is_written(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(steinsim.InputError, match=message):
        steinsim.run(tmp_path / "s.toml", tmp_path / "store")
    assert not (tmp_path / "store").exists()


def test_a_range_never_passes_its_stop():
    grid = steinsim.grids(study(shift={"start": 0, "stop": 1, "step": 0.35}))["g"]
    assert grid["shift"].values.tolist() == [0, 0.35, 0.7]


def test_each_model_is_its_own_default_process():
    asked = steinsim.grids(study(model=["poi(mu=2)", "nb(mu=5, index=2, rho=0.5)"], mu0=None))[
        "g"
    ].asked
    cells = asked.to_dataframe().query("asked").reset_index()[["model", "mu0", "rho", "process"]]
    assert cells.to_numpy().tolist() == [
        ["poi", 2, 0, "poi"],
        ["nb(index=2)", 5, 0.5, "nb(index=2)"],
    ]


def test_a_schemes_limits_follow_its_charts():
    limits = [
        {"chart": "stein(root) + ewma", "mu0": 2, "limit": [0.4, 0.9]},
        {"chart": "ewma", "limit": 1},
        {"chart": "stein(root)", "limit": 0.5},
    ]
    manifest = load_study(
        study(chart="stein(root)+ewma", mu0=[2, 5], limit=None, limits=limits)
    ).manifests["g"]
    assert {key[1:4:2]: design.limits for key, design in manifest.designs.items()} == {
        ("2", "ewma+stein(root)"): (0.9, 0.4),
        ("5", "ewma+stein(root)"): (1, 0.5),
    }


def test_the_bundled_studies_are_valid():
    assert set(bundled.studies()) == {
        "paper",
        "recalibrated",
        "ced",
        "schemes",
        "surfaces",
        "underdispersion",
        "beyond",
        "estimated",
        "rivals",
        "measurements",
    }
    assert all(
        grid.asked.all() for name in bundled.studies() for grid in steinsim.grids(name).values()
    )
    with pytest.raises(
        steinsim.InputError, match="the bundled studies are beyond, ced, estimated, measurements"
    ):
        steinsim.grids("papr")
