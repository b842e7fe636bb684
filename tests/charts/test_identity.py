"""One Stein identity for every family and serial law, and the charts on the conditional law."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

import steinsim
from steinsim.charts.labels import parse_scheme
from steinsim.charts.stein_identity import stein_means, stein_terms
from steinsim.processes.families import FAMILIES
from steinsim.processes.markov import build_chain, stationary_pmf
from steinsim.processes.tails import marginal_law
from tests import reference
from tests.reference import process

OWN = {
    "poi": "",
    "nb": "index=2,",
    "bin": "n=10,",
    "zip": "index=2,",
    "good": "index=0.8,",
    "bb": "index=1.5, n=10,",
    "zib": "index=1.5, n=10,",
    "zinb": "index=3, zeros=0.2,",
    "cmp": "index=0.8,",
}
SERIAL = ["rho=0", "rho=0.4", "rho=0.4, serial=inarch"]
COUNT_FAMILIES = [name for name, family in FAMILIES.items() if family.is_for_counts]
MODELS = [f"{name}(mu=2, {OWN[name]} {serial})" for name in COUNT_FAMILIES for serial in SERIAL]


def chart(label):
    return parse_scheme(label)[0]


@pytest.mark.parametrize("label", MODELS)
def test_the_identity_holds_for_the_marginal_and_after_every_count(label):
    model = process(label)
    marginal, transition = build_chain(model, 2 * len(stationary_pmf(model)) if not model.n else 0)
    x = np.arange(len(marginal))
    a, b, c, d = marginal @ stein_terms(chart("stein(root)"), model, x)
    assert d * a / (b * c) == pytest.approx(1, abs=1e-10)
    assert (a, b, c, d) == pytest.approx(stein_means(chart("stein(root)"), model), rel=1e-10)
    given = chart("stein(root, given=past)")
    for last in (-1, 0, 1, 7) if model.rho else ():
        law = marginal if last < 0 else transition[last]
        a, b, c, d = law @ stein_terms(given, model, x, np.full(len(x), last))
        assert (a, c) == pytest.approx((b, d), rel=1e-8)


@pytest.mark.parametrize("label", ["poi(mu=2)", "nb(mu=2, index=5/3)", "bin(mu=2, n=10)"])
def test_the_general_identity_gives_the_papers_statistics(label):
    model, counts = process(label), [0, 3, 1, 7, 0, 0, 2, 9, 4]
    law, f = reference.scipy_law(model), reference.weight("root", model)

    def terms(x):
        d = (x + 1) * law.pmf(x + 1) / law.pmf(x)
        return np.array([x * f(x), d * f(x + 1), x, d])

    state, general = sum(terms(x) * law.pmf(x) for x in range((model.n or 80) + 1)), []
    for x in counts:
        a, b, c, d = state = 0.1 * terms(x) + 0.9 * state
        general.append(d * a / (b * c))
    assert general == pytest.approx(list(reference.stein_ewma(model, f, 0.1, counts)))
    ours = steinsim.monitor(counts, label, chart="stein(root)", limit=1).statistic[0]
    assert ours.values == pytest.approx(general)


def inar_logs(mu, rho, last, x):
    kept = np.arange(min(last, x) + 1)
    terms = stats.binom.logpmf(kept, last, rho) + stats.poisson.logpmf(x - kept, mu * (1 - rho))
    return special.logsumexp(terms)


@pytest.mark.parametrize(("last", "x"), [(2, 500), (400, 0), (300, 310), (1, 10**6)])
def test_the_conditional_factor_far_outside_the_table(last, x):
    given, pair = chart("stein(linear, given=past)"), (np.array([x]), np.array([last]))
    expected = (x + 1) * math.exp(inar_logs(2, 0.5, last, x + 1) - inar_logs(2, 0.5, last, x))
    thinning = stein_terms(given, process("poi(mu=2, rho=0.5)"), *pair)
    assert thinning[0, 3] == pytest.approx(expected, rel=1e-6)
    inarch = stein_terms(given, process("poi(mu=2, rho=0.5, serial=inarch)"), *pair)
    assert inarch[0, 3] == pytest.approx(1 + 0.5 * last, rel=1e-6)


def test_the_marginal_factor_beyond_the_table_against_a_longer_chain():
    model = process("zip(mu=2, index=2, rho=0.5)")
    x, arrivals = np.arange(200), 0.6 * (np.arange(200) == 0)
    arrivals = arrivals + 0.4 * stats.poisson.pmf(x, 2.5)
    transition = np.array([np.convolve(stats.binom.pmf(x, i, 0.5), arrivals)[:200] for i in x])
    marginal = np.linalg.matrix_power(transition, 512)[0]
    beyond = np.arange(2 * len(stationary_pmf(model)))
    factor = marginal_law(model).factor(beyond) * 2
    assert factor == pytest.approx((beyond + 1) * marginal[beyond + 1] / marginal[beyond])


@pytest.mark.parametrize("label", ["poi(mu=3)", "nb(mu=3, index=2)", "bin(mu=3, n=10000000)"])
def test_the_logs_of_wild_counts_against_scipy(label):
    counts = np.array([0, 7, 5000, 131_072, 131_073, 10**6])
    expected = reference.scipy_law(process(label)).logpmf(counts)
    assert marginal_law(process(label)).logpmf(counts) == pytest.approx(expected, rel=1e-8)


def conditional_charts(model, counts):
    """The three statistics given the past, from the transition matrix."""
    marginal, transition = build_chain(model, 120)
    marginal, transition = marginal[:60], transition[:, :60]
    x, f = np.arange(59), np.sqrt(np.sqrt(np.abs(np.arange(60) - 1.0)))
    mean = marginal[:-1] @ (x * f[:-1])
    state, smoothed, upper, law = np.array([mean, mean, model.mu, model.mu]), 0, 0, marginal
    for count in counts:
        d = (x + 1) * law[1:] / np.where(law[:-1] > 0, law[:-1], 1)
        residual = x * f[:-1] - d * f[1:]
        state = 0.9 * state + 0.1 * np.array(
            [count * f[count], d[count] * f[count + 1], count, d[count]]
        )
        smoothed = 0.9 * smoothed + 0.1 * (count - law[:-1] @ x)
        upper = max(0, upper + residual[count] / math.sqrt(law[:-1] @ residual**2) - 0.25)
        yield smoothed, state[3] * state[0] / (state[1] * state[2]), upper
        law = transition[count]


@pytest.mark.parametrize(
    "label", ["poi(mu=2, rho=0.5)", "nb(mu=2, index=1.5, rho=0.5, serial=inarch)"]
)
def test_runs_given_the_past(label):
    model, true = process(label), "nb(mu=2.5, index=2, rho=0.3, serial=thinning)"
    charts = {
        "ewma(given=past)": (0.8, -0.8, 0.8),
        "stein(root, given=past)": (0.3, 0.7, 1.3),
        "stein_cusum(root, side=upper, given=past)": (5, -math.inf, 5),
    }
    for at, (name, (limit, *bounds)) in enumerate(charts.items()):
        runs = steinsim.run_lengths(label, name, limit, true, replications=12, cap=300)
        for replication, length in enumerate(runs.run_length.values):
            counts = list(itertools.islice(reference.path(process(true), replication), length))
            expected = [each[at] for each in conditional_charts(model, counts)]
            assert (reference.first_beyond(expected, *bounds, 300) or 300) == length
        watched = steinsim.Monitor(label, name, limit)
        assert [watched.update(x)["statistics"][watched.charts[0]] for x in counts] == (
            pytest.approx(expected)
        )


def test_without_dependence_the_past_says_nothing():
    def runs(label):
        return steinsim.run_lengths("nb(mu=2, index=2)", label, 0.3, replications=50).run_length

    assert runs("stein(root, given=past)").equals(runs("stein(root)"))
    assert runs("ewma(given=past)").equals(runs("ewma"))


def test_a_conditional_cusum_for_a_change_rises_by_twice_its_reference_value():
    model, change = "poi(mu=2, rho=0.5)", "good(index=0.8)"
    counts = steinsim.paths(model, "shewhart", 99, change, cap=200_000).values
    label = f"stein_cusum(inverse, change={change}, head_start=1000, given=past)"
    plain = "stein_cusum(inverse, k=0, side=upper, head_start=100000, given=past)"
    rises = [
        np.diff(steinsim.monitor(counts, model, chart=each, limit=1).statistic[0])
        for each in (label, plain)
    ]
    k = (np.sign(rises[1].mean()) * rises[1] - rises[0]).mean()
    assert abs(abs(rises[1].mean()) - 2 * k) < 5 * rises[1].std() / math.sqrt(len(counts))


@pytest.mark.parametrize(
    ("model", "true", "weight", "values"),
    [
        ("poi(mu=2, rho=0.5)", "nb(index=5/3)", "linear", (54, 43)),
        ("poi(mu=5, rho=0.5)", "nb(index=5/3)", "linear", (46, 37)),
        ("poi(mu=2, rho=0.5)", "zip(index=5/3)", "root", (47, 64)),
        ("poi(mu=3, rho=0.5, serial=inarch)", "zip(index=5/3)", "root", (26, 20)),
        ("zip(mu=2, index=5/3)", "poi", "root", (46,)),
        ("good(mu=5, index=1/2)", "poi", "linear", (16,)),
    ],
)
def test_delays_against_an_independent_prototype(model, true, weight, values):
    """At ARL₀ = 370, marginal and then given the past. Its figures are good to a few percent."""
    for option, value in zip(("", ", given=past"), values, strict=False):
        label = f"stein({weight}{option})"
        limits = steinsim.design(model, label, replications=100_000)["limits"]
        found = steinsim.arl(model, label, limits, true, replications=100_000)
        assert found["arl"] == pytest.approx(value, rel=0.05)
