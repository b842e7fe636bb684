"""How often the verdict names a change, and the right one, with the model known and fitted.

python -m benchmarks.verdict [series for each case] [seed]
"""

import sys
import tracemalloc
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from benchmarks.measure import fastest
from steinsim.data.series import Series
from steinsim.fitting.regression.model import row_model_of
from steinsim.fitting.selection import fit_series
from steinsim.monitoring.base import InControlModel
from steinsim.monitoring.models import MovingModel, StationaryModel
from steinsim.monitoring.verdict import Verdict, verdict
from steinsim.monitoring.verdict.alternatives import MEAN_DOWN, MEAN_UP, OVER, UNDER, ZEROS
from steinsim.processes.labels import parse_process
from steinsim.processes.markov import build_chain
from steinsim.processes.process import Process

BEFORE, AFTER = 30, 100
MODELS = [f"poi(mu={mu}, rho={rho})" for mu in (2, 5) for rho in (0, 0.5)]
CHANGES = [
    ("poi", 1, MEAN_UP),
    ("poi", -1, MEAN_DOWN),
    ("nb(index=5/3)", 0, OVER),
    ("zip(index=5/3)", 0, ZEROS),
    ("good(index=1/2)", 0, UNDER),
]
NO_ALARMS = np.empty(0, int)


def as_series(counts: np.ndarray) -> Series:
    return Series(np.arange(1, len(counts) + 1), np.asarray(counts, np.int64), None, [])


def model_of(label: str) -> Process:
    return parse_process(label).complete()


def paths(parts: list[tuple[Process, int]], count: int, random: np.random.Generator) -> np.ndarray:
    """Each process in turn, for so many rows, goes on from the last count."""
    columns: list[np.ndarray] = []
    for process, rows in parts:
        marginal, transition = build_chain(process, 128)
        for _ in range(rows):
            law = marginal if transition is None or not columns else transition[columns[-1]]
            columns.append((np.cumsum(law, axis=-1) < random.random((count, 1))).sum(axis=1))
    return np.column_stack(columns)


@cache
def _fitted(counts: tuple[int, ...]) -> Process:
    return model_of(fit_series(as_series(counts), None, None)["model"])


def judged(counts: np.ndarray, model: Process | None) -> Verdict:
    """A known model watches every row. Without one, it is fitted to the first rows."""
    series = as_series(counts)
    if model is not None:
        return verdict(series, StationaryModel(model), None, NO_ALARMS)
    is_first = series.rows <= BEFORE
    fitted = _fitted(tuple(counts[is_first]))
    return verdict(
        series.part(~is_first), StationaryModel(fitted), series.part(is_first), NO_ALARMS
    )


def verdicts(
    model: Process, after: Process, rows: int, count: int, is_fitted: bool, seed: int
) -> list[Verdict]:
    """One seed gives all cases of a model the same first rows, which are then fitted once."""
    drawn = paths([(model, BEFORE), (after, rows)], count, np.random.default_rng(seed))
    return [judged(each, None if is_fitted else model) for each in drawn]


class Case(NamedTuple):
    name: str
    named: float
    right: float  # of those named; NaN if none is
    covered: float  # likewise


def cases(count: int, is_fitted: bool, seed: int) -> Iterator[Case]:
    for number, model in enumerate(map(model_of, MODELS)):
        for label, shift, kind in CHANGES:
            after = parse_process(label).under(model, shift)
            found = verdicts(model, after, AFTER, count, is_fitted, 10 * seed + number)
            intervals = [each.change["interval"] for each in found if each.change]
            named = len(intervals) or np.nan
            yield Case(
                f"{model.label} → {after.label}",
                len(intervals) / count,
                sum(each.diagnosis[:1] == [kind] for each in found) / named,
                sum(first <= BEFORE + 1 <= last for first, last in intervals) / named,
            )


def false_verdicts(rows: int, count: int, is_fitted: bool, seed: int) -> list[float]:
    """For each model, with `rows` monitored."""
    rates = []
    for number, model in enumerate(map(model_of, MODELS)):
        random = np.random.default_rng(10 * seed + number)
        drawn = paths([(model, rows + (BEFORE if is_fitted else 0))], count, random)
        found = [judged(each, None if is_fitted else model) for each in drawn]
        rates.append(float(np.mean([bool(each.diagnosis) for each in found])))
    return rates


def falls_called_falls(count: int, is_fitted: bool, seed: int) -> float:
    found = verdicts(model_of("poi(mu=20)"), model_of("poi(mu=10)"), 12, count, is_fitted, seed)
    return float(np.mean([each.diagnosis[:1] == [MEAN_DOWN] for each in found]))


def check(count: int, is_fitted: bool, seed: int) -> None:
    print(f"The model is fitted to {BEFORE} counts" if is_fitted else "The model is known")
    found = list(cases(count, is_fitted, seed))
    for name, named, right, covered in found:
        print(f"{name:60} named {named:4.0%}, right {right:4.0%}, covered {covered:4.0%}")
    named, right, covered = np.nanmean([each[1:] for each in found], axis=0)
    worst = np.min([each.right for each in found])
    print(f"names a change in {named:.1%} on average")
    print(f"is then right in {right:.1%} on average")
    print(f"and in {worst:.1%} in the worst case")
    print(f"the 95% interval holds the true row in {covered:.1%} on average")
    for rows in (10, AFTER if is_fitted else BEFORE + AFTER, 2000):
        rates = false_verdicts(rows, count, is_fitted, seed)
        by_model = ", ".join(f"{each:.1%}" for each in rates)
        text = f"names one in {np.mean(rates):.1%} of in-control series of {rows:,} rows"
        print(f"{text}; by model {by_model}")
    falls = falls_called_falls(count, is_fitted, seed)
    print(f"calls a fall from 20 to 10 a fall in {falls:.1%}")


def _megabytes(series: Series, model: InControlModel) -> float:
    tracemalloc.start()
    verdict(series, model, None, NO_ALARMS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth() -> None:
    """Longer series are tried for smaller changes too, so time grows a little faster than rows."""
    counts = np.random.default_rng(1).poisson(5, 10**6)
    every = [as_series(counts[:rows]) for rows in (300, 10**5, 10**6)]
    for model in (
        StationaryModel(model_of("poi(mu=5)")),
        MovingModel(row_model_of("poi(mu=5)", False)),
    ):
        works = (partial(verdict, series, model, None, NO_ALARMS) for series in every)
        least, short, long = fastest(*works, rounds=1)
        text = f"300 rows {least:.3f} s, 10⁵ rows {short:.2f} s, 10⁶ rows {long:.1f} s"
        print(f"{type(model).__name__}: {text}: {long / short:.1f} times")
        short, long = (_megabytes(series, model) for series in every[1:])
        print(f"{short:.0f} MB and {long:.0f} MB: {long / short:.1f} times")


def main(count: int = 400, seed: int = 1) -> None:
    check(count, False, seed)
    check(count, True, seed)
    growth()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
