"""The mixture on measurements, whose alternatives are laws of the normal scores."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import steinsim
from steinsim.charts.alternatives import log_ratios
from steinsim.charts.kinds.mixture import ANY_CHANGE, RISES
from steinsim.charts.labels import parse_scheme
from steinsim.monitoring.likeliest import Evidence
from steinsim.processes.continuous import grid_chances, grid_values
from steinsim.processes.labels import parse_process

MODELS = [
    "normal(mu=-3, sd=2)",
    "t(mu=0, sd=1, df=2.5)",
    "exponential(mu=4)",
    "gamma(mu=1, shape=0.1)",
    "weibull(mu=1, shape=0.5)",
    "lognormal(mu=1, sd=10)",
]


def ratios(alternatives, label, values):
    model = parse_process(label).complete()
    return np.exp(log_ratios(alternatives, model, values, np.full(len(values), -1)))


@pytest.mark.parametrize("label", MODELS)
def test_each_likelihood_ratio_has_the_mean_one_in_control(label):
    values = grid_values(parse_process(label).complete())
    means = grid_chances() @ ratios(ANY_CHANGE + RISES, label, values)
    assert means[:-1] == pytest.approx(1, abs=1e-5)
    # After a rise of 4, about one score in 1,000 lies beyond the last value of the grid.
    assert 1 - 2e-3 < means[-1] < 1 + 1e-5


def test_values_that_the_model_rules_out_have_finite_ratios():
    logs = np.log(ratios(ANY_CHANGE, "exponential(mu=1)", np.array([-1, 0, 1e9])))
    assert np.isfinite(logs).all()
    assert (logs[:, 6] > 100).all()


def plain_run_lengths(model, process, side, limit, runs=4000):
    rng, lengths = np.random.default_rng(1), np.zeros(runs)
    weights = np.array([5, 10, 15, 15, 10, 10, 25, 10]) / 100
    laws = [(-1.5, 1), (-0.5, 1), (0.5, 1), (1.5, 1), (0, 0.4), (0, 2 / 3), (0, 2)]
    if side == "upper":
        weights, laws = np.array([1, 4, 8, 8]) / 21, [(0.5, 1), (1, 1), (2, 1), (4, 1)]
    means, variances = np.array(laws).T
    alive, statistics = np.arange(runs), np.zeros((runs, len(weights)))
    while len(alive):
        u = model.cdf(process.rvs((len(alive), 1), random_state=rng)).clip(1e-16, 1 - 1e-16)
        z = stats.norm.ppf(u)
        ratio = stats.norm.pdf(z, means, np.sqrt(variances)) / stats.norm.pdf(z)
        if side == "both":
            ratio = np.hstack([ratio, 0.8 + 0.2 * stats.beta.pdf(u, 1, 25)])
        statistics = (1 + statistics) * ratio
        lengths[alive] += 1
        goes_on = statistics @ weights <= limit
        alive, statistics = alive[goes_on], statistics[goes_on]
    return lengths


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "process", "side", "laws"),
    [
        ("normal(mu=5, sd=2)", "normal", "both", (stats.norm(5, 2),) * 2),
        ("normal(mu=5, sd=2)", "normal(mu=6)", "upper", (stats.norm(5, 2), stats.norm(6, 2))),
        ("normal(mu=5, sd=2)", "normal(sd=1)", "both", (stats.norm(5, 2), stats.norm(5, 1))),
        (
            "t(mu=0, sd=1, df=4)",
            "normal(sd=2)",
            "both",
            (stats.t(4, 0, 0.5**0.5), stats.norm(0, 2)),
        ),
        ("exponential(mu=1)", "gamma(shape=0.5)", "both", (stats.expon(), stats.gamma(0.5, 0, 2))),
    ],
)
def test_run_lengths_agree_with_a_plain_simulator(model, process, side, laws):
    plain = plain_run_lengths(*laws, side, 40)
    result = steinsim.arl(model, f"mixture(side={side})", 40, process, replications=20_000)
    assert abs(result["arl"] - plain.mean()) < 4 * np.hypot(result["se"], stats.sem(plain))


@pytest.mark.parametrize(
    ("label", "process", "kind"),
    [
        ("normal(mu=0, sd=1)", stats.norm(1), "mean shift (up)"),
        ("normal(mu=0, sd=1)", stats.norm(-1), "mean shift (down)"),
        ("normal(mu=0, sd=1)", stats.norm(0, 1.5), "a wider spread"),
        ("normal(mu=0, sd=1)", stats.norm(0, 0.5), "a narrower spread"),
        ("exponential(mu=1)", None, "an excess of very low values"),
    ],
)
def test_it_finds_and_names_the_change(label, process, kind):
    rng, rows = np.random.default_rng(1), np.arange(300)
    if process is None:  # Three events in ten are followed at once by another.
        values = rng.exponential(np.where(rng.random(len(rows)) < 0.3, 0.04, 1.4))
    else:
        values = process.rvs(len(rows), random_state=rng)
    evidence = Evidence(*parse_scheme("mixture"))
    model = SimpleNamespace(process=parse_process(label).complete())
    batch = SimpleNamespace(rows=(), counts=values, previous=np.full(len(rows), -1))
    (change,) = evidence.take(model, batch, rows, rows == rows[-1], rows < 0)
    assert change["kind"] == kind
    assert evidence.log_statistics.max() > np.log(1e6)
