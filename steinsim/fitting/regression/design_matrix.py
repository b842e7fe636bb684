"""The columns of a regression: seasons, a trend and covariates."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from steinsim.data.series import Series
from steinsim.errors import InputError
from steinsim.notation import as_list, number, number_label

DAYS_IN_YEAR = 365.2425
MAX_LEVELS = 50
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_MOST_FREE_PERIOD = 7  # rows; up to it, each place in the cycle has a level of its own


def checked_seasons(given: object) -> tuple[str, ...]:
    seasons = []
    for each in [] if given is None else as_list(given):
        name = str(each).strip().lower()
        if name not in ("year", "week"):
            try:
                period = number(each)
            except InputError:
                period = 0
            if not 2 <= period < math.inf:
                raise InputError(f"season is year, week, or a number of rows from 2, not {each!r}")
            name = number_label(period)
        seasons.append(name)
    return tuple(dict.fromkeys(seasons))


def days_of(series: Series, purpose: str) -> np.ndarray:
    """Since 1970."""
    if series.times is None:
        raise InputError(
            f"{purpose} needs the date of each row, and none is known; name their column with"
            " --label (for Monitor.update, give date), or give a season as a number of rows"
        )
    return np.asarray(series.times.astype("datetime64[s]").astype(np.int64) / 86400)


def has_harmonics(season: str) -> bool:
    if season in ("year", "week"):
        return season == "year"
    return number(season) > _MOST_FREE_PERIOD or number(season) % 1 != 0


def cycles_of(series: Series, season: str) -> np.ndarray:
    """How many cycles of a season have passed at each row."""
    if season == "week":
        return (np.floor(days_of(series, "--season week")) + 3) / 7  # 1970 began on a Thursday
    if season == "year":
        return days_of(series, "--season year") / DAYS_IN_YEAR
    return series.rows / number(season)


def season_columns(series: Series, season: str, harmonics: int) -> Iterator[tuple[str, np.ndarray]]:
    """Its harmonics, or an indicator for every place in the cycle."""
    cycles = cycles_of(series, season)
    if has_harmonics(season):
        for k in range(1, harmonics + 1):
            yield f"sin({k}/{season})", np.sin(2 * np.pi * k * cycles)
            yield f"cos({k}/{season})", np.cos(2 * np.pi * k * cycles)
        return
    period = 7 if season == "week" else int(number(season))
    places = np.rint(cycles * period) % period
    for place in range(period):
        name = _WEEKDAYS[place] if season == "week" else f"row {place or period} of {period}"
        yield name, (places == place).astype(float)


def levels_of(name: str, values: np.ndarray) -> tuple[str, ...]:
    """Return a covariate's distinct texts, sorted, or none if it is a number."""
    levels = () if values.dtype.kind in "fiub" else tuple(sorted(set(map(str, values))))
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"the covariate {name!r} has {len(levels):,} different texts, and the most is"
            f" {MAX_LEVELS}; if they are numbers, write them as such"
        )
    return levels


class Terms(NamedTuple):
    """Besides the intercept. All that later rows need to get the same columns."""

    seasons: tuple[str, ...] = ()
    harmonics: int = 1
    # Where the trend is 0: in years since 1970 if it is `by_date`, else in rows.
    trend_origin: float | None = None
    by_date: bool = False
    covariates: tuple[tuple[str, tuple[str, ...]], ...] = ()  # each with its levels, if any
    unused: tuple[str, ...] = ()  # columns of a season that the baseline has no rows for

    @classmethod
    def of(cls, baseline: Series, seasons: tuple[str, ...], trend: bool) -> "Terms":
        covariates = [(name, levels_of(name, x)) for name, x in baseline.covariates.items()]
        terms = cls(seasons, 1, None, baseline.times is not None, tuple(covariates))
        if trend:
            terms = terms._replace(trend_origin=float(terms._time(baseline)[-1]))
        free = [season for season in seasons if not has_harmonics(season)]
        columns = [each for season in free for each in season_columns(baseline, season, 1)]
        return terms._replace(unused=tuple(name for name, values in columns if not values.any()))

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Terms":
        origin = fields["trend_origin"]
        return cls(
            checked_seasons(fields["seasons"]),
            int(fields["harmonics"]),
            None if origin is None else float(origin),
            bool(fields["by_date"]),
            tuple((str(name), tuple(map(str, levels))) for name, levels in fields["covariates"]),
            tuple(map(str, fields["unused"])),
        )

    @property
    def names(self) -> list[str]:
        """The names of the terms, as a model's label gives them."""
        seasons = [f"season {season}" for season in self.seasons]
        trend = [] if self.trend_origin is None else ["trend"]
        return [*seasons, *trend, *(name for name, _ in self.covariates)]

    @property
    def go_by_row(self) -> bool:
        """Whether a row's number, and not its date, sets its mean."""
        has_trend_by_row = self.trend_origin is not None and not self.by_date
        return has_trend_by_row or not set(self.seasons) <= {"year", "week"}

    def _time(self, series: Series) -> np.ndarray:
        return days_of(series, "the trend") / DAYS_IN_YEAR if self.by_date else series.rows * 1.0

    def leads(self, series: Series) -> np.ndarray:
        """How far the trend is carried beyond the baseline at each row; 0 without a trend."""
        if self.trend_origin is None:
            return np.zeros(len(series.rows))
        return self._time(series) - self.trend_origin

    def levels(self, series: Series) -> Iterator[tuple[str, np.ndarray]]:
        """The sets of rows that have a mean of their own, each with its name."""
        for season in self.seasons:
            if not has_harmonics(season):
                for name, values in season_columns(series, season, 1):
                    if values.any():
                        yield name, values > 0
        for name, levels in self.covariates:
            values = series.covariates[name].astype(str if levels else float)
            if len(distinct := np.unique(values)) == 2 or levels:
                for each in distinct:
                    yield f"row with {name} = {each if levels else f'{each:g}'}", values == each

    def _covariate_columns(self, series: Series) -> Iterator[tuple[str, np.ndarray]]:
        for name, levels in self.covariates:
            if name not in series.covariates:
                raise InputError(f"{series.place(0)}: the model needs the covariate {name!r}")
            values = series.covariates[name]
            if not levels:
                if values.dtype.kind not in "fiub" or not np.isfinite(values).all():
                    raise InputError(f"the covariate {name!r} must be a number in every row")
                yield name, values.astype(float)
                continue
            if not (is_known := np.isin(values.astype(str), levels)).all():
                at = int(is_known.argmin())
                raise InputError(
                    f"{series.place(at)}: {name!r} is {str(values[at])!r}, which no row of the"
                    " baseline has; lengthen the baseline, or exclude the row"
                )
            for level in levels[1:]:
                yield f"{name} = {level}", (values.astype(str) == level).astype(float)

    def columns(self, series: Series) -> dict[str, np.ndarray]:
        columns = {"intercept": np.ones(len(series.rows))}
        for season in self.seasons:
            used = []
            for name, values in season_columns(series, season, self.harmonics):
                if name not in self.unused:
                    used.append((name, values))
                elif values.any():
                    raise InputError(
                        f"{series.place(int(values.argmax()))} is a {name}, and no row of the"
                        " baseline is; lengthen the baseline, or exclude the row"
                    )
            # The intercept stands for the first level.
            columns.update(used if has_harmonics(season) else used[1:])
        if self.trend_origin is not None:
            unit = "year" if self.by_date else "row"
            columns[f"trend per {unit}"] = self.leads(series)
        for name, values in self._covariate_columns(series):
            columns[f"covariate {name}" if name in columns else name] = values
        return columns
