"""`monitor` under a moving mean and over groups: against a constant model, and as they grow."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Finished, command

YEAR = 365
BASELINE = 2 * YEAR


def written(folder: Path, rows: int, groups: int = 1) -> Path:
    days, random = pd.date_range("1980-01-01", periods=rows), np.random.default_rng(1)
    means = 20 * np.exp(0.4 * np.sin(2 * np.pi * np.arange(rows) / 365.2425))
    parts = [
        pd.DataFrame(
            {"date": days, "ward": f"ward {at}", "count": random.poisson(means * (1 + at / 9))}
        )
        for at in range(groups)
    ]
    pd.concat(parts).to_csv(file := folder / f"{rows}-{groups}.csv", index=False)
    return file


def watch(file: Path, *options: object, rounds: int = 2) -> Finished:
    runs = [command("monitor", file, "--phase1", BASELINE, *options) for _ in range(rounds)]
    return min(runs, key=lambda run: run.seconds)


def report_growth(what: str, runs: list[Finished]) -> None:
    for unit, values in (("s", [r.seconds for r in runs]), ("MB", [r.megabytes for r in runs])):
        print(f"{what}: {', '.join(f'{value:.1f}' for value in values)} {unit}")


def main(folder: Path) -> None:
    decade = written(folder, 10 * YEAR)
    constant, seasonal = watch(decade), watch(decade, "--season", "year")
    print(
        f"ten years of days, six charts: {seasonal.seconds:.1f} s with a season and"
        f" {constant.seconds:.1f} s without, {seasonal.seconds / constant.seconds:.1f} times"
    )
    files = [written(folder, BASELINE + years * YEAR) for years in (2, 8, 26)]
    runs = [watch(file, "--season", "year", rounds=1) for file in files]
    report_growth("2, 8 and 26 monitored years", runs)
    files = [written(folder, BASELINE + 100, groups) for groups in (2, 8, 26)]
    runs = [watch(file, "--season", "year", "--by", "ward", rounds=1) for file in files]
    report_growth("2, 8 and 26 groups", runs)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
