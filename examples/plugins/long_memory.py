"""Two Poisson processes that remember more than their last count."""

import math

import steinsim


def poisson(x, mean):
    return math.exp(x * math.log(mean) - mean - math.lgamma(x + 1))


def binomial(x, items, p):
    ways = math.lgamma(items + 1) - math.lgamma(x + 1) - math.lgamma(items - x + 1)
    return math.exp(ways) * p**x * (1 - p) ** (items - x)


def at_the_mean(count):
    def start(model):
        if min(model.a, model.b) < 0 or model.a + model.b >= 1:
            raise steinsim.InputError("a and b must not be negative, and their sum must be below 1")
        return [model.mu] * count

    return start


def next_mean(state, last, mu, a, b):
    state[0] = mu * (1 - a - b) + a * last + b * state[0]


@steinsim.process(start=at_the_mean(1), update=next_mean)
def ingarch(x, state):
    """INGARCH(1, 1): the mean follows the last count by a, and the last mean by b."""
    return poisson(x, state[0])


def last_two(state, last):
    state[1] = state[0]
    state[0] = last


@steinsim.process(start=at_the_mean(2), update=last_two)
def inar2(x, state, mu, a, b):
    """INAR(2): units of the last count stay with chance a, and those of the one before with b."""
    last, before, chance = int(state[0]), int(state[1]), 0.0
    for i in range(min(x, last) + 1):
        for j in range(min(x - i, before) + 1):
            staying = binomial(i, last, a) * binomial(j, before, b)
            chance += staying * poisson(x - i - j, mu * (1 - a - b))
    return chance
