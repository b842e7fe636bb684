"""Choosing the terms of a regression, by score tests that allow for dependence."""

import math
from collections.abc import Mapping
from itertools import accumulate

import numpy as np

from steinsim.fitting.rolling.regression import (
    PRIOR_PRECISION,
    Counts,
    Dispersion,
    Regression,
    design_of,
    fisher_scoring,
)
from steinsim.fitting.rolling.terms import Term, new_level

RUN = 8  # rows, over which the residuals' autocorrelation is allowed for
_LEAST_BIC_ROWS = 100  # a short window would let terms in too easily
_RISE_PENALTY = 3.84
_LEVEL_PENALTY = 3.5  # in coefficients, as its first row is searched for too


def long_run_factor(residuals: np.ndarray, rows: int = RUN) -> float:
    """Return how much more a sum of so many residuals varies than one of independent ones would."""
    sums = np.convolve(residuals, np.ones(rows))
    return max(float(sums @ sums / (rows * (residuals @ residuals) + 1e-300)), 1.0)


class _Tests:
    """Score tests of further terms, as least squares on the Pearson residuals of a regression."""

    def __init__(self, data: Counts, design: np.ndarray, fitted: Regression) -> None:
        means = data.means(fitted.coefficients @ design)
        self.indices = fitted.dispersion.indices(data.units(means))
        least = data.least_variances(means)
        self.weights = np.sqrt(least / self.indices)
        self.basis = np.linalg.qr((design * self.weights).T)[0].T
        self.residuals = self._unexplained((data.counts - means) / np.sqrt(least * self.indices))

    def _unexplained(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values - values @ self.basis.T @ self.basis)

    def chi_squared(self, columns: np.ndarray, rows: int) -> float:
        """Return the gain from these columns, in units of the noise that they leave.

        That noise allows for dependence over as many as `rows` rows.
        """
        own = self._unexplained(columns * self.weights)
        scores, information = own @ self.residuals, own @ own.T
        slopes = np.linalg.solve(information + PRIOR_PRECISION * np.eye(len(own)), scores)
        rest = self.residuals - slopes @ own
        free = max(len(rest) - len(self.basis) - len(own), 1)
        noise = max(float(rest @ rest) / free, float((1 / self.indices).mean()))
        noise *= max(long_run_factor(rest, run) for run in {RUN, rows})
        return float(scores @ slopes) / noise

    def penalty(self, term: Term, columns: np.ndarray) -> float:
        """Return the χ² that a term must reach, which is as a rule the BIC's.

        A rising trend that is missed gives false alarms, so for that a test at 2.5% will do.
        """
        bic = math.log(max(len(self.residuals), _LEAST_BIC_ROWS))
        if term.first_row is not None:
            return _LEVEL_PENALTY * bic
        is_rising = term.moves_level and (columns[0] * self.weights) @ self.residuals > 0
        return _RISE_PENALTY if is_rising else len(columns) * bic

    def likeliest_step(self, least: int) -> int:
        """Return the position from which a new level of at least so many rows explains the most."""

        def from_each_row(values: np.ndarray) -> np.ndarray:
            return np.asarray((values * self.weights)[..., ::-1].cumsum(axis=-1)[..., ::-1])

        information = from_each_row(self.weights) - (from_each_row(self.basis) ** 2).sum(axis=0)
        gains = from_each_row(self.residuals) ** 2 / (information + PRIOR_PRECISION)
        return least + int(gains[least : len(gains) - least + 1].argmax())


def chosen_regression(
    data: Counts, candidates: Mapping[Term, np.ndarray], least_level: int
) -> Regression:
    """Fit the forced terms, and add the best of the others for as long as one earns its penalty.

    A new level of at least `least_level` rows is a candidate too. It and a trend exclude each
    other, since together they would pass off a level that wanders as one that is known.
    """
    count = len(data.counts)
    chosen = {term: columns for term, columns in candidates.items() if term.is_forced}
    start, dispersion = np.empty(0), Dispersion()
    while True:
        design = design_of([*chosen.values()], count)
        firsts = dict(zip(chosen, accumulate(map(len, chosen.values()), initial=1), strict=False))
        fitted = Regression(firsts, *fisher_scoring(data, design, start, dispersion))
        tests = _Tests(data, design, fitted)
        may_move = all(term.is_forced or not term.moves_level for term in chosen)
        others = {
            term: columns
            for term, columns in candidates.items()
            if term not in chosen and term.follows in (None, *chosen)
            if may_move or not term.moves_level
        }
        if may_move and count >= 2 * least_level:
            first = tests.likeliest_step(least_level)
            others[new_level(int(data.rows[first]))] = 1.0 * (np.arange(count)[None] >= first)
        gains = {
            term: tests.chi_squared(columns, least_level if term.moves_level else RUN)
            - tests.penalty(term, columns)
            for term, columns in others.items()
        }
        if max(gains.values(), default=0) <= 0:
            return fitted
        best = max(gains, key=gains.__getitem__)
        start, dispersion = fitted.coefficients, fitted.dispersion
        if any(term.first_row for term in chosen):  # With a season, its first row may be another.
            chosen = {term: columns for term, columns in chosen.items() if not term.first_row}
            start = np.empty(0)
        chosen[best] = others[best]
