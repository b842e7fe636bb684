"""`fit`: the in-control model of a series, or of each group of a table."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, TypeVar, Unpack, overload

import numpy as np

from steinsim._utils.progress import Advance, MapItems, ignore_progress, in_turn
from steinsim.data.options import InputOptions, ReadOptions, several, takes
from steinsim.data.phases import split_phases
from steinsim.data.read import Group, read_groups
from steinsim.data.series import MAX_COUNT, Series
from steinsim.data.time.frequency import spacing_of
from steinsim.errors import InputError, PluginError
from steinsim.fitting.candidates import FittedCandidate, candidates_of
from steinsim.fitting.diagnostics import (
    short_baseline,
    stand_ins,
    too_short_to_guarantee,
    wider_models,
)
from steinsim.fitting.measurements import fit_measurements, names_measurements
from steinsim.fitting.newton import fit_unchosen_candidates
from steinsim.fitting.outliers import BaselineChart, chart_baseline, special_cause_note
from steinsim.fitting.regression.design_matrix import Terms, checked_seasons
from steinsim.fitting.regression_result import check_regression, fit_regression
from steinsim.fitting.seasonality import season_hints
from steinsim.fitting.selection import fit_series
from steinsim.notation import number, parse_terms, whole_number
from steinsim.plugins.loading import PluginFiles, load_plugins
from steinsim.processes.base import MAX_INDEX, MAX_MEAN
from steinsim.processes.families import usual_family
from steinsim.processes.labels import usual_term
from steinsim.processes.moments import autocorrelation
from steinsim.processes.process import MAX_N
from steinsim.results import Fit, FittedGroups
from steinsim.runlength.scenario import MIN_PHASE1

_ALMOST_ALL = 0.99
ONLY_FOR_COUNTS = "is only for counts, and these are measurements"
_Result = TypeVar("_Result")


def _fixed_items(n: object) -> int | None:
    """Return n as a number, or None if it is missing or a column."""
    if n is None or np.ndim(n):  # type: ignore[arg-type]
        return None
    try:
        number(n)
    except InputError:
        if isinstance(n, str):
            return None
    return whole_number(n, "n", 1, MAX_COUNT)


class FitOptions(NamedTuple):
    """What is to be fitted."""

    n: int | None
    family: str | None
    seasons: tuple[str, ...]
    trend: bool
    is_guaranteed: bool = False  # whether the limits will allow for the estimates' error

    @classmethod
    def checked(cls, n: object, family: str | None, season: object, trend: bool) -> "FitOptions":
        if isinstance(family, str) and len(parse_terms(family)) == 1:
            family = str(usual_term(family))
        return cls(_fixed_items(n), family, checked_seasons(season), bool(trend))

    def moves(self, series: Series) -> bool:
        has_columns = series.exposure is not None or series.n is not None or series.covariates
        return bool(has_columns or self.seasons or self.trend)


def refuse_options(options: Mapping[str, object], cause: str) -> None:
    """Raise `InputError` for the first of these options that is set, by its name and this cause."""
    for name, value in options.items():
        if value is not False and several(value):
            raise InputError(f"{name} {cause}; leave it out")


def with_kind_of_values(
    reading: ReadOptions, model: object, family: str | None, **for_counts: object
) -> tuple[InputOptions, str | None]:
    """Return the reading options with whether the values are measurements, and the family to fit.

    For measurements it refuses the options that need counts, among them those in `for_counts`.
    """
    options: dict[str, Any] = {**reading}
    if not reading.get("between"):
        refuse_options({"until": reading.get("until")}, "goes only with between")
    elif model is None and family is None:
        family = "exponential"
    are_measured = names_measurements(family if model is None else model)
    if reading.get("between"):
        if not are_measured:
            raise InputError("between needs a law of measurements, such as exponential or weibull")
        of_values = {name: options.get(name) for name in ("per", "wide", "keep_order")}
        refuse_options(of_values, "does not go with between")
        refuse_options(
            {"column": options.get("column")}, "does not go with between, whose dates label names"
        )
    if are_measured:
        of_counts = {
            name: options.get(name) for name in ("exposure", "n", "covariate", "per", "cumulative")
        }
        refuse_options(of_counts | for_counts, ONLY_FOR_COUNTS)
    return {**reading, "measured": are_measured}, family


class FittedBaseline(NamedTuple):
    fields: Fit
    charted: BaselineChart
    candidates: list[FittedCandidate[Any]]


def _is_beyond_tables(counts: np.ndarray, options: FitOptions) -> bool:
    """Whether the counts are too large or too dispersed for a table, one wild count aside."""
    if options.n is not None and options.n > MAX_N:
        return True
    if counts.max() >= _ALMOST_ALL * counts.sum():
        return False
    others = np.delete(counts, counts.argmax())
    is_too_dispersed = min(np.median(counts), others.var() / others.mean()) > MAX_INDEX
    dispersed = usual_family(is_bounded=False, is_dispersed=True)
    may_be_dispersed = options.n is None and options.family in (None, dispersed.name)
    return bool(counts.mean() > MAX_MEAN or (is_too_dispersed and may_be_dispersed))


def _season_hints(baseline: Series, options: FitOptions, whole: Series) -> list[str]:
    def check(seasons: tuple[str, ...]) -> None:
        terms = Terms.of(baseline, seasons, options.trend)
        check_regression(baseline, terms, options.n, options.family)

    hints = season_hints(baseline, options.seasons, check)
    if hints or len(whole.rows) == len(baseline.rows):
        return hints
    return season_hints(whole, options.seasons, check)


def check_baseline(baseline: Series, options: FitOptions) -> None:
    """Refuse a baseline that is too short for any fit, or whose counts exceed their n."""
    if (length := len(baseline.counts)) < MIN_PHASE1:
        noun = "intervals" if baseline.between else "values" if baseline.is_measured else "counts"
        raise InputError(f"a fit needs at least {MIN_PHASE1} {noun}, and there are {length}")
    baseline.check_bound(options.n if baseline.n is None else baseline.n)


def fit_baseline(baseline: Series, options: FitOptions, whole: Series) -> FittedBaseline:
    """Fit a baseline, and return the fields of `fit`, its own chart and the candidates.

    `whole` is the series that the baseline is part of, in which a season may show better.
    """
    check_baseline(baseline, options)
    if baseline.is_measured:
        assert options.family is not None
        return FittedBaseline(*fit_measurements(baseline, options.family), [])
    length = len(baseline.counts)
    candidates: list[FittedCandidate[Any]]
    if options.moves(baseline) or _is_beyond_tables(baseline.counts, options):
        terms = Terms.of(baseline, options.seasons, options.trend)
        fields, candidates = fit_regression(baseline, terms, options.n, options.family)
        terms, rho = candidates[0].model.terms, candidates[0].model.rho
        n = candidates[0].model.n if baseline.n is None else float(baseline.n.mean())
        as_processes = partial(stand_ins, mean=float(baseline.counts.mean()), n=n)
        wider = wider_models(candidates, as_processes)
    else:
        fields = fit_series(baseline, options.n, options.family)
        unchosen = fit_unchosen_candidates(baseline, options.family, options.n)
        candidates = candidates_of(fields) + unchosen
        terms, rho = Terms(), autocorrelation(candidates[0].model)
        wider = wider_models(candidates, lambda chosen, other: (chosen, other))
    if options.is_guaranteed:
        about_error = too_short_to_guarantee(length, rho)
    else:
        about_error = chain(short_baseline(length, rho), wider)
    charted = chart_baseline(baseline, terms, candidates[0].model.n)
    hints = _season_hints(baseline, options, whole)
    if terms.go_by_row and whole.times is not None and spacing_of(whole.times).absent.any():
        hints.append(
            "a season in rows slips at each gap in the dates; --season year and week go by date"
        )
    fields["column"] = baseline.column
    fields["special_causes"] = baseline.rows[charted.is_special].tolist()
    special = special_cause_note(baseline, charted)
    fields["warnings"] = [*hints, *special, *about_error, *fields["warnings"]]
    return FittedBaseline(fields, charted, candidates)


def _result_or_error(
    work: Callable[[Series, Advance], _Result], group: Group, advance: Advance
) -> _Result | InputError:
    if group.series is None:
        return InputError(group.problem)
    try:
        return work(group.series, advance)
    except PluginError:
        raise
    except InputError as error:
        return InputError(str(error))  # without its traceback, which holds on to the group's work


def for_each_group(
    groups: list[Group],
    work: Callable[[Series, Advance], _Result],
    advance: Advance,
    map_groups: MapItems = in_turn,
) -> tuple[dict[str, _Result], dict[str, str]]:
    """Call `work` on each group. Return the results and the reasons for failures, by name."""
    outcomes = map_groups(partial(_result_or_error, work), groups, advance)
    results, failed = {}, {}
    for group, outcome in zip(groups, outcomes, strict=True):
        if isinstance(outcome, InputError):
            failed[group.name] = str(outcome)
        else:
            results[group.name] = outcome
    if not results:
        name, problem = next(iter(failed.items()))
        raise InputError(f"no group can be used; for {name}: {problem}")
    return results, failed


@overload
def fit(counts: Any, *, by: None = None, **options: Any) -> Fit: ...
@overload
def fit(counts: Any, *, by: str | Sequence[str], **options: Any) -> FittedGroups: ...
@overload
def fit(counts: Any, *, by: str | Sequence[str] | None, **options: Any) -> Any: ...
@takes(ReadOptions)  # type: ignore[misc]  # only this signature names the options
def fit(
    counts: Any,
    *,
    family: str | None = None,
    phase1: Any = None,
    plugin: PluginFiles | None = None,
    season: Any = None,
    trend: bool = False,
    on_progress: Callable[[float], None] | None = None,
    **reading: Unpack[ReadOptions],
) -> Fit | FittedGroups:
    """Fit models with and without dependence by maximum likelihood, and choose by BIC.

    With an exposure, a column of n, a season, a trend or a covariate, they are regressions.

    Parameters
    ----------
    counts
        A file, a DataFrame, or one series: a list, an array, a pandas Series or a DataArray.
    family
        Try only this one: any built-in family, or a plug-in family or Markov law. What its label
        states is held fixed, as in ``"zinb(zeros=0.2)"`` or ``"poi(serial=inarch)"``, and so is a
        plug-in's parameter that has a default. A regression is poi, nb, bin or bb. By default the
        family is bin if `n` is set, and else poi or nb. With a law of measurements, such as
        ``"normal"``, the values may be any numbers.
    phase1
        Use only these rows: so many from the start, those up to a date, or ``"FROM..TO"``.
    season
        year, week, or a number of rows; or several.
    trend
        Let the log of the mean move in a straight line.
    plugin
        A Python file with plug-ins, or several.
    on_progress
        Called with the share of the groups that is done.

    Returns
    -------
    The fields of ``steinsim fit --json``, a `Fit`: the `model`, its `estimates` and their `se`,
    all `candidates`, a `summary` of the counts, the rows of `special_causes`, and `warnings`.
    With `by`, `wide` or several columns, a `FittedGroups`.

    Raises
    ------
    InputError
        If the counts cannot be read, or no model can be fitted to them.

    Examples
    --------
    >>> fit([2, 1, 3, 0, 2, 4, 1, 2, 3, 2])["model"]
    'poi(mu=2)'
    """
    load_plugins(plugin)
    to_read, family = with_kind_of_values(reading, None, family, season=season, trend=trend)
    options = FitOptions.checked(reading.get("n"), family, season, trend)
    groups, notes = read_groups(counts, to_read)

    def work(series: Series, _: object = None) -> Fit:
        baseline = series if phase1 is None else series.part(split_phases(series, phase1)[0])
        fields = fit_baseline(baseline, options, series).fields
        fields["warnings"] = series.notes + fields["warnings"]
        if series.held_back:
            fields["held_back"] = series.held_back
        return fields

    if not groups[0].name:
        assert groups[0].series is not None
        return work(groups[0].series)
    results, failed = for_each_group(groups, work, on_progress or ignore_progress)
    fits = [fields | {"group": name} for name, fields in results.items()]
    return {"groups": fits, "failed": failed, "warnings": notes}
