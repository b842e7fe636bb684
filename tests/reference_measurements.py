"""A plain simulator for measurements, with no grid. It shares no code with steinsim.

A chart is its start and a step, from a state [part, run] and the runs' values to the next state and
the statistic's distance from the centre line.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats


class Law(NamedTuple):
    scipy: Any
    draw: Callable  # from NumPy's generator and a shape
    kernel: Callable


def _weibull(mu, shape):
    scale = mu / special.gamma(1 + 1 / shape)
    law = stats.weibull_min(shape, scale=scale)

    def kernel(x):
        u = (x / scale) ** shape
        return mu * (special.gammaincc(1 + 1 / shape, u) - np.exp(-u)) / law.pdf(x)

    return Law(law, lambda random, size: scale * random.weibull(shape, size), kernel)


def _lognormal(mu, sd):
    sigma = np.sqrt(np.log(1 + (sd / mu) ** 2))
    log_median = np.log(mu) - sigma**2 / 2
    law = stats.lognorm(sigma, scale=np.exp(log_median))

    def kernel(x):
        u = (np.log(x) - log_median) / sigma
        return mu * (special.ndtr(u) - special.ndtr(u - sigma)) / law.pdf(x)

    return Law(law, lambda random, size: random.lognormal(log_median, sigma, size), kernel)


LAWS = {
    "normal(mu=-3, sd=2)": Law(
        stats.norm(-3, 2), lambda random, size: random.normal(-3, 2, size), lambda x: 4 + 0 * x
    ),
    "t(mu=-3, sd=2, df=8)": Law(
        stats.t(8, -3, 3**0.5),
        lambda random, size: -3 + 3**0.5 * random.standard_t(8, size),
        lambda x: (24 + (x + 3) ** 2) / 7,
    ),
    "exponential(mu=2)": Law(
        stats.expon(0, 2), lambda random, size: random.exponential(2, size), lambda x: 2 * x
    ),
    "gamma(mu=2, shape=0.5)": Law(
        stats.gamma(0.5, 0, 4), lambda random, size: random.gamma(0.5, 4, size), lambda x: 4 * x
    ),
    "weibull(mu=2, shape=1.5)": _weibull(2, 1.5),
    "lognormal(mu=2, sd=1.5)": _lognormal(2, 1.5),
}
WEIGHTS = {
    "linear": (lambda x: x, np.ones_like),
    "root": (np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "log": (np.log, lambda x: 1 / x),
    "cube": (lambda x: x**3, lambda x: 3 * x**2),
}
_NODES = np.linspace(-3, 3, 601)


def mean_of(function, law):
    """Integrate over the probability, by the tanh-sinh rule."""
    tails = special.expit(-np.pi * np.abs(np.sinh(_NODES)))
    x = np.where(_NODES < 0, law.scipy.ppf(tails), law.scipy.isf(tails))
    return np.average(function(x), -1, np.cosh(_NODES) * tails * (1 - tails))


def _weight(law, name):
    f, slope = WEIGHTS[name]
    if law.scipy.support()[0] >= 0:
        return f, slope
    mu, sd = law.scipy.mean(), law.scipy.std()
    return lambda x: f((x - mu) / sd), lambda x: slope((x - mu) / sd) / sd


def ewma(law, score=lambda x: x, lam=0.1):
    centre = mean_of(score, law)

    def step(state, x):
        state = lam * score(x) + (1 - lam) * state
        return state, state[0] - centre

    return [centre], step


def cusum(increment):
    def step(state, x):
        state = np.maximum(state + increment(x), 0)
        return state, state[0]

    return [0.0], step


def stein(law, weight, lam=0.1):
    (f, slope), mean_kernel = _weight(law, weight), law.scipy.var()

    def terms(x):
        weights, kernel = f(x), law.kernel(x)
        return np.array([x * weights, x, weights, kernel * slope(x), kernel])

    def step(state, x):
        x_f, x, f, kernel_slope, kernel = state = lam * terms(x) + (1 - lam) * state
        return state, (x_f - x * f) / kernel_slope * mean_kernel / kernel - 1

    return mean_of(terms, law), step


def stein_cusum(law, weight, k):
    """The upper sum."""
    (f, slope), mu = _weight(law, weight), law.scipy.mean()
    mean_weight = mean_of(f, law)

    def residual(x):
        return (x - mu) * (f(x) - mean_weight) - law.kernel(x) * slope(x)

    sd = mean_of(lambda x: residual(x) ** 2, law) ** 0.5
    return cusum(lambda x: residual(x) / sd - k)


def run_lengths(chart, limit, runs, values):
    """`values(time, alive)` gives the next observations of those runs, as [step, run]."""
    (start, step), lengths, time = chart, np.zeros(runs, int), 0
    alive, state = np.arange(runs), np.repeat(np.array(start)[:, None], runs, 1)
    while len(alive):
        is_quiet = np.ones(len(alive), bool)
        for x in values(time, alive):
            time += 1
            state, distance = step(state, x)
            signals = is_quiet & (np.abs(distance) > limit)
            lengths[alive[signals]] = time
            is_quiet &= ~signals
        alive, state = alive[is_quiet], state[:, is_quiet]
    return lengths


def delay(chart, limit, model, process, tau, runs):
    """The mean delay of the runs that reach the change, and its standard error."""
    random = np.random.default_rng(1)

    def values(time, alive):
        return (model if time + 1 < tau else process).draw(random, (1, len(alive)))

    lengths = run_lengths(chart, limit, runs, values)
    delays = lengths[lengths >= tau] - tau + 1
    return delays.mean(), delays.std() / len(delays) ** 0.5
