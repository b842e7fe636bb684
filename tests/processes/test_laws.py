import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from steinsim import InputError
from steinsim.charts.labels import parse_scheme
from steinsim.processes.families import FAMILIES
from steinsim.processes.markov import build_chain, check_process, stationary_pmf
from steinsim.processes.moments import variance
from steinsim.processes.process import Process
from steinsim.runlength.engines import engine
from steinsim.runlength.rng import addresses, stream_key
from tests.reference import process

X = np.arange(200)


def inflated(pmf, extra):
    return (1 - extra) * pmf + extra * (X == 0)


def good_pmf(mean, index):
    def pmf(parameters):
        logs = parameters[0] * (X + 1) - parameters[1] * np.log(X + 1)
        return np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()

    def misses(parameters):
        return pmf(parameters) @ X - mean, pmf(parameters) @ (X - mean) ** 2 - index * mean

    return pmf(optimize.fsolve(misses, [-2, -5], xtol=1e-13))


ODDS = (2 / 3) * 0.8 / (9 * 0.2)
SCIPY = {
    "poi(mu=2.5)": stats.poisson.pmf(X, 2.5),
    "nb(mu=2, index=5/3)": stats.nbinom.pmf(X, 3, 0.6),
    "bin(mu=2, n=10)": stats.binom.pmf(X, 10, 0.2),
    "zip(mu=2, index=2)": inflated(stats.poisson.pmf(X, 3), 1 / 3),
    "bb(mu=2, n=10, index=2)": stats.betabinom.pmf(X, 10, 0.2 * 8, 0.8 * 8),
    "zib(mu=2, n=10, index=5/3)": inflated(
        stats.binom.pmf(X, 10, 0.2 * (1 + ODDS)), ODDS / (1 + ODDS)
    ),
    "good(mu=2, index=1/2)": good_pmf(2, 0.5),
}


def drawn(true, steps, runs=200_000):
    """The kernel's count at one time of many replications."""
    runner = engine(process("poi(mu=1)"), parse_scheme("shewhart"), 0.1, true)
    starts = runner.zero_state(stream_key(1, "test"), addresses(0, runs))
    return runner.run(starts, np.array([[-np.inf, np.inf]]), steps, keep_states=True).counts


def assert_follows(counts, pmf):
    expected = len(counts) * pmf
    seen, common = np.bincount(counts, minlength=len(pmf))[: len(pmf)], expected > 10
    rest = len(counts) - seen[common].sum(), len(counts) - expected[common].sum()
    statistic = ((seen - expected)[common] ** 2 / expected[common]).sum() + (
        rest[0] - rest[1]
    ) ** 2 / max(rest[1], 1)
    assert stats.chi2.sf(statistic, common.sum()) > 1e-4


@pytest.mark.parametrize("label", SCIPY)
def test_pmf_and_sampler_against_scipy(label):
    pmf = stationary_pmf(process(label))
    np.testing.assert_allclose(pmf, SCIPY[label][: len(pmf)], rtol=1e-8)
    assert SCIPY[label][len(pmf) :].sum() < 1.1e-15
    assert_follows(drawn(process(label), 3), SCIPY[label])


def literal_step(true, last, random):
    """One step by the paper's thinning operators."""
    mu, index, rho, n, size = true.mu, true.index, true.rho, true.n, len(last)
    if true.family.name == "nb":
        nu = mu / (index - 1)
        pi = nu / (mu * (1 - rho) + nu)
        survivors = random.binomial(last, pi * rho)
        failures = random.negative_binomial(np.maximum(survivors, 1), pi) * (survivors > 0)
        return survivors + failures + random.negative_binomial(nu, pi, size)
    if n is None:
        mean, spread = mu * (1 - rho), index * (1 + rho) - rho
        if true.family.name == "good":
            arrivals = random.choice(X, size, p=good_pmf(mean, spread))
        else:
            rate = mean + spread - 1
            arrivals = random.poisson(rate, size) * (random.random(size) < mean / rate)
        return random.binomial(last, rho) + arrivals

    def thin(items, chance):
        if true.family.name == "bin":
            return random.binomial(items, chance)
        theta = true.serial_law.theta(true)  # checked by the stationary index that it gives
        if true.family.name == "bb":
            total = 1 / theta - 1
            return random.binomial(items, random.beta(chance * total, (1 - chance) * total, size))
        dispersion = theta / (1 + theta)
        return random.binomial(items, chance / (1 - dispersion)) * (
            random.random(size) >= dispersion
        )

    beta = (1 - rho) * mu / n
    return thin(last, beta + rho) + thin(n - last, beta)


