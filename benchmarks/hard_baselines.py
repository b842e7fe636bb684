"""Outbreaks on hard baselines: `monitor --outbreaks` beside farringtonFlexible, earsC and glrnb.

The series follow Noufaily et al. (2013), Statistics in Medicine 32, 1206-1222. The method is in
docs/outbreak-benchmarks.md. `--methods steinsim --scale 0.2` runs one method on a fifth of them.
"""

import argparse
import itertools
import math
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import signal, stats

import steinsim
from benchmarks.outbreaks import (
    BASELINE,
    FALSE_ALARMS,
    LARGEST_ARL0,
    SPAN,
    YEAR,
    Estimate,
    first_weeks,
)

WEEKS = BASELINE + YEAR
RESAMPLES = 500

PAST_OUTBREAKS = (2, 3, 5, 10)  # their expected sizes, in standard deviations of a week's count
PLANTED_OUTBREAKS = (4, 8)  # likewise
# These two are near what the long weekly series that come with surveillance show.
YEAR_SD = 0.2  # of the log of a year's level
AUTOREGRESSION = (0.4, 0.15)  # of the normal scores behind the counts


class Setting(NamedTuple):
    """The terms of the log of a week's mean, and the ratio of its variance to its mean."""

    intercept: float
    slope: float
    cosine: float
    sine: float
    dispersion: float
    harmonics: int

    def __str__(self) -> str:
        return f"mean {math.exp(self.intercept):.3g}, φ = {self.dispersion:g}"


# With and without their slopes, these are the paper's 42 scenarios. The series take them in turn.
SETTINGS = [
    Setting(*terms, harmonics)
    for harmonics in (1, 2, 0)
    for terms in (
        (-2, 0.005, 0.1, 0.3, 2),
        (0.1, 0.0025, 0.6, 0.6, 1.5),
        (0.5, 0.002, 0.5, 0.5, 5),
        (1.5, 0.003, 0.2, -0.4, 1),
        (2.5, 0.001, 1, 0.1, 3),
        (3.75, 0.001, 0.1, -0.1, 1.1),
        (5, 0.0001, 0.05, 0.01, 1.2),
    )
]


class Scenario(NamedTuple):
    past_outbreaks: bool = False
    trend: bool = False
    yearly_level: bool = False
    dependence: bool = False


SCENARIOS = {
    "plain": Scenario(),
    "past outbreaks": Scenario(past_outbreaks=True),
    "trend": Scenario(trend=True),
    "yearly level": Scenario(yearly_level=True),
    "dependence": Scenario(dependence=True),
    "all four": Scenario(True, True, True, True),
}
# The series on which each method's default false alarms are counted: fewer for the slower ones.
SERIES = {"steinsim": 1260, "Farrington": 21, "earsC": 210, "glrnb": 105}


class Size(NamedTuple):
    share: float = 1  # of SERIES
    baselines: int = 42  # on which the methods are compared at equal false alarms
    in_control: int = 12  # continuations of each baseline, which set the thresholds
    outbreaks: int = 5  # continuations of each baseline with each size of planted outbreak


class Sample(NamedTuple):
    series: np.ndarray  # [baseline, continuation, week]
    sizes: np.ndarray  # [continuation]: that of its outbreak, or 0
    onsets: np.ndarray  # [baseline, continuation], in judged weeks from 0
    lengths: np.ndarray  # [baseline, continuation]: the weeks from the onset to the last case


def weekly_means(
    setting: Setting, scenario: Scenario, copies: int, rng: np.random.Generator
) -> np.ndarray:
    """The result is [copy, week]. The baseline ends at a random time of the year."""
    weeks = np.arange(WEEKS)
    calendar = weeks + rng.integers(YEAR)
    angles = 2 * np.pi / YEAR * np.outer(np.arange(1, setting.harmonics + 1), calendar)
    season = (setting.cosine * np.cos(angles) + setting.sine * np.sin(angles)).sum(axis=0)
    # A year that has begun in the baseline has the same level in all copies.
    years = calendar // YEAR
    levels = rng.normal(0, YEAR_SD, (copies, years[-1] + 1))
    levels[:, : years[BASELINE - 1] + 1] = levels[0, : years[BASELINE - 1] + 1]
    trend = scenario.trend * setting.slope * weeks
    return np.exp(setting.intercept + season + trend + scenario.yearly_level * levels[:, years])


def normal_scores(scenario: Scenario, copies: int, rng: np.random.Generator) -> np.ndarray:
    """They are standard normal, [copy, week], and all copies have the same in the baseline."""
    first, second = AUTOREGRESSION if scenario.dependence else (0, 0)
    # A year is simulated and dropped, so that the autoregression has forgotten its start.
    noise = rng.normal(size=(copies, YEAR + WEEKS))
    noise[:, : YEAR + BASELINE] = noise[0, : YEAR + BASELINE]
    sd = math.sqrt((1 + second) * ((1 - second) ** 2 - first**2) / (1 - second))
    return signal.lfilter([sd], [1, -first, -second], noise)[:, YEAR:]


