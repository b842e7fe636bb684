"""The charts on measurements: centre lines, units, users' weights, and what is refused."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import steinsim
from steinsim import InputError
from steinsim.charts.kinds.stein_measured import measured_recursion
from steinsim.charts.labels import parse_scheme
from steinsim.processes.continuous import grid_values
from tests.reference import process
from tests.support import study

NORMAL, EXPONENTIAL = "normal(mu=0, sd=1)", "exponential(mu=1)"


def arl(*arguments, **options):
    return steinsim.arl(*arguments, replications=1000, **options)["arl"]


@pytest.mark.parametrize(
    ("model", "score", "mean", "error"),
    [
        (EXPONENTIAL, "log", -np.euler_gamma, 1e-5),
        (EXPONENTIAL, "power(8)", math.factorial(8), 1e-5),
        (EXPONENTIAL, "power(-0.5)", math.sqrt(math.pi), 1e-5),
        ("gamma(mu=1, shape=0.06)", "log", special.digamma(0.06) - math.log(0.06), 1e-5),
        ("lognormal(mu=1, sd=1)", "power(2)", 2, 1e-5),
        ("t(mu=0, sd=1, df=5)", "power(2)", 1, 1e-5),
        # These are near to being refused.
        ("t(mu=0, sd=1, df=2.95)", "power(2)", 1, 2e-4),
        ("lognormal(mu=1, sd=4)", "power(2)", 17, 2e-4),
        (EXPONENTIAL, "power(-0.66)", math.gamma(0.34), 2e-4),
    ],
)
def test_the_centre_line_is_the_mean_score(model, score, mean, error):
    (chart,) = parse_scheme(f"ewma(of={score})")
    assert chart.centre(process(model)) == pytest.approx(mean, error)


@pytest.mark.parametrize(
    ("model", "weight", "usual"),
    [
        ("exponential(mu=1e-12)", "log", EXPONENTIAL),
        ("exponential(mu=1e12)", "cube", EXPONENTIAL),
        ("normal(mu=1e6, sd=1)", "cube", NORMAL),
        ("normal(mu=-1e-9, sd=2e-12)", "linear", NORMAL),
        ("gamma(mu=1, shape=1e6)", "linear", NORMAL),
        ("t(mu=0, sd=1e12, df=1e6)", "linear", NORMAL),
    ],
)
def test_a_stein_chart_does_not_depend_on_the_unit(model, weight, usual):
    """The same bins give the same statistics. The last two laws are all but normal."""
    (chart,) = parse_scheme(f"stein({weight})")
    bins = np.random.default_rng(1).integers(5000, 14_000, 50)

    def statistics(label):
        rule = measured_recursion(chart, process(label), 0.1)
        state = rule.start
        for terms in rule.terms(grid_values(process(label))[bins], None):
            state, statistic = rule.step(state, terms, 0.9)
            yield statistic

    error = 1e-2 if "gamma" in model else 1e-4
    assert [*statistics(model)] == pytest.approx([*statistics(usual)], error)


def test_an_integrated_kernel_that_is_constant_but_for_rounding():
    model, (chart,) = process("normal(mu=0.3, sd=1.7)"), parse_scheme("stein(cube)")

    def rounded(model, values):
        return 1.7**2 * (1 + 1e-15 * values)

    noisy = replace(model, family=replace(model.family, name="noisy", stein_kernel=rounded))
    ours, exact = (measured_recursion(chart, law, 0.1) for law in (noisy, model))
    values = np.linspace(-5, 5, 11)
    np.testing.assert_allclose(ours.terms(values, None), exact.terms(values, None), 1e-9)


def test_a_users_weight_gives_the_runs_of_the_built_in_one():
    assert arl(EXPONENTIAL, steinsim.stein(math.sqrt), 0.5) == arl(EXPONENTIAL, "stein(root)", 0.5)


def test_weights_that_agree_on_all_counts_are_told_apart():
    floored = steinsim.stein(lambda x: max(x, 1), name="own")
    linear = steinsim.stein(lambda x: x, name="own")
    assert arl(EXPONENTIAL, floored, 0.5) != arl(EXPONENTIAL, "stein(linear)", 0.5)
    assert arl(EXPONENTIAL, linear, 0.5) == arl(EXPONENTIAL, "stein(linear)", 0.5)


@pytest.mark.parametrize(
    ("model", "chart", "options", "cause"),
    [
        ("normal(mu=0, sd=1, rho=0.5)", "ewma", {}, "takes no rho"),
        ("exponential(mu=1, serial=inarch)", "ewma", {}, "takes no rho or serial"),
        ("normal(mu=0)", "ewma", {}, "needs its standard deviation"),
        ("normal(mu=1e9, sd=1)", "ewma", {}, "subtract a constant"),
        ("t(mu=0, sd=1, df=2)", "ewma", {}, "df must be above 2"),
        ("gamma(mu=1, shape=0.05)", "ewma", {}, "shape must be above 0.05"),
        ("weibull(mu=1, shape=1e6)", "ewma", {}, "at most 10000"),
        (EXPONENTIAL, "ewma", {"shift": -1}, "the mean of exponential"),
        (EXPONENTIAL, "ewma", {"process": "poi"}, "counts and measurements"),
        ("poi(mu=2)", "ewma", {"process": "exponential"}, "counts and measurements"),
        (EXPONENTIAL, "lr_cusum(nb(index=2))", {}, "counts and measurements"),
        ("poi(mu=2)", "sr(exponential)", {}, "counts and measurements"),
        (NORMAL, "ewma", {"drift": 0.1}, "a drift is only for counts"),
        (NORMAL, "ewma", {"exact": True}, "an exact result is only for counts"),
        (NORMAL, "ewma(given=past)", {}, "given=past in .* is only for counts"),
        (NORMAL, "ewma(of=zero)", {}, r"of=zero\) is only for counts"),
        (NORMAL, "ewma(of=deviance)", {}, r"of=deviance\) is only for counts"),
        (NORMAL, "stein(inverse)", {}, "inverse is only for counts"),
        (NORMAL, "stein_cusum(pmf_shift)", {}, "pmf_shift is only for counts"),
        (NORMAL, "stein(knots(f1=1, f2=2))", {}, "knots.* is only for counts"),
        (NORMAL, "stein(log)", {}, "log is only for measurements above 0"),
        (NORMAL, "stein(root)", {}, "root is only for measurements above 0"),
        (NORMAL, "ewma(of=power(-2))", {}, "only for measurements above 0"),
        (NORMAL, "ewma(of=log)", {}, "undefined at the value -7"),
        (NORMAL, "stein(power(2))", {}, "uncorrelated"),
        (EXPONENTIAL, "stein(linear)", {"process": "normal"}, "undefined at the value -6"),
        (EXPONENTIAL, "stein(power(1/4))", {}, "is read as root"),
        (EXPONENTIAL, "ewma(of=power(-1))", {}, "no finite mean"),
        (EXPONENTIAL, "ewma(head_start=-2)", {}, "outside the model's range"),
        ("t(mu=0, sd=1, df=4)", "stein(cube)", {}, "no finite mean"),
        ("t(mu=0, sd=1, df=2.5)", "stein(linear)", {}, "farthest tails"),
    ],
)
def test_what_does_not_apply_is_refused_by_name(model, chart, options, cause):
    with pytest.raises(InputError, match=cause):
        steinsim.arl(model, chart, 0.5, **options)


@pytest.mark.parametrize(
    ("chart", "cause"),
    [
        ("cusum(k=-1)", "not negative"),
        ("stein(log)", "log is only for measurements"),
        ("stein_cusum(cube)", "cube is only for measurements"),
        ("ewma(of=power(2))", "is only for measurements"),
    ],
)
def test_a_chart_for_measurements_is_refused_for_counts_before_any_work(chart, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        steinsim.arl("poi(mu=2)", chart, 0.5)
    with pytest.raises(InputError, match=cause):
        steinsim.run(study(chart=["ewma", chart]), tmp_path / "store.zarr")
    assert not any(tmp_path.iterdir())
