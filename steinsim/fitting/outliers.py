"""The rows of a baseline that do not belong to it, by a fit that they cannot distort.

A fit to all rows takes a few wild ones for overdispersion, and then finds them ordinary. So the
search begins without the rows that are far out by the median absolute deviation, and takes back
those that the fit to the others finds likely enough.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.regression.design_matrix import Terms
from steinsim.fitting.regression.fit import blank_models, independent_fit
from steinsim.fitting.regression.model import RowModel
from steinsim.processes.time_varying import RowLaw, RowLaws, with_mean

_MOST_TAIL = 0.00135  # on each side, as beyond three standard deviations of a normal law
_ANY_BY_CHANCE = 0.05  # so a longer baseline gets wider limits
_FAR = 3.0
_MOST_LEFT_OUT = 0.25
_NORMAL_MAD = 0.6745
_MOST_NAMED = 8


class BaselineChart(NamedTuple):
    """A Shewhart chart of the baseline's own rows."""

    expected: np.ndarray
    lcl: np.ndarray
    ucl: np.ndarray
    is_special: np.ndarray

    def spread_over(self, is_charted: np.ndarray) -> "BaselineChart":
        """Return the chart for more rows, of which it has those that the mask picks."""
        lines, is_special = np.full((3, len(is_charted)), np.nan), np.zeros(len(is_charted), bool)
        lines[:, is_charted], is_special[is_charted] = self[:3], self.is_special
        return BaselineChart(lines[0], lines[1], lines[2], is_special)


def _distances(law: RowLaw, counts: np.ndarray) -> np.ndarray:
    """Deviance residuals, in units of their own spread if that is above 1."""
    gain = np.maximum(with_mean(law, counts).logpmf(counts) - law.logpmf(counts), 0)
    residuals = np.sign(counts - law.mean) * np.sqrt(2 * gain)
    distances = np.abs(residuals - np.median(residuals))
    return np.asarray(distances / max(1.0, float(np.median(distances)) / _NORMAL_MAD))


def _law_without(models: list[RowModel], series: Series, left_out: np.ndarray) -> RowLaw:
    """Fit the other rows as independent, since what one row can be does not depend on ρ."""
    fits = [independent_fit(model, series.part(~left_out)) for model in models]
    return min(fits, key=lambda fit: fit.bic).model.laws(series).law


def _may_leave_out(series: Series, n: int | None, rows: np.ndarray) -> bool:
    rest = series.part(~rows)
    is_full = (rest.counts == (n if rest.n is None else rest.n)).all()
    return bool(rows.mean() <= _MOST_LEFT_OUT and rest.counts.any() and not is_full)


def tail_chance(rows: int) -> float:
    """Return the chance beyond each limit of a baseline that has so many rows."""
    return min(_MOST_TAIL, _ANY_BY_CHANCE / 2 / rows)


def chart_baseline(series: Series, terms: Terms, n: int | None) -> BaselineChart:
    """Return the limits of the baseline's rows, and which rows lie outside them."""
    models, left_out = blank_models(series, terms, n, None), np.zeros(len(series.rows), bool)
    with suppress(InputError):  # what is left cannot be fitted
        for _ in range(3):
            far = _distances(_law_without(models[:1], series, left_out), series.counts) > _FAR
            if (far == left_out).all() or not _may_leave_out(series, n, far):
                break
            left_out = far
    tail = tail_chance(len(left_out))
    for _ in range(5):
        try:
            law = _law_without(models, series, left_out)
        except InputError:  # what is left cannot be fitted, or says nothing of the other rows
            law = _law_without(models, series, np.zeros_like(left_out))
        distinct = RowLaws(law).part(slice(1)).law if RowLaws(law).is_constant else law
        lcl, ucl = (np.resize(limit, len(left_out)) for limit in distinct.limits(tail, tail))
        is_special = (series.counts < lcl) | (series.counts > ucl)
        if (is_special == left_out).all() or not _may_leave_out(series, n, is_special):
            break
        left_out = is_special
    return BaselineChart(law.mean, lcl, ucl, is_special)


def special_cause_note(series: Series, charted: BaselineChart) -> list[str]:
    rows = np.flatnonzero(charted.is_special)
    if not len(rows):
        return []
    named = [f"{series.place(at)} with {series.counts[at]:.10g}" for at in rows[:_MOST_NAMED]]
    more = f" and {len(rows) - _MOST_NAMED:,} more" if len(rows) > _MOST_NAMED else ""
    return [
        f"special causes in the baseline widen the limits: {', '.join(named)}{more}. Expect"
        " missed alarms; if you know why these rows differ, leave them out with --exclude"
    ]
