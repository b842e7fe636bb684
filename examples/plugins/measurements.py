"""Two laws of measurements. Use them with --plugin examples/plugins/measurements.py."""

import math

import scipy.stats

import steinsim


@steinsim.continuous(display_name="Laplace")
def laplace(mu, sd):
    return scipy.stats.laplace(mu, sd / math.sqrt(2))


@steinsim.continuous(display_name="shifted gamma")
def shifted_gamma(mu, sd, shape):
    """A gamma law that is moved to any mean. Its skewness is 2 / sqrt(shape)."""
    if shape <= 0:
        raise steinsim.InputError(f"shifted_gamma needs a shape above 0, not {shape:g}")
    scale = sd / math.sqrt(shape)
    return scipy.stats.gamma(shape, mu - shape * scale, scale)
