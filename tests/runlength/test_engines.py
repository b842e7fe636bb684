"""The kernel's own draws against a source's, and a drift against a plain simulator."""

import math

import numpy as np
import pytest

import steinsim
from steinsim.charts.labels import parse_scheme
from steinsim.charts.recursion import signal_bounds
from steinsim.runlength.engines import Engine, engine
from steinsim.runlength.rng import addresses, stream_key
from steinsim.runlength.sources.base import Source
from tests.reference import process

SCHEME = parse_scheme(
    "ewma+stein(root)+stein(linear, given=past)+cusum(k=3)+lr_cusum(poi, shift=1)"
)
LIMITS = [1.5, 0.6, 0.6, 9, 4]


@pytest.mark.parametrize("label", ["poi(mu=2)", "nb(mu=2, index=1.5, rho=0.4)"])
def test_both_engines_give_the_same_runs_states_and_records(label):
    model = process(label)
    tables = engine(model, SCHEME, 0.1, model)
    hidden = Source()  # the same counts, from a source that offers no sampler
    hidden.draw = tables.source.draw
    stepwise = Engine(hidden, tables.rules)
    assert tables.is_compiled and not stepwise.is_compiled
    starts = tables.zero_state(stream_key(1, "test"), addresses(5, 505))
    stop, watch = (signal_bounds(SCHEME, model, np.multiply(LIMITS, f)) for f in (1, 0.7))
    ours, theirs = (each.run(starts, stop, 131, watch, True) for each in (tables, stepwise))
    assert 0 < np.count_nonzero(ours.signals) < 500
    for name in ("lengths", "signals", "counts", "states"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), name)
    # Each stretch logs some highs and lows again that are not records.
    assert set(map(tuple, ours.records)) <= set(map(tuple, theirs.records))


def next_counts(true, mean, last, random):
    rho, size = true.rho, len(last)
    if true.serial.name == "inarch":
        return random.poisson(mean * (1 - rho) + rho * last)
    if true.n:
        beta = (1 - rho) * mean / true.n
        return random.binomial(last, beta + rho) + random.binomial(true.n - last, beta)
    if true.family.name == "nb":
        nu = mean / (true.index - 1)
        pi = nu / (mean * (1 - rho) + nu)
        kept = random.binomial(last, pi * rho)
        return kept + random.negative_binomial(kept + nu, pi)
    return random.binomial(last, rho) + random.poisson(mean * (1 - rho), size)


def plain_delays(true, limit, shift, drift, tau, runs=40_000):
    random, last, z = np.random.default_rng(0), np.zeros(runs, int), np.full(runs, true.mu)
    for _ in range(60):
        last = next_counts(true, true.mu + (shift + drift) * (tau == 1), last, random)
    delays, time = [], 0
    while len(z):
        time += 1
        mean = true.mu + (time >= tau) * (shift + drift * (time - tau + 1))
        last = next_counts(true, max(mean, 0.001), last, random)
        z = 0.1 * last + 0.9 * z
        inside = np.abs(z - true.mu) <= limit + 1e-10
        delays += [time - tau + 1] * int((~inside).sum() * (time >= tau))
        last, z = last[inside], z[inside]
    return np.array(delays)


@pytest.mark.parametrize(("shift", "drift", "tau"), [(0.3, 0.2, 1), (0, -0.05, 12)])
@pytest.mark.parametrize(
    "label",
    [
        "poi(mu=2)",
        "poi(mu=2, rho=0.5)",
        "nb(mu=2, index=2, rho=0.5)",
        "bin(mu=2, n=30, rho=0.5)",
        "poi(mu=2, rho=0.5, serial=inarch)",
    ],
)
def test_a_drift_against_a_plain_simulator(label, shift, drift, tau):
    delays = plain_delays(process(label), 1.3, shift, drift, tau)
    found = steinsim.arl(label, "ewma", 1.3, shift=shift, drift=drift, tau=tau, replications=40_000)
    error = math.hypot(found["se"], delays.std() / math.sqrt(len(delays)))
    assert abs(found["arl"] - delays.mean()) < 4 * error


@pytest.mark.parametrize(
    ("model", "drift", "held"),
    [
        ("bin(mu=2, n=4)", 0.1, 3.999),
        ("poi(mu=2)", -0.1, 0.001),
        ("good(mu=2, index=0.45)", -0.1, 0.6),
    ],
)
def test_the_mean_is_held_within_the_familys_range(model, drift, held):
    late = steinsim.paths(model, "shewhart", 99, drift=drift, cap=400, replication=range(50))[
        :, 30:
    ]
    assert abs(late.mean() - held) < 4 * max(late.std(), 0.03) / math.sqrt(late.size)


def test_a_drifting_run_does_not_depend_on_its_batch():
    arguments, options = ("poi(mu=2, rho=0.5)", "ewma", 1.3), {"drift": 0.01, "tau": 4}
    runs = steinsim.run_lengths(*arguments, replications=20_000, **options).run_length
    chosen = [19_999, 3, 16_384]
    alone = steinsim.paths(*arguments, replication=chosen, **options).run_length
    assert alone.values.tolist() == runs[chosen].values.tolist()
    with pytest.raises(steinsim.InputError, match="no exact results under a drift"):
        steinsim.arl(*arguments, exact=True, **options)
