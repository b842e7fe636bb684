"""Seasonal outbreaks: steinsim beside R's glrnb and farringtonFlexible, at equal false alarms.

docs/outbreaks.md has the method.
"""

import math
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import steinsim

YEAR = 52
BASELINE = 5 * YEAR + 3  # the least for Farrington's b = 5 and w = 3
SPAN = 26
FALSE_ALARMS = 0.1  # within the span
LAM = 0.1
ARL0S = (120, 370, 1200)  # the calibrated one is interpolated between these
DEFAULT_ARL0 = 370

CHARTS = {
    "EWMA": "ewma(side=upper)",
    "Shewhart": "shewhart(side=upper)",
    "both": "ewma(side=upper) + shewhart(side=upper)",
}
# In the order of outbreaks.R, with the scores that stand for c.ARL = 5 and alpha = 0.05.
RIVALS = {"glrnb": 5.0} | dict.fromkeys(("F delta", "F plug-in", "F no trend"), -math.log(0.05))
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
    baselines: int = 36
    in_control: int = 400  # after each baseline, to set the thresholds; as many again check them
    outbreaks: int = 50  # of each kind, after each baseline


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


def smoothed(series: np.ndarray, start: float, lam: float) -> np.ndarray:
    statistics, last = np.empty(series.shape), start
    for week in range(SPAN):
        last = statistics[:, week] = lam * series[:, week] + (1 - lam) * last
    return statistics


def chart_alarms(fit: dict, series: np.ndarray, chart: str, arl0: float) -> np.ndarray:
    """Limits do not depend on the monitored counts, so those of one series serve them all."""
    watch = steinsim.Monitor(fit, chart, arl0=arl0, lam=LAM)
    updates = [watch.update(count) for count in series[0]]
    alarms = np.zeros(series.shape, bool)
    for label in watch.charts:
        lam = LAM if label.startswith("ewma") else 1.0
        statistics = smoothed(series, updates[0]["expected"], lam)
        np.testing.assert_allclose(statistics[0], [each["statistics"][label] for each in updates])
        alarms |= statistics > [each["ucl"][label] for each in updates]
    return first_weeks(alarms)


def own_alarms(fits: list[dict], sample: Sample, chart: str) -> Alarms:
    def at(arl0: float) -> np.ndarray:
        pairs = zip(fits, sample.series, strict=True)
        return np.array([chart_alarms(fit, series, chart, arl0) for fit, series in pairs])

    def log_hazard(chance: float) -> float:
        return math.log(-math.log1p(-chance))

    tried = {arl0: at(arl0) for arl0 in ARL0S}
    hazards = [log_hazard(np.mean(tried[arl0][:, sample.kinds == "set"] < SPAN)) for arl0 in ARL0S]
    arl0 = math.exp(np.interp(log_hazard(FALSE_ALARMS), hazards[::-1], np.log(ARL0S)[::-1]))
    return Alarms(arl0, at(arl0), tried[DEFAULT_ARL0])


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


def rival_alarms(name: str, scores: np.ndarray, sample: Sample) -> Alarms:
    threshold = np.quantile(scores[:, sample.kinds == "set"].max(axis=-1), 1 - FALSE_ALARMS)
    setting = threshold if name == "glrnb" else math.exp(-threshold)
    return Alarms(setting, first_weeks(scores >= threshold), first_weeks(scores >= RIVALS[name]))


def compare(counts: Counts, sample: Sample) -> dict[str, Alarms]:
    fits = [steinsim.fit(baseline, season=YEAR) for baseline in sample.baselines]
    own = {name: own_alarms(fits, sample, chart) for name, chart in CHARTS.items()}
    scores = rival_scores(sample, counts.family)
    return own | {name: rival_alarms(name, scores[name], sample) for name in RIVALS}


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
    row(str(counts), [*found, "both - glrnb"])
    row("arl0, c.ARL or alpha", [f"{each.setting:.4g}" for each in found.values()])
    for setting in ("calibrated", "default"):
        firsts = {name: getattr(each, setting) for name, each in found.items()}
        chances = [false_alarms(first, sample).text(1) for first in firsts.values()]
        row(f"{setting}: false alarms, %", chances)
        for measure, title, digits in ((detected, "detected, %", 1), (delay, "delay", 2)):
            for kind in OUTBREAKS:
                by_name = {name: measure(first, sample, kind) for name, first in firsts.items()}
                cells = [*by_name.values(), by_name["both"].minus(by_name["glrnb"])]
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
