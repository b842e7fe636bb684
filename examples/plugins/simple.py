"""One plug-in of each of the simpler kinds. Use them with --plugin examples/plugins/simple.py."""

import math

import steinsim


@steinsim.family
def geometric(x, mu):
    return (mu / (1 + mu)) ** x / (1 + mu)


@steinsim.markov
def repeating(x, last, mu, rho):
    """The last count again with chance rho, and else a new geometric one."""
    return rho * (x == last) + (1 - rho) * geometric(x, mu)


@steinsim.weight
def log(x):
    return math.log(x)


@steinsim.chart(start=lambda model: [model.mu, model.mu], centre=lambda model: model.mu)
def double(state, x, lam):
    """The EWMA of the EWMA."""
    state[0] += lam * (x - state[0])
    state[1] += lam * (state[0] - state[1])
    return state[1]
