"""`read_counts` and `monitor` with the paper's six charts, on long files."""

import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import steinsim
from benchmarks.measure import fastest, seconds
from steinsim.charts.labels import PAPER_CHARTS
from steinsim.data.tabular.table import MAX_BYTES

MODEL = "poi(mu=2)"


def written(folder: Path, rows: int) -> Path:
    counts, file = np.random.default_rng(1).poisson(2, rows), folder / f"{rows}.csv"
    file.write_text("day,count\n" + "".join(f"d{at},{x}\n" for at, x in enumerate(counts)))
    return file


def watch(file: Path, limits: list[float]) -> None:
    steinsim.monitor(steinsim.read_counts(file), MODEL, chart=PAPER_CHARTS, limit=limits)


def megabytes(file: Path, limits: list[float]) -> float:
    tracemalloc.start()
    watch(file, limits)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def is_refused(file: Path) -> None:
    try:
        steinsim.read_counts(file)
    except steinsim.InputError as error:
        print(str(error).replace(str(file.parent), ""))
    else:
        raise AssertionError(f"{file} was read")


def main(folder: Path) -> None:
    limits = steinsim.design(MODEL, PAPER_CHARTS)["limits"]
    files = [written(folder, rows) for rows in (10, 10**5, 10**6)]
    fixed, *times = fastest(*(partial(watch, file, limits) for file in files), rounds=3)
    short, long = (each - fixed for each in times)
    print(
        f"10⁵ rows {short:.2f} s, 10⁶ rows {long:.2f} s, beside {fixed:.2f} s for any file: "
        f"{long / short:.1f} times"
    )
    short, long = (megabytes(file, limits) for file in files[1:])
    print(f"{short:.0f} MB and {long:.0f} MB: {long / short:.1f} times")
    for name, content in (("tall", b"1\n" * 10**7), ("large", b"1" * (MAX_BYTES + 1))):
        (folder / name).write_bytes(content)
        elapsed = seconds(partial(is_refused, folder / name))
        print(f"refused in {elapsed:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
