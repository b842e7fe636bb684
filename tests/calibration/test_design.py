import math

import numpy as np
import pytest

import steinsim
from steinsim.calibration.arl_curve import InControlPaths, arl_curve
from steinsim.charts.labels import PAPER_CHARTS, parse_scheme
from steinsim.processes.labels import parse_process
from steinsim.runlength.scenario import Cell
from steinsim.runlength.simulate import Simulation
from steinsim.sweep.study.load import load_study
from tests.reference import process

HOSPITAL = "poi(mu=2.1, rho=0.78)"


def true_arl0(found, **options):
    return steinsim.arl(
        found["model"],
        found["charts"],
        found["limits"],
        lam=found["lam"],
        replications=10**6,
        **options,
    )["arl"]


@pytest.mark.parametrize(
    "chart", ["ewma(ratio=0.7)", "stein(root)", "cusum(k=2.5)", "stein_cusum(linear)"]
)
def test_records_give_the_run_lengths_of_every_limit(chart):
    model, scheme = process(HOSPITAL), parse_scheme(chart)
    lowest, highest = (2, 14) if "cusum" in chart else (0.2, 1.2)
    records = InControlPaths(model, scheme, 0.1, 1).records([lowest], [highest], 500, 600)
    curve = arl_curve(records, records.size, lowest)
    for limit in np.linspace(lowest, highest, 13):
        runs = Simulation(Cell(model, scheme, 0.1, (limit,), model), 1, 600, "design").runs(0, 500)
        step = np.searchsorted(curve.levels, limit, side="right") - 1
        assert curve.arls[step] == runs.lengths.sum() / (runs.signals > 0).sum()


@pytest.mark.parametrize(
    ("model", "charts", "options"),
    [
        (HOSPITAL, ["stein(pmf_shift)"], {}),
        ("nb(mu=5, index=5/3)", ["ewma(side=lower)"], {"lam": 0.3, "arl0": 50}),
        ("poi(mu=2)", ["ewma", "stein(linear)", "stein(root)"], {"joint": True}),
        ("poi(mu=2)", ["ewma", "shewhart", "cusum(k=3)"], {"joint": True}),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (HOSPITAL, PAPER_CHARTS, {"joint": True}),
                ("bin(mu=2, n=10, rho=0.5)", PAPER_CHARTS, {"joint": True}),
                ("poi(mu=2)", ["ewma"], {"lam": 0.001}),
                ("poi(mu=1000)", ["stein(root)"], {"arl0": 2000}),
                ("poi(mu=0.1)", ["stein(linear)"], {}),
                (
                    "poi(mu=5, rho=0.5)",
                    ["lr_cusum(good(index=3/4))", "stein_cusum(pmf_shift)"],
                    {"joint": True},
                ),
            ]
        ),
    ],
)
def test_the_true_arl0_is_within_one_percent(model, charts, options):
    found = steinsim.design(model, charts, **options)
    assert true_arl0(found) == pytest.approx(options.get("arl0", 370), rel=0.01)
    assert found["on_target"]
    assert abs(found["arl0"] - found["target"]) < 6 * found["se"] + 0.005 * found["target"]


def test_joint_limits_give_equal_individual_arls():
    found = steinsim.design(HOSPITAL, "ewma + stein(linear) + stein(inverse)")
    alone = [
        steinsim.arl(HOSPITAL, *pair, replications=100_000)["arl"]
        for pair in zip(found["charts"], found["limits"], strict=True)
    ]
    assert min(alone) > 2 * 370
    assert max(alone) / min(alone) < 1.04


def test_charts_designed_singly_state_their_joint_arl0():
    found = steinsim.design("poi(mu=2)", ["ewma", "stein(root)"])
    assert found["limits"] == [
        steinsim.design("poi(mu=2)", chart)["limits"][0] for chart in found["charts"]
    ]
    assert found["arl0"] == pytest.approx(true_arl0(found), rel=0.01)
    assert found["arl0"] < 250


@pytest.mark.slow
def test_a_heavy_tail_is_not_hidden_by_the_cap():
    found = steinsim.design("poi(mu=0.01)", "stein(linear)", replications=50_000)
    check = steinsim.arl(
        "poi(mu=0.01)", "stein(linear)", found["limits"], replications=200_000, cap=10**7
    )
    assert check["sdrl"] > 5 * check["arl"]
    assert abs(check["arl"] - 370) < 4 * math.hypot(check["se"], found["se"])


def printed_designs():
    section5 = zip(PAPER_CHARTS[1:], (1.851, 0.848, 0.829, 0.2994, 0.9594), strict=True)
    return [(HOSPITAL, chart, limit) for chart, limit in section5] + [
        (parse_process(key[0]).complete(*map(float, key[1:3])).label, key[3], design.limits[0])
        for manifest in load_study("paper").manifests.values()
        for key, design in manifest.designs.items()
    ]


@pytest.mark.slow
def test_every_printed_limit_is_recovered():
    """Printed limits rest on 10⁴ runs, so their ARL₀ is off by σ = 1%; allow 370 ± 4σ."""
    designs = printed_designs()
    assert len(designs) == 53
    for model, chart, printed in designs:
        narrow, wide = (
            steinsim.design(model, chart, arl0, replications=100_000)["limits"][0]
            for arl0 in (370 / 1.04, 370 * 1.04)
        )
        assert narrow < printed < wide, (model, chart)


