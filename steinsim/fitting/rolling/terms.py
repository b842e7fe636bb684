"""The terms that a rolling baseline may take into its regression."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from steinsim.data.series import Series
from steinsim.data.time.frequency import spacing_of
from steinsim.errors import InputError
from steinsim.fitting.regression.design_matrix import (
    cycles_of,
    days_of,
    has_harmonics,
    levels_of,
    season_columns,
)
from steinsim.fitting.seasonality import usual_seasons

_LEAST_CYCLES = 1.5  # of a season that nobody asked for; one cycle could as well be an outbreak
_ROWS_FOR_A_COLUMN, _ROWS_FOR_A_TREND = 2, 52


class Term(NamedTuple):
    """Some columns of the regression, which enter it together."""

    name: str
    columns: Callable[[Series], np.ndarray]  # as [column, row], for any rows
    is_forced: bool = False  # whether it enters without a test
    follows: "Term | None" = None  # the term that must have entered before it
    moves_level: bool = False  # as a trend and a new level do, but no season
    first_row: int | None = None  # of a new level


def _cycle(season: str, harmonic: int, series: Series) -> np.ndarray:
    """Return one harmonic of a smooth season, or the places but one of a short one."""
    columns = np.array([values for _, values in season_columns(series, season, harmonic)])
    return columns[-2:] if has_harmonics(season) else columns[1:]


def _season_terms(window: Series, season: str, is_forced: bool) -> Iterator[Term]:
    cycles = cycles_of(window, season)
    step = float(np.median(np.diff(cycles)))
    if is_forced and step > 0.5:
        raise InputError(f"--season {season} needs several rows in each {season}")
    if cycles[-1] - cycles[0] + step < (0.95 if is_forced else _LEAST_CYCLES):
        return
    if step >= 0.3 and not is_forced:
        return
    yield (first := Term(f"season {season}", partial(_cycle, season, 1), is_forced))
    if has_harmonics(season) and 4 * step < 0.95:  # Two peaks in a cycle need no first harmonic.
        yield Term(first.name, partial(_cycle, season, 2))
    if has_harmonics(season) and 6 * step < 0.95:
        yield Term(first.name, partial(_cycle, season, 3), follows=first)


def _trend(window: Series, is_forced: bool) -> Term:
    def time(series: Series) -> np.ndarray:
        return series.rows if window.times is None else days_of(series, "the trend")

    first, last = time(window)[[0, -1]]
    span = abs(last - first) or 1
    return Term("trend", lambda series: (time(series)[None] - last) / span, is_forced, None, True)


def _covariate(name: str, known: np.ndarray) -> Term:
    """A text that the window lacks has a column of its own, of which the fit knows nothing.

    So has any other number than the window's only one, which gives no scale to measure it by.
    """
    levels = np.array(levels_of(name, known))

    def columns(series: Series) -> np.ndarray:
        values = series.covariates[name]
        if not len(levels):
            span = np.ptp(known.astype(float))
            return np.array([(values - known.mean()) / span if span else values != known[0]], float)
        texts = values.astype(str)
        return np.vstack([texts == levels[1:, None], ~np.isin(texts, levels)]).astype(float)

    return Term(name, columns, is_forced=True)


def new_level(first_row: int) -> Term:
    """Return the term that gives the rows from this one on a level of their own."""
    return Term(
        f"a new level from row {first_row}",
        lambda series: (series.rows[None] >= first_row).astype(float),
        moves_level=True,
        first_row=first_row,
    )


def candidates(window: Series, seasons: tuple[str, ...], trend: bool) -> dict[Term, np.ndarray]:
    """Return the terms that the window can determine, each with its columns there.

    The covariates are forced, and so are `seasons` and a `trend`. Without `seasons`, the usual
    ones are candidates.
    """
    others = [] if seasons else [*usual_seasons(window)]
    if others and window.times is not None and spacing_of(window.times).name == "hour":
        others.append("24")
    terms = [
        *(term for season in seasons for term in _season_terms(window, season, True)),
        *(term for season in others for term in _season_terms(window, season, False)),
        *([_trend(window, trend)] if trend or len(window.rows) >= _ROWS_FOR_A_TREND else []),
        *(_covariate(name, values) for name, values in window.covariates.items()),
    ]
    columns = {term: term.columns(window) for term in terms}
    most = len(window.rows) / _ROWS_FOR_A_COLUMN - 1
    return {term: own for term, own in columns.items() if len(own) <= most or term.is_forced}
