"""Run lengths on measurements, against a plain simulator, exact inversion and earlier values."""

import math

import numpy as np
import pytest

import steinsim
from steinsim.processes.base import NO_COUNT
from steinsim.runlength.rng import PRECISION_BITS, addresses, stream_key
from steinsim.runlength.sources.base import SamplePaths, Source
from tests import reference_measurements as plain
from tests.reference import process
from tests.reference_measurements import LAWS
from tests.support import ROOT

NORMAL, T, EXPONENTIAL, GAMMA, WEIBULL, LOGNORMAL = LAWS


def plain_chart(label, model):
    law = LAWS[model]
    name, _, argument = label.rstrip(")").partition("(")
    if name == "stein":
        return plain.stein(law, argument)
    if name == "stein_cusum":
        return plain.stein_cusum(law, argument.partition(",")[0], 0.25)
    return {
        "shewhart": lambda: plain.ewma(law, lam=1),
        "ewma": lambda: plain.ewma(law),
        "ewma(of=log)": lambda: plain.ewma(law, np.log),
        "ewma(of=power(0.3))": lambda: plain.ewma(law, lambda x: x**0.3),
        "ewma(of=pearson)": lambda: plain.ewma(law, lambda x: (x + 3) ** 2 / 4),
        "cusum(k=-2, side=upper)": lambda: plain.cusum(lambda x: x + 2),
        "lr_cusum(gamma(shape=0.5))": lambda: plain.cusum(
            lambda x: LAWS[GAMMA].scipy.logpdf(x) - law.scipy.logpdf(x)
        ),
    }[label]()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "chart", "limit", "true", "tau"),
    [
        *((law, "ewma", 0.9, law, 1) for law in LAWS),
        (EXPONENTIAL, "ewma", 1.328, GAMMA, 1),
        (LOGNORMAL, "shewhart", 4, WEIBULL, 1),
        (NORMAL, "cusum(k=-2, side=upper)", 5, T, 20),
        (NORMAL, "ewma(of=pearson)", 0.7, T, 1),
        (EXPONENTIAL, "ewma(of=log)", 0.8, GAMMA, 30),
        (WEIBULL, "ewma(of=power(0.3))", 0.15, EXPONENTIAL, 1),
        (EXPONENTIAL, "lr_cusum(gamma(shape=0.5))", 3, GAMMA, 1),
        # A constant kernel
        (NORMAL, "stein(linear)", 0.6, NORMAL, 1),
        (NORMAL, "stein(cube)", 0.856, T, 30),
        # A linear kernel
        (EXPONENTIAL, "stein(log)", 0.5, EXPONENTIAL, 1),
        (EXPONENTIAL, "stein(root)", 0.915, GAMMA, 30),
        (EXPONENTIAL, "stein(log)", 0.762, WEIBULL, 1),
        (GAMMA, "stein(linear)", 0.6, WEIBULL, 1),
        (GAMMA, "stein(cube)", 0.4, GAMMA, 1),
        # Any other kernel
        (T, "stein(linear)", 0.5, T, 1),
        (WEIBULL, "stein(log)", 0.7, LOGNORMAL, 1),
        (LOGNORMAL, "stein(root)", 0.7, EXPONENTIAL, 30),
        (NORMAL, "stein_cusum(cube, side=upper)", 3, T, 1),
        (EXPONENTIAL, "stein_cusum(log, side=upper)", 5, GAMMA, 30),
        (WEIBULL, "stein_cusum(log, side=upper)", 3, WEIBULL, 1),
    ],
)
def test_against_a_plain_simulator(model, chart, limit, true, tau):
    ours = steinsim.arl(model, chart, limit, true, tau=tau, replications=100_000)
    arl, se = plain.delay(plain_chart(chart, model), limit, LAWS[model], LAWS[true], tau, 20_000)
    assert ours["arl"] == pytest.approx(arl, abs=3.5 * math.hypot(se, ours["se"]))


