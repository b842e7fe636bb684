"""Weekly series of six years with the last year judged, beside R's surveillance.

python -m benchmarks.many_series [SERIES [SERIES_FOR_R]]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import steinsim
from benchmarks.measure import command, seconds

YEAR = 52
WEEKS, BASELINE = 6 * YEAR, 5 * YEAR
ONE_CORE = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def drawn(series: int) -> np.ndarray:
    """Seasonal negative binomial counts, [series, week], at levels from 1 to 50."""
    rng = np.random.default_rng(1)
    levels, peaks = 50 ** rng.random((series, 1)), rng.random((series, 1))
    means = levels * np.exp(0.5 * np.cos(2 * np.pi * (np.arange(WEEKS) / YEAR - peaks)))
    return rng.poisson(rng.gamma(10, means / 10))


def written(folder: Path, counts: np.ndarray) -> Path:
    """A CSV file with a row for each series and week."""
    weeks = pd.date_range("2018-01-01", periods=WEEKS, freq="7D")
    index = pd.MultiIndex.from_product([range(len(counts)), weeks], names=["site", "week"])
    file = folder / f"{len(counts)}.csv"
    pd.Series(counts.ravel(), index, name="count").to_csv(file)
    return file


def monitor(file: Path, workers: int | None = None) -> None:
    result = steinsim.monitor(file, by="site", outbreaks=True, phase1=BASELINE, workers=workers)
    if result["failed"]:
        sys.exit(f"some series failed: {result['failed']}")


def seconds_on_one_core(warm_up: Path, file: Path) -> float:
    """Time the call in a new process, as the libraries choose their threads when they load."""
    program = (
        "import sys; from benchmarks.many_series import monitor, seconds;"
        " monitor(sys.argv[1], 1); print(seconds(lambda: monitor(sys.argv[2], 1)))"
    )
    arguments = [sys.executable, "-c", program, warm_up, file]
    return float(subprocess.check_output(arguments, env=os.environ | ONE_CORE))


def seconds_in_r(folder: Path, counts: np.ndarray) -> dict[str, float]:
    """For each series, without R's start and the reading of the file."""
    np.savetxt(file := folder / "for_r.txt", counts, "%d")
    arguments = ["Rscript", Path(__file__).with_suffix(".R"), file, str(BASELINE)]
    times = subprocess.check_output(arguments, env=os.environ | ONE_CORE).split()
    return dict(zip(("farringtonFlexible", "glrnb"), map(float, times), strict=True))


def main(folder: Path, series: int = 1000, series_for_r: int = 50) -> None:
    counts = drawn(10 * series)
    warm_up, file, large = (written(folder, counts[:size]) for size in (3, series, 10 * series))
    one_core = seconds_on_one_core(warm_up, file)
    ours = one_core / series
    print(f"{series:,} series on one core, with the reading: {1000 * ours:.1f} ms for each")
    for name, theirs in seconds_in_r(folder, counts[:series_for_r]).items():
        print(
            f"{name}, on the first {series_for_r} of them: {1000 * theirs:.1f} ms for each, so"
            f" steinsim is {theirs / ours:.2f} times as fast"
        )
    monitor(warm_up)
    all_cores = seconds(lambda: monitor(file))
    print(
        f"free to use all {os.cpu_count()} cores: {all_cores:.1f} s, with the start of any workers,"
        f" against {one_core:.1f} s on one"
    )
    # Both sizes run in one process, so that the peak is that of all the work.
    flags = "--by", "site", "--outbreaks", "--phase1", BASELINE, "--workers", 1
    fixed, small, big = (
        command("monitor", own, *flags)._replace(fields=None) for own in (warm_up, file, large)
    )
    print(f"the command with --json on 3 series: {fixed.seconds:.1f} s, {fixed.megabytes:,.0f} MB")
    for size, run in ((series, small), (10 * series, big)):
        print(f"on {size:,} series: {run.seconds:.1f} s, {run.megabytes:,.0f} MB")
    longer = (big.seconds - fixed.seconds) / (small.seconds - fixed.seconds)
    larger = (big.megabytes - fixed.megabytes) / (small.megabytes - fixed.megabytes)
    print(f"beyond the 3 series, that is {longer:.1f} times the time and {larger:.1f} the memory")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), *map(int, sys.argv[1:]))
