"""Pointing out a season that was not asked for."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from steinsim.fitting.terms import cycles_of, season_columns
from steinsim.reading.counts import Series

_LEVEL = 1e-4
_LEAST_CYCLES = 1.9
_MOST_ROWS = 20_000
_USUAL_PERIODS = ("7", "12", "24", "52")  # tried for rows without dates


def _chance_without(series: Series, season: str) -> float:
    """The p-value of an F test on the roots of the rates, beside the last one and a trend."""
    sizes = series.exposure if series.n is None else series.n
    roots = np.sqrt((series.counts + 0.375) / (1 if sizes is None else sizes))
    plain = [np.ones(len(roots)), np.roll(roots, 1), np.linspace(-1, 1, len(roots))]
    seasonal = [values for _, values in season_columns(series, season, 1)]

    def misfit(columns: list[np.ndarray]) -> float:
        design = np.column_stack(columns)[1:]
        return float(((design @ np.linalg.lstsq(design, roots[1:])[0] - roots[1:]) ** 2).sum())

    before, after = misfit(plain), misfit(plain + seasonal)
    free = len(roots) - 1 - len(plain) - len(seasonal)
    if free < 5 or before < 1e-12 * (roots @ roots):
        return 1.0
    ratio = max(before - after, 0) / len(seasonal) / (max(after, 1e-300) / free)
    return float(special.fdtrc(len(seasonal), free, ratio))


def likely_seasons(series: Series, known: tuple[str, ...]) -> Iterator[str]:
    series = series.part(np.arange(len(series.rows)) < _MOST_ROWS)
    by_date = series.times is not None
    chances = {}
    for season in ("year", "week") if by_date else _USUAL_PERIODS:
        cycles = cycles_of(series, season)
        step = np.median(np.diff(cycles)) if len(cycles) > 1 else 1
        if season not in known and step < 0.3 and cycles[-1] - cycles[0] >= _LEAST_CYCLES:
            chances[season] = _chance_without(series, season)
    likely = [
        season for season in sorted(chances, key=chances.__getitem__) if chances[season] < _LEVEL
    ]
    if known and not set(known) <= {"year", "week"}:
        return  # a season in rows may be this very one
    yield from likely if by_date else likely[:1]


def season_hints(series: Series, known: tuple[str, ...] = ()) -> list[str]:
    what = {"year": "the time of year", "week": "the day of the week"}
    return [
        f"the counts follow {what.get(season) or f'a cycle of {season} rows'}, which the model"
        f" ignores; fit it with --season {season}"
        for season in likely_seasons(series, known)
    ]