def test_the_c_chart_design_of_section_5():
    found = steinsim.design(HOSPITAL, "shewhart")
    assert (found["ucl"], round(found["arl0"], 1), found["se"], found["on_target"]) == (
        [6],
        326.2,
        0,
        False,
    )
    assert [(each["limit"], round(each["arl0"])) for each in found["nearest"][0]] == [
        (3.9, 326),
        (4.9, 1123),
    ]


def test_a_lattice_cusum_gets_the_limit_of_lucas():
    found = steinsim.design("poi(mu=0.25)", "cusum(k=0.25)", 438)
    assert found["limits"] == [9.75]
    assert [each["limit"] for each in found["nearest"][0]] in ([9.5, 9.75], [9.75, 10])


@pytest.mark.parametrize(
    ("model", "chart", "arl0", "cause"),
    [
        (
            "poi(mu=2)",
            "shewhart(side=lower)",
            370,
            "limit 1 gives 7.389, and wider ones give no signals",
        ),
        ("bin(mu=1, n=2)", "shewhart", 370, "gives 2, and wider"),
        ("poi(mu=2)", "cusum(k=9)", 370, "the narrowest limits give"),
        ("bin(mu=1, n=2)", "cusum(k=9)", 370, "hardly ever signals"),
        ("poi(mu=2)", "ewma", 1, "arl0 must be from 2"),
    ],
)
def test_an_unreachable_target_is_said_to_be_so(model, chart, arl0, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.design(model, chart, arl0, replications=2000)


def test_unbiased_limits_put_the_peak_at_the_mean():
    def profile(found):
        return [
            steinsim.arl(
                "poi(mu=2)", found["charts"], found["limits"], f"poi(mu={mu})", exact=True
            )["arl"]
            for mu in (1.98, 2, 2.02)
        ]

    below, middle, above = profile(steinsim.design("poi(mu=2)", "ewma(side=unbiased)"))
    assert below < middle > above
    assert middle == pytest.approx(370, rel=0.01)
    below, middle, _ = profile(steinsim.design("poi(mu=2)", "ewma"))
    assert below > middle


def test_a_small_shift_needs_a_small_lam():
    chosen = [
        steinsim.choose_lam(
            "poi(mu=5)", "ewma", f"poi(mu={mu})", lam=[0.03, 0.4], replications=20_000
        )
        for mu in (5.5, 11)
    ]
    assert [each["lam"] for each in chosen] == [0.03, 0.4]
    truth = steinsim.arl(
        "poi(mu=5)", "ewma", chosen[0]["limits"], "poi(mu=5.5)", lam=0.03, exact=True
    )["arl"]
    assert abs(chosen[0]["arl"] - truth) < 4 * chosen[0]["se"]


# The tuned weight, the Stein CUSUM and the likelihood-ratio CUSUM, from an outside crude search.
UNDERDISPERSION = [
    ("poi(mu=2)", "good(index=3/4)", 60, 78, 60),
    ("poi(mu=5)", "good(index=3/4)", 76, 109, 64),
    ("poi(mu=5)", "good(index=1/2)", 29, 46, 29),
    ("nb(mu=2, index=5/3)", "nb(index=4/3)", 184, 133, 107),
    ("nb(mu=5, index=5/3)", "nb(index=4/3)", 152, 138, 104),
    ("nb(mu=5, index=5/3)", "poi", 58, 67, 44),
]


@pytest.mark.parametrize(("model", "change", "_", "stein", "ratio"), UNDERDISPERSION)
def test_cusum_delays_against_outside_values(model, change, _, stein, ratio):
    for chart, value in (
        (f"stein_cusum(pmf_shift, change={change})", stein),
        (f"lr_cusum({change})", ratio),
    ):
        limits = steinsim.design(model, chart, replications=50_000)["limits"]
        assert steinsim.arl(model, chart, limits, change, replications=50_000)[
            "arl"
        ] == pytest.approx(value, rel=0.05)


@pytest.mark.parametrize(("model", "change", "value"), [case[:3] for case in UNDERDISPERSION])
def test_the_bundled_tuned_weights_reach_the_outside_values(model, change, value):
    grid = steinsim.grids("underdispersion")[
        f"{process(model).family.name}{process(model).mu:g}_iid"
    ]
    tuned = [chart for chart in grid.chart.values if "knots" in chart]
    chart = tuned[change in ("good(index=1/2)", "poi")]
    limits = steinsim.design(model, chart)["limits"]
    assert steinsim.arl(model, chart, limits, change, replications=100_000)["arl"] <= 1.03 * value


@pytest.mark.slow
@pytest.mark.parametrize(("model", "change", "value"), [case[:3] for case in UNDERDISPERSION[::5]])
def test_a_search_reaches_the_outside_value(model, change, value):
    shares = []
    found = steinsim.tune(model, change, on_progress=shares.append)
    assert found["arl"] <= 1.03 * value
    assert shares == sorted(shares)
    assert shares[-1] == 1
    weights = found["weights"]
    by_values = steinsim.stein(lambda x: weights[min(x, len(weights) - 1)])
    assert steinsim.arl(model, by_values, found["limits"], replications=10**6)[
        "arl"
    ] == pytest.approx(370, rel=0.01)
