"""Real weekly series with marked outbreaks: `monitor` beside farringtonFlexible, earsC and glrnb.

The series come with R's surveillance package. docs/outbreak-benchmarks.md has the method.
"""

import io
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import steinsim
from benchmarks.hard_baselines import print_table

SERIES = (
    *("m1", "m2", "m3", "m4", "m5", "s1", "s2", "s3"),
    *("k1", "n1", "n2", "h1_nrwrp", "q1_nrwh", "q2", "ha"),
)
# Farrington's method needs 55 weeks, but most of the outbreaks begin sooner.
BASELINES = (55, 26)
OWN_METHODS = {"monitor": {}, "--outbreaks": {"outbreaks": True}}
RIVALS = ("Farrington", "earsC", "glrnb")


class Outcome(NamedTuple):
    """What one method did in the judged weeks of one series."""

    unmarked_weeks: int
    unmarked_alarms: int
    has_outbreak: bool  # whether the marked outbreak begins in the judged weeks
    delay: int | None  # the marked weeks before its first alarm, if it was detected
    ends_in_alarm: bool

    def __str__(self) -> str:
        detection = "missed" if self.delay is None else f"week {self.delay + 1}"
        return f"{self.unmarked_alarms}" + (f", {detection}" if self.has_outbreak else "")


def outcome(is_marked: np.ndarray, alarms: np.ndarray) -> Outcome:
    """`is_marked` covers the whole series, which has one outbreak, and `alarms` its last weeks."""
    baseline = len(is_marked) - len(alarms)
    during, outside = alarms[is_marked[baseline:]], alarms[~is_marked[baseline:]]
    has_outbreak = not is_marked[:baseline].any()
    delay = int(during.argmax()) if has_outbreak and during.any() else None
    return Outcome(len(outside), int(outside.sum()), has_outbreak, delay, bool(alarms[-1]))


def with_rival_alarms(baseline: int, names: Sequence[str]) -> pd.DataFrame:
    command = ["Rscript", Path(__file__).with_suffix(".R"), str(baseline), *names]
    return pd.read_csv(io.BytesIO(subprocess.check_output(command)), parse_dates=["date"])


def outcomes_of(table: pd.DataFrame, baseline: int) -> dict[str, Outcome]:
    """A method that cannot judge the series is left out."""
    judged = table[list(RIVALS)].iloc[baseline:].dropna(axis="columns")
    alarms = {}
    for method, options in OWN_METHODS.items():
        try:
            result = steinsim.monitor(table.set_index("date").cases, phase1=baseline, **options)
        except steinsim.InputError as error:
            print(f"{method} refuses {table.series.iloc[0]} after {baseline} weeks: {error}")
        else:
            alarms[method] = result.alarm.any("chart").values
    alarms |= {method: judged[method].to_numpy(bool) for method in judged}
    is_marked = table.outbreak.to_numpy(bool)
    return {method: outcome(is_marked, weeks) for method, weeks in alarms.items()}


def summary(outcomes: list[Outcome]) -> list[str]:
    weeks, alarms, outbreaks, delays, endings = zip(*outcomes, strict=True)
    detected = sum(delay is not None for delay in delays)
    return [
        str(len(outcomes)),
        f"{100 * sum(alarms) / sum(weeks):.1f}",
        f"{detected} of {sum(outbreaks)}",
        str(sum(endings)),
    ]


def report(baseline: int, names: Sequence[str]) -> None:
    tables = with_rival_alarms(baseline, names).groupby("series", sort=False)
    by_series = {name: outcomes_of(table, baseline) for name, table in tables}
    by_method = {
        method: outcomes
        for method in (*OWN_METHODS, *RIVALS)
        if (outcomes := [series[method] for series in by_series.values() if method in series])
    }
    print_table(
        f"Judged from week {baseline + 1}",
        ["method", "series", "unmarked weeks in alarm, %", "outbreaks detected", "end in alarm"],
        ([method, *summary(outcomes)] for method, outcomes in by_method.items()),
    )
    print_table(
        "Each series: its unmarked weeks in alarm, and the outbreak's first week in alarm",
        ["series", *by_method],
        (
            [name, *(str(series.get(method, "refused")) for method in by_method)]
            for name, series in by_series.items()
        ),
    )


def main(names: Sequence[str] = SERIES) -> None:
    for baseline in BASELINES:
        report(baseline, names)


if __name__ == "__main__":
    main()
