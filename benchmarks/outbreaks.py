"""Seasonal outbreaks: `--outbreaks` beside glrnb and farringtonFlexible, at equal false alarms.

docs/outbreak-benchmarks.md has the method.
"""

import math
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

import steinsim
from steinsim.charts.alternatives import row_log_ratios
from steinsim.charts.kinds.mixture import RISES
from steinsim.data.series import Series
from steinsim.fitting.fit import FitOptions
from steinsim.fitting.rolling.baseline import fitted_baseline

YEAR = 52
BASELINE = 5 * YEAR + 3  # the least for Farrington's b = 5 and w = 3
SPAN = 26
FALSE_ALARMS = 0.1  # within the span
LARGEST_ARL0 = 10**6

# In the order of outbreaks.R, with the scores that stand for c.ARL = 5 and alpha = 0.05.
RIVALS = {"glrnb": 5.0} | dict.fromkeys(("F delta", "F plug-in", "F no trend"), -math.log(0.05))
METHODS = {"steinsim": 370.0} | RIVALS
# The rise of the mean in each week, in standard deviations of that week's count.
OUTBREAKS = {
    "small": np.full(13, 0.75),
    "large": np.full(13, 2.0),
    "spike": np.full(2, 3.0),
    "gradual": np.linspace(0, 2.5, 14)[1:],
}


class Counts(NamedTuple):
    level: float
    nu: float = math.inf

    @property
    def family(self) -> str:
        return "poi" if math.isinf(self.nu) else "nb"

    def __str__(self) -> str:
        return f"{self.family} {self.level:g}"

    def draw(self, rng: np.random.Generator, means: np.ndarray) -> np.ndarray:
        return rng.poisson(means if self.family == "poi" else rng.gamma(self.nu, means / self.nu))


COUNTS = (Counts(2), Counts(20), Counts(2, nu=2), Counts(20, nu=10))


class Size(NamedTuple):
    baselines: int = 144
    in_control: int = 100  # after each baseline, to set the thresholds; as many again check them
    outbreaks: int = 25  # of each kind, after each baseline


class Sample(NamedTuple):
    baselines: np.ndarray  # [baseline, week]
    series: np.ndarray  # [baseline, series, week]
    kinds: np.ndarray  # [series]: "set", "check" or an outbreak
    onsets: np.ndarray  # [baseline, series]


class Alarms(NamedTuple):
    """The week of each first alarm, from 0, or SPAN if there is none: [baseline, series]."""

    setting: float  # arl0, c.ARL or alpha, as calibrated
    calibrated: np.ndarray
    default: np.ndarray


def simulate(counts: Counts, size: Size, rng: np.random.Generator) -> Sample:
    kinds = np.repeat(
        ["set", "check", *OUTBREAKS], [size.in_control] * 2 + [size.outbreaks] * len(OUTBREAKS)
    )
    phases = np.arange(size.baselines)[:, None] / size.baselines
    means = counts.level * np.exp(
        0.6 * np.cos(2 * np.pi * (np.arange(BASELINE + SPAN) / YEAR + phases))
    )
    later = np.repeat(means[:, None, BASELINE:], len(kinds), axis=1)
    onsets = rng.integers(4, 14, later.shape[:2])
    for (baseline, series), onset in np.ndenumerate(onsets):
        if (rise := OUTBREAKS.get(kinds[series])) is not None:
            during = later[baseline, series, onset : onset + len(rise)]
            during += rise * np.sqrt(during + during**2 / counts.nu)
    return Sample(counts.draw(rng, means[:, :BASELINE]), counts.draw(rng, later), kinds, onsets)


def first_weeks(alarms: np.ndarray) -> np.ndarray:
    return np.where(alarms.any(axis=-1), alarms.argmax(axis=-1), SPAN)


