"""The coefficients of a generalised linear model at a given dispersion.

statsmodels' reweighted least squares takes full steps, and on very overdispersed or very rare
counts these can circle the maximum or run away from it. So its result is checked. The likelihood
is concave in the coefficients, and where the check fails a trust region finds the maximum.
"""

import math
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from steinsim.errors import InputError
from steinsim.fitting.regression.model import RowModel

NOT_CONVERGED = "the regression does not converge; use fewer terms, or a longer baseline"
_NEGLIGIBLE_GAIN = 1e-6  # of log-likelihood
_LEAST_CURVATURE = 1e-6
_VANISHING = 1e-6  # the information in a row whose count the model takes as certain


class _Point(NamedTuple):
    """The log-likelihood without its constant, and its derivatives in the coefficients."""

    loglik: float
    score: np.ndarray
    curvature: np.ndarray
    weights: np.ndarray  # the expected information in each row

    @property
    def is_maximum(self) -> bool:
        """Whether a Newton step would gain next to nothing."""
        if not (np.isfinite(self.score).all() and np.isfinite(self.curvature).all()):
            return False
        curvatures, directions = np.linalg.eigh(self.curvature)
        gains = (self.score @ directions) ** 2 / np.maximum(curvatures, _LEAST_CURVATURE) / 2
        return bool(gains.sum() < _NEGLIGIBLE_GAIN)


class _Problem(NamedTuple):
    model: RowModel
    counts: np.ndarray
    sizes: np.ndarray
    design: np.ndarray

    @property
    def items(self) -> np.ndarray:
        """What each row's n is worth in independent items: Williams's weights."""
        return self.sizes / (1 + (self.sizes - 1) * self.model.dispersion)

    def for_statsmodels(self) -> Any:
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        model, counts, sizes, design = self
        if model.family.is_bounded:
            return GLM(counts / sizes, design, families.Binomial(), var_weights=self.items)
        alpha = model.dispersion
        family = families.NegativeBinomial(alpha=alpha) if alpha else families.Poisson()
        return GLM(counts, design, family, exposure=sizes)

    def at(self, coefficients: np.ndarray) -> _Point:
        """statsmodels' own derivatives clip the means, and fail where those come near 0."""
        model, counts, sizes, design = self
        linear = design @ coefficients
        if model.family.is_bounded:
            successes = self.items * counts / sizes
            logs, slopes, bends = _logistic(linear, successes, self.items - successes)
            weights = bends
        elif model.dispersion:  # in its mean, this law is a binomial one with ν failures
            linear, nu = linear + np.log(sizes * model.dispersion), 1 / model.dispersion
            logs, slopes, bends = _logistic(linear, counts, nu)
            weights = nu * special.expit(linear)
        else:
            weights = bends = sizes * np.exp(np.minimum(linear, 200))
            logs, slopes = counts * linear - weights, counts - weights
        return _Point(float(logs.sum()), slopes @ design, (design.T * bends) @ design, weights)

    def by_trust_region(self) -> np.ndarray:
        from scipy import optimize

        rate = self.counts.sum() / self.sizes.sum()
        start = np.zeros(self.design.shape[1])
        start[0] = special.logit(rate) if self.model.family.is_bounded else math.log(rate)
        result = optimize.minimize(
            lambda coefficients: -self.at(coefficients).loglik,
            start,
            method="trust-exact",
            jac=lambda coefficients: -self.at(coefficients).score,
            hess=lambda coefficients: self.at(coefficients).curvature,
            options={"gtol": 1e-9},
        )
        return np.asarray(result.x)


def _logistic(log_odds: np.ndarray, successes: Any, failures: Any) -> tuple[np.ndarray, ...]:
    """Each row's log-likelihood, its slope, and minus its second derivative."""
    chance, rest = special.expit(log_odds), special.expit(-log_odds)
    logs = successes * special.log_expit(log_odds) + failures * special.log_expit(-log_odds)
    return logs, successes * rest - failures * chance, (successes + failures) * chance * rest


def _maximum(problem: _Problem) -> tuple[np.ndarray, np.ndarray]:
    glm = problem.for_statsmodels()  # first, as importing statsmodels turns its warnings on
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the result is checked instead
        with suppress(ValueError, np.linalg.LinAlgError):
            result = glm.fit(maxiter=50, tol=1e-10)
            if problem.at(result.params).is_maximum:
                return result.params, result.bse
        with suppress(ValueError, np.linalg.LinAlgError):
            coefficients = problem.by_trust_region()
            if (point := problem.at(coefficients)).is_maximum:
                root = np.linalg.pinv(problem.design * np.sqrt(point.weights)[:, None])
                return coefficients, np.linalg.norm(root, axis=1)
    raise InputError(NOT_CONVERGED)


def _undetermined(design: np.ndarray, is_certain: np.ndarray) -> np.ndarray:
    """The coefficients that only rows fitted as exactly 0, or n, bear on. They run to infinity."""
    if not is_certain.any():
        return np.zeros(design.shape[1], bool)
    others = design[~is_certain]
    projection = np.linalg.pinv(others, 1e-10) @ others
    return np.asarray(np.diag(projection) < 1 - 1e-9)


def fit_coefficients(
    model: RowModel, counts: np.ndarray, sizes: np.ndarray, design: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and their errors, which are infinite where an estimate is.

    `sizes` has each row's exposure or n, and the first column of `design` is the intercept.
    """
    scales = np.abs(design).max(axis=0)
    scales[scales == 0] = 1
    problem = _Problem(model, counts, sizes, design / scales)
    coefficients, errors = _maximum(problem)
    is_certain = problem.at(coefficients).weights < _VANISHING
    errors = np.where(_undetermined(problem.design, is_certain), np.inf, errors)
    return coefficients / scales, errors / scales
