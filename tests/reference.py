"""Slow and obvious versions of the sampler and the charts, from the paper's equations."""

import itertools
import math

import numpy as np
from scipy import stats

from steinsim.processes.labels import parse_process
from steinsim.processes.markov import build_chain
from steinsim.runlength.rng import stream_key

WORD = 2**64


def process(label):
    return parse_process(label).complete()


def split_mix(key, position):
    word = (key + position * 0x9E3779B97F4A7C15) % WORD
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % WORD
    word = (word ^ word >> 27) * 0x94D049BB133111EB % WORD
    return word ^ word >> 31


def uniforms(key, address):
    """A replication's 40-bit numbers: 16 bits from numpy's SFC64, and 24 from SplitMix64."""
    *words, trailing = (split_mix(int(part), address) for part in key)
    generator = np.random.SFC64()
    generator.state = generator.state | {"state": {"state": np.array([*words, 1], np.uint64)}}
    for time in itertools.count(0, 4):
        word = int(generator.random_raw())
        for piece in range(4):
            yield (word >> 16 * piece & 0xFFFF) << 24 | split_mix(trailing, time + piece) >> 40


def path(true, replication, seed=1):
    """The counts that the kernel sees in one zero-state replication, by plain inversion."""
    marginal, transition = build_chain(true)
    law = marginal
    for uniform in uniforms(stream_key(seed, "run", true.label), replication):
        cdf = np.cumsum(law)
        count = int(np.searchsorted(np.rint(cdf * (2**40 / cdf[-1])), uniform, side="right"))
        law = marginal if transition is None else transition[count]
        yield count


def simulated(label, length, replication=0):
    return list(itertools.islice(path(process(label), replication), length))


def scipy_law(model):
    if model.family.name == "nb":
        return stats.nbinom(model.mu / (model.index - 1), 1 / model.index)
    return stats.poisson(model.mu) if model.n is None else stats.binom(model.n, model.mu / model.n)


def weight(name, model):
    pmf = scipy_law(model).pmf(np.arange(5000))
    return {
        "linear": lambda x: abs(x - 1),
        "root": lambda x: abs(x - 1) ** 0.25,
        "inverse": lambda x: 1 / (x + 1),
        "pmf_shift": lambda x: pmf[x + 2],
        "pmf_shift(-2)": lambda x: pmf[x - 2] if x >= 2 else 0,
        "power(1.5)": lambda x: abs(x - 1) ** 1.5,
        "knots(f1=1, f3=1/4)": lambda x: 2.0 ** -(min(max(x, 1), 3) - 1),
    }[name]


def factor(model, x):
    return {"poi": 1, "nb": model.mu / (model.index - 1 or 1) + x, "bin": (model.n or 0) - x}[
        model.family.name
    ]


def mean_of(function, pmf):
    return sum(function(x) * chance for x, chance in enumerate(pmf))


def model_pmf(model):
    return scipy_law(model).pmf(np.arange(400 if model.n is None else model.n + 1))


def ewma(model, lam, counts):
    z = model.mu
    for x in counts:
        z = lam * x + (1 - lam) * z
        yield z


def stein_ewma(model, f, lam, counts):
    pmf = model_pmf(model)
    a, b, c = (
        mean_of(lambda x: x * f(x), pmf),
        mean_of(lambda x: factor(model, x) * f(x + 1), pmf),
        model.mu,
    )
    for x in counts:
        a = lam * x * f(x) + (1 - lam) * a
        b = lam * factor(model, x) * f(x + 1) + (1 - lam) * b
        c = lam * x + (1 - lam) * c
        yield factor(model, c) * a / (b * c)


def cusum(increments, start=0.0):
    total = start
    for increment in increments:
        total = max(0.0, total + increment)
        yield total


def standardised_residual(model, f):
    def residual(x):
        return factor(model, model.mu) * x * f(x) - model.mu * factor(model, x) * f(x + 1)

    deviation = math.sqrt(mean_of(lambda x: residual(x) ** 2, model_pmf(model)))
    return lambda x: residual(x) / deviation


def log_ratios(model, change, counts):
    chains, last = [build_chain(each, 80) for each in (change, model)], None
    for x in counts:
        above, below = (
            (
                chain.marginal[x]
                if last is None or chain.transition is None
                else chain.transition[last, x]
            )
            for chain in chains
        )
        last = x
        yield math.log(above / below)


def first_beyond(statistics, lower, upper, cap):
    """The run length, or None past the cap."""
    steps = enumerate(itertools.islice(statistics, cap), 1)
    return next((time for time, z in steps if z < lower - 1e-10 or z > upper + 1e-10), None)
