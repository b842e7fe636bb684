"""What the charts take from a measurement: its Stein terms, a score, or a likelihood ratio.

The Stein identity of a density is Cov(X, f(X)) = E[τ(X)·f′(X)], where τ is its Stein kernel.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.charts.chart import Chart, on_measurements
from steinsim.errors import InputError
from steinsim.notation import number, parse_terms
from steinsim.processes.continuous import (
    grid_chances,
    grid_mean,
    grid_values,
    is_signed,
    stein_kernel,
)
from steinsim.processes.process import Process, distribution, standard_deviation, support

_LARGEST = 1e100
LOG_IMPOSSIBLE = math.log(_LARGEST)  # stands for infinity in a log likelihood ratio


def _checked(chart: Chart, model: Process, values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Return terms that go along the values, or refuse the first value at which they fail."""
    is_sound = (np.abs(np.atleast_2d(terms)) < _LARGEST).all(axis=0)
    if not is_sound.all():
        raise InputError(
            f"{chart} for {model.label} is undefined at the value {values[is_sound.argmin()]:.4g}",
            "choose another chart, or a law that cannot give such a value",
        )
    return terms


class SteinTerms(NamedTuple):
    """The parts of the identity at some values, in units of the model's standard deviation."""

    deviation: np.ndarray  # x − μ
    weight: np.ndarray  # f(x)
    kernel: np.ndarray  # τ(x), whose in-control mean is 1
    slope: np.ndarray  # f′(x)

    @property
    def residual(self) -> np.ndarray:
        """(x − μ)·f(x) − τ(x)·f′(x), whose in-control mean is 0."""
        return np.asarray(self.deviation * self.weight - self.kernel * self.slope)


def _raw_terms(chart: Chart, model: Process, values: np.ndarray) -> SteinTerms:
    assert chart.weight is not None
    sd, (lowest, highest) = standard_deviation(model), support(model)
    deviation = (values - model.mu) / sd
    arguments, unit = (deviation, 1.0) if is_signed(model) else (values, sd)
    is_possible = (lowest <= values) & (values <= highest)
    _checked(chart, model, values, np.where(is_possible, 0.0, np.nan))
    with np.errstate(all="ignore"):
        weight, slope = chart.weight.with_slope(arguments, is_signed(model))
        terms = SteinTerms(deviation, weight, stein_kernel(model, values) / sd**2, slope * unit)
        _checked(chart, model, values, np.array([weight, terms.residual, terms.kernel]))
    return terms


@lru_cache(maxsize=4096)
def _weight_scale(chart: Chart, model: Process) -> tuple[float, float]:
    """Return the weight's in-control mean, and its covariance with the deviation."""
    terms, what = _raw_terms(chart, model, grid_values(model)), f"{chart} for {model.label}"
    mean = grid_mean(terms.weight, what)
    centred = terms.weight - mean
    covariance = grid_mean(terms.deviation * centred, what)
    if abs(covariance) <= 1e-6 * float(np.abs(terms.deviation * centred) @ grid_chances()):
        raise InputError(
            f"{what} is undefined, as its weight is uncorrelated with the measurement",
            "choose a weight that rises or falls",
        )
    return mean, covariance


def stein_terms(chart: Chart, model: Process, values: np.ndarray) -> SteinTerms:
    """Return the terms for a weight that is moved to mean 0 and to covariance 1 with x.

    That changes nothing in the Stein EWMA, and both sides of the identity then have the mean 1.
    """
    mean, covariance = _weight_scale(on_measurements(chart), model)
    raw = _raw_terms(chart, model, values)
    return raw._replace(weight=(raw.weight - mean) / covariance, slope=raw.slope / covariance)


def scores(chart: Chart, model: Process, values: np.ndarray) -> np.ndarray:
    """Return what `ewma(of=…)` smooths."""
    (score,) = parse_terms(chart.of)
    with np.errstate(all="ignore"):
        match score.name:
            case "pearson":
                terms = ((values - model.mu) / standard_deviation(model)) ** 2
            case "log":
                terms = np.log(values)
            case "power":
                power = number(score.positional[0])
                if power < 0 and is_signed(model):
                    raise InputError(f"{chart} is only for measurements above 0")
                terms = np.power(values, power)
            case _:
                raise InputError(
                    f"{chart} is only for counts, and {model.label} gives measurements"
                )
    return _checked(chart, model, values, terms)


@lru_cache(maxsize=4096)
def mean_score(chart: Chart, model: Process) -> float:
    """Return the in-control mean of the chart's score."""
    mean = grid_mean(scores(chart, model, grid_values(model)), f"{chart} for {model.label}")
    return 1.0 if chart.of == "pearson" else number(mean)


def log_ratios(chart: Chart, model: Process, change: Process, values: np.ndarray) -> np.ndarray:
    """Return the log likelihood ratios of a change to the model."""
    with np.errstate(all="ignore"):
        logs = distribution(change).logpdf(values) - distribution(model).logpdf(values)
    return _checked(chart, model, values, logs.clip(-LOG_IMPOSSIBLE, LOG_IMPOSSIBLE))