def outbreak(expected_cases: float, rng: np.random.Generator) -> np.ndarray:
    """Return the cases of each week from the onset. There is at least one case."""
    while not (cases := rng.poisson(expected_cases)):
        pass
    return np.bincount(rng.lognormal(0, 0.5, cases).astype(int))


def add_cases(counts: np.ndarray, onset: int, cases: np.ndarray) -> None:
    during = counts[..., onset : onset + len(cases)]
    during += cases[: during.shape[-1]]


def draw(
    setting: Setting, scenario: Scenario, copies: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return series that share a baseline, and the standard deviations of their counts."""
    means, phi = weekly_means(setting, scenario, copies, rng), setting.dispersion
    law = stats.poisson(means) if phi == 1 else stats.nbinom(means / (phi - 1), 1 / phi)
    counts = law.ppf(stats.norm.cdf(normal_scores(scenario, copies, rng))).astype(int)
    sds = np.sqrt(phi * means)
    for size in PAST_OUTBREAKS if scenario.past_outbreaks else ():
        onset = rng.integers(BASELINE)
        add_cases(counts[:, :BASELINE], onset, outbreak(size * sds[0, onset], rng))
    return counts, sds


def settings(count: int) -> list[Setting]:
    return list(itertools.islice(itertools.cycle(SETTINGS), count))


def independent_series(scenario: Scenario, count: int, rng: np.random.Generator) -> np.ndarray:
    """The result is [series, week], with no outbreak in the judged year."""
    return np.concatenate([draw(setting, scenario, 1, rng)[0] for setting in settings(count)])


def continued_baselines(scenario: Scenario, size: Size, rng: np.random.Generator) -> Sample:
    """Only SPAN weeks follow each baseline, so that Farrington's fits serve all continuations."""
    sizes = np.repeat(
        [0, *PLANTED_OUTBREAKS], [size.in_control] + [size.outbreaks] * len(PLANTED_OUTBREAKS)
    )
    drawn = [draw(setting, scenario, len(sizes), rng) for setting in settings(size.baselines)]
    series, sds = (np.array(part)[..., : BASELINE + SPAN] for part in zip(*drawn, strict=True))
    onsets = rng.integers(4, 20, series.shape[:2])
    lengths = np.zeros_like(onsets)
    for (baseline, copy), onset in np.ndenumerate(onsets):
        if sizes[copy]:
            cases = outbreak(sizes[copy] * sds[baseline, copy, BASELINE + onset], rng)
            add_cases(series[baseline, copy], BASELINE + onset, cases)
            lengths[baseline, copy] = min(len(cases), SPAN - onset)
    return Sample(series, sizes, onsets, lengths)


def monitored(counts: np.ndarray, **options: float) -> xr.Dataset:
    return steinsim.monitor(counts, outbreaks=True, phase1=BASELINE, **options).squeeze("chart")


def run_rival(method: str, task: str, series: np.ndarray) -> np.ndarray:
    """Return the "alarms" or the "scores" of the judged weeks, from hard_baselines.R."""
    lines = "".join(" ".join(map(str, counts)) + "\n" for counts in series)
    command = ["Rscript", Path(__file__).with_suffix(".R"), method, task, str(BASELINE)]
    output = subprocess.check_output(command, input=lines, text=True)
    return np.loadtxt(output.splitlines(), ndmin=2)


def default_false_alarms(method: str, series: np.ndarray) -> dict[str, np.ndarray]:
    """Return the false alarms of each series per 1,000 weeks, under the title of their column."""
    if method != "steinsim":
        return {method: 1000 * run_rival(method, "alarms", series).mean(axis=1)}
    results = map(monitored, series)
    weeks, episodes = np.transpose([(r.alarm.values.sum(), len(r.episodes)) for r in results])
    return {method: 1000 * weeks / YEAR, f"{method}, episodes": 1000 * episodes / YEAR}


def own_scores(counts: np.ndarray) -> np.ndarray:
    """The limit is proportional to arl0, so this is the largest arl0 that would give an alarm."""
    result = monitored(counts, arl0=LARGEST_ARL0)
    return LARGEST_ARL0 * np.minimum(result.statistic.values / result.ucl_by_row.values, 1)


def scores_of(method: str, sample: Sample) -> np.ndarray:
    """The result is [baseline, continuation, week]. It holds up to the first alarm."""
    series = sample.series.reshape(-1, BASELINE + SPAN)
    if method == "steinsim":
        scores = np.array([own_scores(counts) for counts in series])
    else:
        scores = run_rival(method, "scores", series)
    return scores.reshape(*sample.onsets.shape, SPAN)


def at_equal_false_alarms(scores: np.ndarray, sample: Sample, baselines: np.ndarray) -> dict:
    """Set the threshold on these baselines, and measure the detection of their outbreaks."""
    scores, onsets, lengths = scores[baselines], sample.onsets[baselines], sample.lengths[baselines]
    highest = scores[:, sample.sizes == 0].max(axis=-1)
    threshold = np.quantile(highest, 1 - FALSE_ALARMS)
    weeks = first_weeks(scores >= threshold) - onsets
    figures = {"threshold": threshold, "false alarms": 100 * np.mean(highest >= threshold)}
    for size in PLANTED_OUTBREAKS:
        # A series with an alarm before its outbreak is left out, and a miss counts in full.
        is_counted = (sample.sizes == size) & (weeks >= 0)
        figures["detected", size] = 100 * np.mean((weeks < lengths)[is_counted])
        figures["delay", size] = np.mean(np.minimum(weeks, lengths)[is_counted])
    return figures


def bootstrapped(scores: np.ndarray, sample: Sample) -> dict:
    """Give each figure, then its values in resamples of the baselines, the same for all methods.

    The threshold is set anew in each, so its error is part of the standard errors.
    """
    count = len(scores)
    resamples = [np.arange(count), *np.random.default_rng(0).integers(0, count, (RESAMPLES, count))]
    figures = [at_equal_false_alarms(scores, sample, baselines) for baselines in resamples]
    return {name: np.array([resample[name] for resample in figures]) for name in figures[0]}


def mean_text(rates: np.ndarray) -> str:
    return Estimate.of(rates[:, None], np.ones((len(rates), 1), bool)).text(1)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n## {title}\n")
    for cells in (header, ["---"] + ["--:"] * (len(header) - 1), *rows):
        print("| " + " | ".join(cells) + " |", flush=True)


def report_defaults(size: Size, methods: Sequence[str]) -> None:
    counts = {method: math.ceil(size.share * SERIES[method]) for method in methods}
    rates = {name: {} for name in SCENARIOS}
    for seed, (name, scenario) in enumerate(SCENARIOS.items()):
        series = independent_series(scenario, max(counts.values()), np.random.default_rng(seed))
        for method, count in counts.items():
            rates[name] |= default_false_alarms(method, series[:count])
    print_table(
        "Weeks in alarm per 1,000 without an outbreak, at the default thresholds",
        ["scenario", *rates["plain"]],
        ([name, *map(mean_text, columns.values())] for name, columns in rates.items()),
    )
    if "steinsim" in methods:
        labels = np.array([str(setting) for setting in settings(counts["steinsim"])])
        print_table(
            "The same for steinsim, by setting",
            ["setting", *SCENARIOS],
            (
                [label, *(mean_text(rates[name]["steinsim"][labels == label]) for name in rates)]
                for label in dict.fromkeys(labels)
            ),
        )


def report_detection(size: Size, methods: Sequence[str]) -> None:
    figures = {}
    for seed, (name, scenario) in enumerate(SCENARIOS.items(), start=len(SCENARIOS)):
        sample = continued_baselines(scenario, size, np.random.default_rng(seed))
        figures[name] = [bootstrapped(scores_of(method, sample), sample) for method in methods]

    def threshold_text(method: dict) -> str:
        return f"{method['threshold'][0]:.4g} ({method['false alarms'][0]:.1f}%)"

    print_table(
        f"Thresholds, and the series without an outbreak that have an alarm in {SPAN} weeks",
        ["scenario", *methods],
        ([name, *map(threshold_text, by_method)] for name, by_method in figures.items()),
    )
    differences = [f"{methods[0]} − {method}" for method in methods[1:]]
    for measure, title, digits in (("detected", "Detected, %", 0), ("delay", "Delay, weeks", 2)):
        rows = []
        for planted, name in itertools.product(PLANTED_OUTBREAKS, SCENARIOS):
            columns = [method[measure, planted] for method in figures[name]]
            columns += [columns[0] - column for column in columns[1:]]
            cells = [f"{c[0]:.{digits}f} ± {c[1:].std(ddof=1):.{digits}f}" for c in columns]
            rows.append([f"{name}, k = {planted}", *cells])
        print_table(f"{title}, at these thresholds", ["scenario", *methods, *differences], rows)


def main(size: Size, methods: Sequence[str] = tuple(SERIES)) -> None:
    report_defaults(size, methods)
    report_detection(size, methods)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=SERIES, default=list(SERIES))
    parser.add_argument("--scale", type=float, default=1, help="times the usual number of series")
    arguments = parser.parse_args()
    main(Size(arguments.scale, math.ceil(arguments.scale * Size().baselines)), arguments.methods)
