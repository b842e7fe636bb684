"""A quasi-likelihood regression whose estimates are always finite.

`fit` goes through statsmodels, and refuses a baseline of zeros. Here the counts gain half a case in
all, and the coefficients have a weak prior, neither of which statsmodels' GLM offers with errors.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from steinsim.fitting.rolling.terms import Term
from steinsim.processes.time_varying import (
    MIN_ROW_MEAN,
    BetaBinomial,
    NegativeBinomial,
    RowLaw,
)

_PRIOR_CASES = 0.5
PRIOR_PRECISION = 0.1  # of each coefficient but the intercept
_MOST_STEPS = 40
_LONGEST_STEP, _ROUGH, _SETTLED = 2.0, 0.1, 1e-3  # in the log of any row's mean
_LEAST_EXCESS, _MOST_CORRELATION = 1e-4, 0.9  # of an index over 1, and within a row's items
_CLEAR = 3.0  # standard errors


class Counts(NamedTuple):
    """Rows as the regression takes them."""

    rows: np.ndarray
    counts: np.ndarray
    sizes: np.ndarray  # the exposure, or the number of items
    is_bounded: bool

    def part(self, keep: np.ndarray | slice) -> "Counts":
        return Counts(self.rows[keep], self.counts[keep], self.sizes[keep], self.is_bounded)

    def means(self, linear: np.ndarray) -> np.ndarray:
        """Return the means that go with the linear predictor."""
        if self.is_bounded:
            return np.asarray(self.sizes * special.expit(linear.clip(-25, 20)))
        means = self.sizes * np.exp(np.minimum(linear, 100))
        return np.asarray(np.maximum(means, MIN_ROW_MEAN))

    def least_variances(self, means: np.ndarray) -> np.ndarray:
        """Return the Poisson or binomial variances, which are also the slopes of the means."""
        return means * (1 - means / self.sizes) if self.is_bounded else means

    def units(self, means: np.ndarray) -> np.ndarray:
        """Return what a dispersion of 1 adds to each row's dispersion index."""
        return self.sizes - 1 if self.is_bounded else means

    def law(self, means: np.ndarray, indices: np.ndarray) -> RowLaw:
        """Return the laws with these means and dispersion indices, or the nearest ones."""
        dispersions = np.maximum(indices - 1, _LEAST_EXCESS) / np.maximum(self.units(means), 1e-300)
        if self.is_bounded:
            return BetaBinomial(means, self.sizes, np.minimum(dispersions, _MOST_CORRELATION))
        return NegativeBinomial(means, None, dispersions)

    def indices(self, law: RowLaw) -> np.ndarray:
        return np.asarray(law.variance / self.least_variances(law.mean))

    def residuals(self, law: RowLaw) -> np.ndarray:
        return np.asarray((self.counts - law.mean) / np.sqrt(law.variance))


class Dispersion(NamedTuple):
    """A row's dispersion index is 1 + `scale`·unit^`power`.

    The power is 1 for a negative binomial law with one ν, and 0 for one index at all means.
    """

    scale: float = 0.0
    power: float = 1.0

    def indices(self, units: Any) -> Any:
        return 1 + self.scale * units**self.power

    @classmethod
    def of(cls, data: Counts, means: np.ndarray, coefficients: int) -> "Dispersion":
        """Return Pearson's estimate, in the form that suits the squared residuals better.

        It is raised by half its standard error, as too low a value costs more false alarms than
        too high a one saves.
        """
        count, units = len(means), data.units(means)
        squares = (data.counts - means) ** 2 / data.least_variances(means)
        squares *= count / max(count - coefficients, 1)
        excess = float(squares.sum()) - count + math.sqrt(count * squares.var()) / 2
        if excess <= 0 or not units.any():
            return cls()
        forms = cls(excess / float(units.sum())), cls(excess / count, 0.0)

        def misfit(form: Dispersion) -> float:
            indices = form.indices(units)
            return float((squares / indices + np.log(indices)).sum())

        return forms[0] if data.is_bounded else min(forms, key=misfit)


class Regression(NamedTuple):
    """The log of the mean, or its log-odds, is an intercept plus the terms."""

    terms: dict[Term, int]  # with the position of the first coefficient of each
    coefficients: np.ndarray
    covariance: np.ndarray
    dispersion: Dispersion

    @property
    def has_clearly_moved(self) -> bool:
        """Whether a trend or a new level is beyond doubt."""
        return any(
            term.moves_level and self.coefficients[at] ** 2 > _CLEAR**2 * self.covariance[at, at]
            for term, at in self.terms.items()
        )

    def law(self, data: Counts, design: np.ndarray) -> RowLaw:
        """Return the rows' laws as they were fitted. `design` is [column, row]."""
        # Column by column, so that a row's mean has the same bits in a series of any length.
        means = data.means(np.asarray(sum(self.coefficients[:, None] * design)))
        return data.law(means, self.dispersion.indices(data.units(means)))

    def errors(self, design: np.ndarray) -> np.ndarray:
        """Return the variance of each row's linear predictor."""
        projected = sum(self.covariance[:, :, None] * design[:, None])
        return np.asarray(sum(projected * design))


def design_of(columns: list[np.ndarray], count: int) -> np.ndarray:
    """Return the intercept's column and those of the terms, as [column, row]."""
    return np.concatenate([np.ones((1, count)), *columns])


def _prior(size: int) -> np.ndarray:
    return np.diag([0.0] + [PRIOR_PRECISION] * (size - 1))


def fisher_scoring(
    data: Counts, design: np.ndarray, start: np.ndarray, dispersion: Dispersion
) -> tuple[np.ndarray, np.ndarray, Dispersion]:
    """Return the coefficients, their covariance and the dispersion, going on from `start`."""
    shares = data.sizes * (_PRIOR_CASES / data.sizes.sum())
    counts = data.counts + shares
    if data.is_bounded:  # and half a failure
        counts = counts / (1 + 2 * shares / data.sizes)
    coefficients, prior = np.append(start, np.zeros(len(design) - len(start))), _prior(len(design))
    if not len(start):
        rate = counts.sum() / data.sizes.sum()
        coefficients[0] = special.logit(rate) if data.is_bounded else math.log(rate)
    for tolerance in (_ROUGH, _SETTLED):  # The dispersion is estimated after each.
        for _ in range(_MOST_STEPS):
            means = data.means(coefficients @ design)
            weighted = design / dispersion.indices(data.units(means))
            information = (weighted * data.least_variances(means)) @ design.T + prior
            step = np.linalg.solve(information, weighted @ (counts - means) - prior @ coefficients)
            length = float(np.abs(step @ design).max())
            coefficients += step / max(length / _LONGEST_STEP, 1)
            if length < tolerance:
                break
        dispersion = Dispersion.of(data, data.means(coefficients @ design), len(design))
    return coefficients, np.linalg.inv(information), dispersion
