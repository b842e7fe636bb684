"""Pointing out a season that was not asked for."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.fitting.regression.design_matrix import Terms, cycles_of, season_columns
from steinsim.fitting.regression.fit import blank_models, independent_fit

_LEVEL = 1e-4
_LEAST_CYCLES = 1.9
_MOST_ROWS = 20_000
_USUAL_PERIODS = ("7", "12", "24", "52")  # tried for rows without dates


class _WithoutSeason(NamedTuple):
    """A linear model of the counts, on a scale where all rows are about equally noisy."""

    values: np.ndarray
    columns: list[np.ndarray]  # with the last count and a trend
    weights: np.ndarray  # of each row, in any column


def _on_roots(series: Series) -> _WithoutSeason:
    roots = np.sqrt(series.counts + 0.375)
    ones = np.ones(len(roots))
    return _WithoutSeason(roots, [ones, np.roll(roots, 1), np.linspace(-1, 1, len(roots))], ones)


def _on_residuals(series: Series) -> _WithoutSeason:
    """Pearson's have mean 0 at any exposure. The mean root of a small rate moves with it."""
    terms = Terms.of(series, (), trend=True)
    fitted = independent_fit(blank_models(series, terms, None, None)[-1], series)
    law = fitted.model.laws(series).law
    deviations = np.sqrt(law.variance)
    residuals = (series.counts - law.mean) / deviations
    weights = law.link_slope / deviations
    last_excess = np.roll(series.counts / law.mean - 1, 1)
    columns = [last_excess * law.mean / deviations]
    for column in terms.columns(series).values():
        columns.append(weights * column / (np.abs(column).max() or 1))
    return _WithoutSeason(residuals, columns, weights)


def _chance_without(series: Series, season: str, plain: _WithoutSeason) -> float:
    """The p-value of an F test."""
    values = plain.values[1:]

    def misfit(columns: list[np.ndarray]) -> tuple[float, int]:
        design = np.column_stack(columns)[1:]
        coefficients, _, rank, _ = np.linalg.lstsq(design, values)
        return float(((design @ coefficients - values) ** 2).sum()), int(rank)

    seasonal = [plain.weights * column for _, column in season_columns(series, season, 1)]
    (before, plain_rank), (after, rank) = misfit(plain.columns), misfit(plain.columns + seasonal)
    added, free = rank - plain_rank, len(values) - rank
    if added < 1 or free < 5 or before < 1e-12 * max(values @ values, 1):
        return 1.0
    ratio = max(before - after, 0) / added / (max(after, 1e-300) / free)
    return float(special.fdtrc(added, free, ratio))


def _shows_in(series: Series, season: str) -> bool:
    cycles = cycles_of(series, season)
    step = np.median(np.diff(cycles)) if len(cycles) > 1 else 1
    return bool(step < 0.3 and cycles[-1] - cycles[0] >= _LEAST_CYCLES)


def usual_seasons(series: Series) -> tuple[str, ...]:
    """Return the seasons that are looked for where nobody names one."""
    return _USUAL_PERIODS if series.times is None else ("year", "week")


def likely_seasons(series: Series, known: tuple[str, ...]) -> list[str]:
    series = series.part(np.arange(len(series.rows)) < _MOST_ROWS)
    by_date = series.times is not None
    usual = usual_seasons(series)
    tried = [season for season in usual if season not in known and _shows_in(series, season)]
    # A season in rows may be this very one.
    if not tried or not set(known) <= {"year", "week"} or not series.counts.any():
        return []
    sizes = series.exposure if series.n is None else series.n
    moves = series.covariates or (sizes is not None and np.ptp(sizes) > 0)
    try:
        plain = _on_residuals(series) if moves else _on_roots(series)
    except InputError:  # there is no model to test against
        return []
    chances = {season: _chance_without(series, season, plain) for season in tried}
    likely = [each for each in sorted(tried, key=chances.__getitem__) if chances[each] < _LEVEL]
    return likely if by_date else likely[:1]


def season_hints(
    series: Series,
    known: tuple[str, ...] = (),
    check: Callable[[tuple[str, ...]], None] | None = None,
) -> list[str]:
    """Return warnings about cycles in the counts that the model does not have.

    `check` raises an InputError for seasons that a fit would refuse.
    """
    what = {"year": "the time of year", "week": "the day of the week"}
    hints = []
    for season in likely_seasons(series, known):
        try:
            if check:
                check((*known, season))
            known, advice = (*known, season), f"fit it with --season {season}"
        except InputError as error:
            advice = f"that cannot be fitted as it is, since {error}"
        cycle = what.get(season) or f"a cycle of {season} rows"
        hints.append(f"the counts follow {cycle}, which the model ignores; {advice}")
    return hints
