"""A law of measurements as a table, and its Stein kernel.

The probabilities from 0 to 1 are cut into bins, and each bin stands for the quantile at its middle.
All laws share the bins, so they share one sampler, and a "count" is the number of a bin. A bin
holds at most 0.18% of the tail beyond it, so any tail probability from 10⁻⁷ on is off by at most
0.09% of itself, near 0 as well as far out.
"""

from functools import cache, lru_cache, partial

import numpy as np
import scipy

from steinsim.errors import InputError
from steinsim.processes.process import Process, distribution, standard_deviation, support

_WHOLE = 2**40  # the sampler's uniform numbers are whole ones below this
_SLOT = 2**24  # bins that begin and end on multiples of this are drawn without a search
_SHARE = 0.0018  # the most that a bin holds of the tail beyond it
_FAR_TAIL, _FAR_SHARE = 1e-7, 0.1  # beyond this tail probability, the share grows to that one
# A mean errs by about as much as the two outermost bins add to it, so their share is bounded.
_MOST_FROM_ENDS = 2e-4
# Of the mean. Control limits have 12 digits, which is too few for a law with a narrower range.
_LEAST_RANGE = 1e-5
_VALUES_AT_ONCE = 512  # whose kernel is integrated, which bounds the memory


@cache
def _edges() -> np.ndarray:
    """Return the edges of the bins from 0 to one half. The upper half mirrors them."""
    edges = [0]
    while (edge := edges[-1]) < _WHOLE // 2:
        width = max(_SHARE * edge, min(_FAR_SHARE * edge, _SHARE * _FAR_TAIL * _WHOLE), 1)
        end = edge + int(width)
        edges.append(min(end // _SLOT * _SLOT if width >= _SLOT else end, _WHOLE // 2))
    return np.array(edges) / _WHOLE


@cache
def grid_chances() -> np.ndarray:
    """Return the probability of each bin."""
    half = np.diff(_edges())
    return np.concatenate([half, half[::-1]])


@lru_cache(maxsize=256)
def grid_values(process: Process) -> np.ndarray:
    """Return the value that each bin stands for, in rising order, or refuse the process."""
    law, tails = distribution(process), (_edges()[:-1] + _edges()[1:]) / 2
    with np.errstate(all="ignore"):
        values = np.concatenate([law.ppf(tails), law.isf(tails)[::-1]])
    if not np.isfinite(values).all():
        raise InputError(f"{process.label} is impossible, or its quantiles cannot be computed")
    if values[-1] - values[0] < _LEAST_RANGE * abs(process.mu):
        raise InputError(f"{process.label} hardly varies beside its mean; subtract a constant")
    return values


def grid_mean(terms: np.ndarray, what: str) -> float:
    """Return the mean of a function with these values in the bins. A refusal calls it `what`."""
    parts = terms * grid_chances()
    if not abs(parts[0]) + abs(parts[-1]) <= _MOST_FROM_ENDS * np.abs(parts).sum():
        raise InputError(
            f"{what} has no finite mean, or one that hangs on the farthest tails",
            "choose a function that grows more slowly",
        )
    return float(parts.sum())


def is_signed(process: Process) -> bool:
    """Return whether the process can give values below 0."""
    return bool(support(process)[0] < 0)


def _integrals(model: Process, values: np.ndarray) -> np.ndarray:
    """Integrate away from the mean, where the integrand keeps its sign and nothing cancels."""
    law, sd = distribution(model), standard_deviation(model)
    lowest, highest = law.support()

    def by_value(y: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        return np.asarray((model.mu - y) * np.exp(law.logpdf(y) - log_density))

    def by_distance(steps: np.ndarray, x: np.ndarray, log_density: np.ndarray) -> np.ndarray:
        """An infinite range needs a unit, so this counts in standard deviations from x."""
        return -sd * by_value(x + sd * steps, log_density)

    kernel, is_low = np.empty(len(values)), values < model.mu
    low, high = values[is_low], values[~is_low]
    # At its default first level, the rule sometimes stops early with an error of 0.5%.
    integral = partial(scipy.integrate.tanhsinh, rtol=1e-8, minlevel=4, maxlevel=7)
    with np.errstate(all="ignore"):
        if np.isfinite(lowest):
            lower = integral(by_value, lowest, low, args=(law.logpdf(low),))
        else:
            lower = integral(by_distance, 0, lowest, args=(low, law.logpdf(low)))
        ends = 0, (highest - high) / sd
        upper = integral(by_distance, *ends, args=(high, law.logpdf(high)))
    kernel[is_low], kernel[~is_low] = lower.integral, upper.integral
    # At an end of the range, or within rounding of it, the density may be 0 or infinite.
    kernel[np.isclose(values[:, None], (lowest, highest), 1e-14, 0).any(axis=1)] = 0
    return kernel


@lru_cache(maxsize=32)
def _integrated_kernel(model: Process, packed: bytes) -> np.ndarray:
    values = np.frombuffer(packed)
    pieces = np.array_split(values, len(values) // _VALUES_AT_ONCE + 1)
    return np.concatenate([_integrals(model, piece) for piece in pieces])


def stein_kernel(model: Process, values: np.ndarray) -> np.ndarray:
    """Return τ(x) = ∫ₓ^∞ (y − μ) p(y) dy / p(x), for which Cov(X, f(X)) = E[τ(X) f′(X)]."""
    if model.family.stein_kernel:
        return model.family.stein_kernel(model, values)
    return _integrated_kernel(model, np.asarray(values, float).tobytes())