@pytest.mark.parametrize("label", SCIPY)
def test_transitions_and_sampler_against_literal_thinning(label):
    true = process(label.replace(")", ", rho=0.4)").replace("1/2", "3/4"))
    marginal, transition = build_chain(true)
    before, after, random = drawn(true, 6), drawn(true, 7), np.random.default_rng(0)
    assert_follows(after, marginal)
    for last in (0, 2, 4):
        assert_follows(literal_step(true, np.full(100_000, last), random), transition[last])
        assert_follows(after[before == last], transition[last])


def assert_has_its_moments(true):
    marginal, transition = build_chain(true)
    centred = np.arange(len(marginal)) - true.mu
    assert marginal @ centred == pytest.approx(0, abs=1e-8 * max(true.mu, 1))
    assert marginal @ centred**2 == pytest.approx(variance(true), rel=1e-6)
    if true.rho:
        assert (marginal * centred) @ transition @ centred / variance(true) == pytest.approx(
            true.rho, abs=1e-6
        )
        np.testing.assert_allclose(marginal @ transition, marginal, atol=1e-9)


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(
    st.sampled_from([family for family in FAMILIES.values() if family.is_for_counts]),
    st.floats(0.05, 25),
    st.floats(0.3, 6),
    st.sampled_from([0, 0.1, 0.5, 0.9]),
    st.integers(26, 60),
)
def test_mean_index_and_autocorrelation(family, mu, index, rho, n):
    index = 1 if not family.has_index else index + family.parameters[0].above
    further = tuple((each.name, float(each.example)) for each in family.parameters[1:])
    true = Process(family, mu, index, rho, n if family.is_bounded else None, further)
    try:
        check_process(true)
    except InputError:
        assume(False)
    assert_has_its_moments(true)


@pytest.mark.parametrize(
    "label",
    [
        "poi(mu=0.01, rho=0.99)",
        "nb(mu=0.01, index=50)",
        "zip(mu=0.01, index=50, rho=0.99)",
        "good(mu=1000, index=50)",
        "good(mu=1000, index=0.01)",
        "bb(mu=1000, n=100000, index=50)",
        "poi(mu=1000, rho=0.99)",
        *(
            pytest.param(label, marks=pytest.mark.slow)
            for label in (
                "nb(mu=1000, index=50, rho=0.99)",
                "zip(mu=1000, index=50, rho=0.99)",
                "good(mu=1000, index=50, rho=0.5)",
                "bin(mu=1000, n=5000, rho=0.99)",
                "zib(mu=1000, n=2000, index=50, rho=0.5)",
            )
        ),
    ],
)
def test_the_corners_of_the_stated_range(label):
    assert_has_its_moments(process(label))


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ("good(mu=0.5, index=0.4)", "above 0.5 and below"),
        ("bb(mu=2, n=10, index=10)", "above 1 and below 10"),
        ("zib(mu=5, n=10, index=9.9, rho=0.5)", "above 1 and below"),
        ("nb(mu=2, index=1)", "above 1 and at most 100"),
        ("poi(mu=2, index=2)", "always has index 1"),
        ("bin(mu=10, n=10)", "between 0 and n=10"),
        ("poi(mu=2, rho=1)", "from 0 to 0.99"),
        ("poi(mu=1e9)", "from 0.001 to 2000"),
        ("poison(mu=2)", "did you mean 'poi'"),
        ("bb(mu=2, n=5000, index=2, rho=0.5)", "at most 2,000"),
    ],
)
def test_impossible_parameters_are_refused_with_the_range(label, cause):
    with pytest.raises(InputError, match=cause):
        check_process(process(label))
