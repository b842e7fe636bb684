"""The laws of measurements. `mu` and `sd` are those of the observations themselves."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy  # which loads its slow `stats` only on first use

from steinsim.processes.base import MAX_MEASUREMENT, Family, Parameter, Range
from steinsim.processes.process import Process

ANY_MEAN = -MAX_MEASUREMENT, MAX_MEASUREMENT
_POSITIVE_MEAN = 1 / MAX_MEASUREMENT, MAX_MEASUREMENT
SD = Parameter("sd", 1 / MAX_MEASUREMENT, MAX_MEASUREMENT, meaning="standard deviation")
_DF = Parameter("df", 2, 1e6, example="5", meaning="degrees of freedom")
# With a smaller shape, the lowest values of the grid would underflow to 0.
_SHAPE = Parameter("shape", 0.05, 1e6, example="2", meaning="shape")
_WEIBULL_SHAPE = _SHAPE._replace(most=1e4)  # beyond which SciPy's variance loses its digits


def _normal(process: Process) -> Any:
    return scipy.stats.norm(process.mu, process.values["sd"])


def _normal_kernel(process: Process, values: np.ndarray) -> np.ndarray:
    return np.full(len(values), process.values["sd"] ** 2)


def _t(process: Process) -> Any:
    df, sd = process.values["df"], process.values["sd"]
    return scipy.stats.t(df, process.mu, sd * math.sqrt(1 - 2 / df))


def _t_kernel(process: Process, values: np.ndarray) -> np.ndarray:
    df, sd = process.values["df"], process.values["sd"]
    return ((df - 2) * sd**2 + (values - process.mu) ** 2) / (df - 1)


def _exponential(process: Process) -> Any:
    return scipy.stats.expon(scale=process.mu)


def _gamma(process: Process) -> Any:
    shape = process.values["shape"]
    return scipy.stats.gamma(shape, scale=process.mu / shape)


def _gamma_kernel(process: Process, values: np.ndarray) -> np.ndarray:
    return process.mu / process.values.get("shape", 1) * values


def _weibull(process: Process) -> Any:
    shape = process.values["shape"]
    return scipy.stats.weibull_min(shape, scale=process.mu / math.gamma(1 + 1 / shape))


def _lognormal(process: Process) -> Any:
    variance_of_log = math.log1p((process.values["sd"] / process.mu) ** 2)
    median = process.mu * math.exp(-variance_of_log / 2)
    return scipy.stats.lognorm(math.sqrt(variance_of_log), scale=median)


def _family(
    name: str,
    law: Callable[[Process], Any],
    means: Range,
    *parameters: Parameter,
    kernel: Callable[[Process, np.ndarray], np.ndarray] | None = None,
) -> Family:
    return Family(
        name,
        parameters=parameters,
        takes_rho=False,
        mean_range=means,
        continuous=law,
        stein_kernel=kernel,
    )


FAMILIES = (
    _family("normal", _normal, ANY_MEAN, SD, kernel=_normal_kernel),
    _family("t", _t, ANY_MEAN, SD, _DF, kernel=_t_kernel),
    _family("exponential", _exponential, _POSITIVE_MEAN, kernel=_gamma_kernel),
    _family("gamma", _gamma, _POSITIVE_MEAN, _SHAPE, kernel=_gamma_kernel),
    _family("weibull", _weibull, _POSITIVE_MEAN, _WEIBULL_SHAPE),
    _family("lognormal", _lognormal, _POSITIVE_MEAN, SD),
)
