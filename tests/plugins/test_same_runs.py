"""Plug-ins against built-in things, and against a plain simulator."""

import numpy as np
import pytest
from scipy.stats import poisson

import steinsim
from steinsim.processes import moments
from steinsim.processes.labels import model_and_process
from steinsim.runlength import changepoint, simulate
from steinsim.runlength.rng import stream_key

RUNS = 20_000
MU, A, B = 2, 0.3, 0.4
LAM, LIMIT = 0.1, 0.9


def own_poi(x, mu):
    return poisson.pmf(x, mu)


def own_ewma(state, x, lam):
    state[0] = lam * x + (1 - lam) * state[0]
    return state[0]


@pytest.fixture
def twins(monkeypatch):
    """Streams are keyed by the process's label, so the twin takes the original's."""

    def key(seed, *labels):
        return stream_key(seed, *(label.removeprefix("own_") for label in labels))

    for module in (simulate, changepoint):
        monkeypatch.setattr(module, "stream_key", key)
    steinsim.family(own_poi)
    steinsim.chart(start=lambda model: [model.mu], centre=lambda model: model.mu)(own_ewma)


@pytest.mark.parametrize("model", ["poi(mu=2)", "poi(mu=2, rho=0.5)"])
@pytest.mark.parametrize("scenario", [{}, {"shift": 0.5, "tau": 20}, {"drift": 0.05}])
def test_twins_give_the_same_run_lengths(twins, model, scenario):
    def lengths(model, chart):
        return steinsim.run_lengths(model, chart, 0.877, replications=2000, **scenario).run_length

    original = lengths(model, "ewma")
    np.testing.assert_array_equal(lengths(model, "own_ewma"), original)
    np.testing.assert_array_equal(lengths(f"own_{model}", "own_ewma"), original)


def test_twins_give_the_same_stein_charts_and_designs(twins):
    for chart, limit in (("stein(root)", 0.382), ("stein(linear) + ewma", [0.463, 0.877])):
        ours, original = (steinsim.arl(m, chart, limit) for m in ("own_poi(mu=2)", "poi(mu=2)"))
        assert ours["arl"] == original["arl"]
    ours, original = (
        steinsim.design("poi(mu=2)", chart, replications=5000) for chart in ("own_ewma", "ewma")
    )
    assert ours["limits"] == pytest.approx(original["limits"], rel=0.01)


class Plain:
    """Many paths of an INAR(2) or an INGARCH(1, 1), which takes in any counts."""

    def __init__(self, name, size):
        self.name = name
        self.random = np.random.default_rng(1)
        self.last = self.before = np.full(size, MU)
        self.mean = np.full(size, float(MU))
        for _ in range(100):
            self.step(MU)

    def step(self, mu, is_poisson=False):
        level = mu * (1 - A - B)
        self.mean = level + A * self.last + B * self.mean
        if is_poisson:
            counts = self.random.poisson(mu, len(self.last))
        elif self.name == "ingarch":
            counts = self.random.poisson(self.mean)
        else:
            counts = self.random.binomial(self.last, A) + self.random.binomial(self.before, B)
            counts += self.random.poisson(level, len(counts))
        self.before, self.last = self.last, counts
        return counts


def plain_delays(name, shift, tau, after_poisson):
    paths, smoothed = Plain(name, RUNS), np.full(RUNS, float(MU))
    lengths, time = np.zeros(RUNS, int), 0
    while not lengths.all():
        time += 1
        counts = paths.step(MU + shift) if time >= tau else paths.step(MU, after_poisson)
        smoothed = LAM * counts + (1 - LAM) * smoothed
        lengths[(lengths == 0) & (abs(smoothed - MU) > LIMIT)] = time
    return lengths[lengths >= tau] - tau + 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["inar2", "ingarch"])
@pytest.mark.parametrize(
    ("shift", "tau", "after_poisson"), [(0, 1, False), (2, 30, False), (1, 30, True)]
)
def test_a_longer_memory_against_a_plain_simulator(examples, name, shift, tau, after_poisson):
    process = f"{name}(mu={MU}, a={A}, b={B})"
    model = f"poi(mu={MU})" if after_poisson else process
    ours = steinsim.arl(model, "ewma", LIMIT, process, shift=shift, tau=tau, replications=RUNS)
    plain = plain_delays(name, shift, tau, after_poisson)
    error = np.hypot(ours["se"], plain.std() / np.sqrt(len(plain)))
    assert abs(ours["arl"] - plain.mean()) < 4 * error


@pytest.mark.slow
@pytest.mark.parametrize("name", ["inar2", "ingarch"])
def test_the_moments_of_a_longer_memory(examples, name):
    """Of the first three counts, so the start must be stationary too."""
    label, plain = f"{name}(mu={MU}, a={A}, b={B})", Plain(name, RUNS)
    ours = steinsim.paths(label, "ewma", 99, replication=np.arange(RUNS), cap=50).values.T[:3]
    theirs = np.array([plain.step(MU) for _ in range(3)])
    for term in (lambda x: x[0], *(lambda x, k=k: (x[0] - MU) * (x[k] - MU) for k in range(3))):
        error = np.sqrt((term(ours).var() + term(theirs).var()) / RUNS)
        assert abs(term(ours).mean() - term(theirs).mean()) < 4 * error
    # From the Yule–Walker equations, and for the INGARCH from Ferland, Latour and Oraichi (2006).
    inar2 = MU * (1 - A**2 - B**2) / (1 - A**2 - B**2 - 2 * A**2 * B / (1 - B))
    ingarch = MU * (1 + A**2 / (1 - (A + B) ** 2))
    expected = inar2 if name == "inar2" else ingarch
    assert moments.variance(model_and_process(label)[0]) == pytest.approx(expected, rel=0.02)


def keep_last(state, last):
    state[0] = last


def remembering(x, state, mu, rho):
    return rho * (x == state[0]) + (1 - rho) * (mu / (1 + mu)) ** x / (1 + mu)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [{}, {"shift": 1, "tau": 20}, {"drift": 0.1}])
def test_a_markov_law_as_a_longer_memory(examples, scenario):
    steinsim.process(start=lambda model: [0], update=keep_last)(remembering)
    table, memory = (
        steinsim.arl(f"{name}(mu=2, rho=0.4)", "ewma", 1.5, replications=RUNS, **scenario)
        for name in ("repeating", "remembering")
    )
    assert abs(table["arl"] - memory["arl"]) < 4 * np.hypot(table["se"], memory["se"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chart", "options"),
    [("ewma(given=past)", {}), ("lr_cusum(poi, shift=1)", {}), ("ewma", {"exact": True})],
)
def test_what_needs_a_table_refuses_a_longer_memory(examples, chart, options):
    with pytest.raises(steinsim.InputError, match="longer memory"):
        steinsim.arl("ingarch(mu=2, a=0.3, b=0.4)", chart, 1, **options)