def own_scores(baseline: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The largest arl0 at which `outbreaks` alarms, up to its first alarm: [series, week].

    One fit serves all the weeks. Unless it follows the recent counts, the weeks' laws and limits
    are the same for every series, and only the chart is taken through each.
    """

    def monitored(later: np.ndarray) -> xr.Dataset:
        counts = np.append(baseline, later)
        return steinsim.monitor(counts, outbreaks=True, phase1=BASELINE, arl0=LARGEST_ARL0)

    def scores(result: xr.Dataset) -> np.ndarray:
        return (LARGEST_ARL0 * result.statistic / result.ucl_by_row).values[0]

    first = monitored(series[0])
    if "recent counts" in first.model:
        return np.array([scores(monitored(later)) for later in series])
    weeks = np.arange(1, BASELINE + SPAN + 1)
    whole = Series(weeks, np.append(baseline, series[0]), None, [])
    options = FitOptions(None, None, (), False)
    fitted = fitted_baseline(whole.part(slice(BASELINE)), options, True, BASELINE // 10)
    law = fitted.laws(whole.part(slice(BASELINE, None)))
    weights, parts = np.array([rise.weight for rise in RISES]), np.zeros((len(series), len(RISES)))
    statistics = np.empty(series.shape)
    for week in range(SPAN):
        own = replace(law, mean=law.mean[week], dispersion=law.dispersion[week])
        parts = (parts + weights) * np.exp(row_log_ratios(RISES, own, series[:, week]))
        statistics[:, week] = parts.sum(axis=1)
    return LARGEST_ARL0 * statistics / first.ucl_by_row.values[0]


def rival_scores(sample: Sample, family: str) -> dict[str, np.ndarray]:
    """Each is [baseline, series, week]."""
    numbers = range(1, len(sample.baselines) + 1)
    with tempfile.TemporaryDirectory() as folder:
        for number, baseline, series in zip(numbers, sample.baselines, sample.series, strict=True):
            np.savetxt(Path(folder, f"baseline{number}"), baseline, "%d")
            np.savetxt(Path(folder, f"series{number}"), series, "%d")
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder, family], check=True)
        scores = np.array([np.fromfile(Path(folder, f"scores{number}")) for number in numbers])
    by_rival = scores.reshape(len(numbers), len(RIVALS), -1, SPAN).swapaxes(0, 1)
    return dict(zip(RIVALS, by_rival, strict=True))


def alarms_of(name: str, scores: np.ndarray, sample: Sample) -> Alarms:
    threshold = np.quantile(scores[:, sample.kinds == "set"].max(axis=-1), 1 - FALSE_ALARMS)
    setting = math.exp(-threshold) if name.startswith("F ") else threshold
    return Alarms(setting, first_weeks(scores >= threshold), first_weeks(scores >= METHODS[name]))


def compare(counts: Counts, sample: Sample) -> dict[str, Alarms]:
    own = [own_scores(*pair) for pair in zip(sample.baselines, sample.series, strict=True)]
    scores = {"steinsim": np.array(own)} | rival_scores(sample, counts.family)
    return {name: alarms_of(name, scores[name], sample) for name in METHODS}


class Estimate(NamedTuple):
    """A mean, with each baseline's part of its error: series that share one are dependent."""

    value: float
    errors: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, is_counted: np.ndarray) -> "Estimate":
        mean = values[is_counted].mean()
        return cls(mean, ((values - mean) * is_counted).sum(axis=1) / is_counted.sum())

    @property
    def se(self) -> float:
        return math.sqrt(len(self.errors) * self.errors.var(ddof=1))

    def minus(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.errors - other.errors)

    def text(self, digits: int) -> str:
        return f"{self.value:.{digits}f} ± {self.se:.{digits}f}"


def false_alarms(first: np.ndarray, sample: Sample) -> Estimate:
    """In percent, on the series that set no threshold."""
    return Estimate.of(100 * (first < SPAN), np.broadcast_to(sample.kinds == "check", first.shape))


def detected(first: np.ndarray, sample: Sample, kind: str) -> Estimate:
    """The percentage with an alarm while the outbreak lasts, of those with none before it."""
    weeks = first - sample.onsets
    return Estimate.of(100 * (weeks < len(OUTBREAKS[kind])), (sample.kinds == kind) & (weeks >= 0))


def delay(first: np.ndarray, sample: Sample, kind: str) -> Estimate:
    """The weeks of the outbreak that pass without an alarm: all of them, if it is missed."""
    weeks = first - sample.onsets
    passed = np.minimum(weeks, len(OUTBREAKS[kind]))
    return Estimate.of(passed, (sample.kinds == kind) & (weeks >= 0))


def row(title: str, cells: list[str]) -> None:
    print(f"{title:28}" + "".join(f"{cell:>14}" for cell in cells))


def report(counts: Counts, sample: Sample, found: dict[str, Alarms]) -> None:
    row(str(counts), [*found, "ours - glrnb"])
    row("arl0, c.ARL or alpha", [f"{each.setting:.4g}" for each in found.values()])
    for setting in ("calibrated", "default"):
        firsts = {name: getattr(each, setting) for name, each in found.items()}
        chances = [false_alarms(first, sample).text(1) for first in firsts.values()]
        row(f"{setting}: false alarms, %", chances)
        for measure, title, digits in ((detected, "detected, %", 1), (delay, "delay", 2)):
            for kind in OUTBREAKS:
                by_name = {name: measure(first, sample, kind) for name, first in firsts.items()}
                cells = [*by_name.values(), by_name["steinsim"].minus(by_name["glrnb"])]
                row(f"  {kind}: {title}", [cell.text(digits) for cell in cells])
    checked = [false_alarms(each.calibrated, sample).value for each in found.values()]
    print(f"{counts}: false alarms from {min(checked):.1f}% to {max(checked):.1f}%")
    is_fair = all(abs(chance / 100 - FALSE_ALARMS) < 0.015 for chance in checked)
    assert is_fair, "the methods were not compared at equal false alarms"


def main(size: Size) -> None:
    for seed, counts in enumerate(COUNTS):
        sample = simulate(counts, size, np.random.default_rng(seed))
        report(counts, sample, compare(counts, sample))


if __name__ == "__main__":
    main(Size())