class Uniforms(Source):
    def draw(self, uniforms, time, last, memory):
        return (uniforms[0] + 0.5) / 2**PRECISION_BITS


def exact_values(label, runs):
    """Invert the very numbers that steinsim draws, with no grid."""
    key, before = stream_key(1, "run", process(label).label), np.arange(runs)
    paths = SamplePaths(
        Uniforms(), key, addresses(0, runs), np.full(runs, NO_COUNT), np.zeros((runs, 0))
    )

    def values(time, alive):
        nonlocal before
        paths.keep(np.searchsorted(before, alive))
        before = alive
        return LAWS[label].scipy.ppf(np.ascontiguousarray(paths.take(8).T))

    return values


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "chart", "limit"),
    [
        (NORMAL, "ewma", 1),
        (NORMAL, "cusum(k=-2, side=upper)", 5.5),
        (EXPONENTIAL, "stein(log)", 0.53),
    ],
)
def test_the_grid_changes_the_arl_by_less_than_a_thousandth(model, chart, limit):
    runs = 100_000
    ours = steinsim.run_lengths(model, chart, limit, replications=runs, seed=1).run_length.values
    exact = plain.run_lengths(plain_chart(chart, model), limit, runs, exact_values(model, runs))
    errors = (ours - exact) / exact.mean()
    assert abs(errors.mean()) + 3 * errors.std() / runs**0.5 < 0.001


TIMES = (
    "exponential(mu=1)",
    "weibull(shape=0.7)",
    "gamma(shape=0.5)",
    "weibull(shape=1.5)",
    "exponential(mu=0.7)",
    "exponential(mu=1.5)",
)
SHAPES = "normal(mu=0, sd=1)", "t(df=4)", "laplace", "shifted_gamma(shape=4)"
BLIND = math.inf
ON_LOG_SCALE = f"stein(log, ratio={math.exp(-0.826)})", math.expm1(0.826)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("laws", "chart", "limit", "arls"),
    [
        (TIMES, "ewma", 0.664, [370, 98, 108, BLIND, BLIND, 25]),
        (TIMES, "ewma(of=log)", 0.814, [370, 33, 19, BLIND, 74, 76]),
        (TIMES, "stein(linear)", 1.004, [370, 32, 29, BLIND, 381, 347]),
        (TIMES, "stein(root)", 0.915, [370, 27, 21, BLIND, 375, 349]),
        (TIMES, "stein(log)", 0.762, [370, 22, 15, 225, 353, 365]),
        (TIMES, *ON_LOG_SCALE, [370, 64, 34, 27, 377, 377]),
        (SHAPES, "ewma", 0.617, [370, 282, 275, 319]),
        (SHAPES, "ewma(of=power(2))", 1.005, [370, 117, 104, 147]),
        (SHAPES, "stein(cube)", 0.856, [370, 71, 62, 96]),
    ],
)
def test_against_an_independent_prototype(laws, chart, limit, arls):
    """Its values are whole numbers, with standard errors taken as 2.5%. Three are allowed."""
    options = {"replications": 40_000, "plugin": ROOT / "examples" / "plugins" / "measurements.py"}
    for law, theirs in zip(laws, arls, strict=True):
        if theirs == BLIND:
            assert steinsim.arl(laws[0], chart, limit, law, replications=500, cap=2000)["arl"] > 740
        else:
            ours = steinsim.arl(laws[0], chart, limit, law, **options)["arl"]
            assert ours == pytest.approx(theirs, abs=0.5 + 0.075 * theirs)


@pytest.mark.parametrize("label", [NORMAL, T, GAMMA])
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_a_shewhart_chart_against_its_tail_probability(label, side):
    law = LAWS[label].scipy
    limit = abs((law.ppf if side == "lower" else law.isf)(0.002) - law.mean())
    ours = steinsim.arl(label, f"shewhart(side={side})", limit)
    assert ours["arl"] == pytest.approx(500, abs=3.5 * ours["se"])
