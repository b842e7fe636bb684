"""How a sweep scales with its cells and its workers, and what the coordinator can absorb.

`python -m benchmarks.sweep PART…` runs only those parts; `growth` needs `cells`.
"""

import itertools
import os
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from unittest.mock import patch

import steinsim
from benchmarks.grids import cheap_study, costly_study
from benchmarks.measure import command
from steinsim.sweep.cluster import pool
from steinsim.sweep.progress import Progress


def cells(folder: Path) -> None:
    times, busy = {}, {}
    for count in (10**4, 10**5, 10**6):
        store = folder / f"{count}.zarr"
        done = command("run", cheap_study(folder, count), "--store", store, "--workers", 2)
        assert done.fields["grids"]["g"]["complete"] == count
        files = [path.stat().st_size for path in store.rglob("*") if path.is_file()]
        times[count], in_flight = done.seconds, done.fields["most_in_flight"]
        busy[count] = done.cpu_seconds
        print(
            f"{count:,} cells: {done.seconds:.1f} s, coordinator {done.megabytes:.0f} MB, "
            f"{in_flight} tasks in flight, {len(files):,} files of {sum(files) / 1e6:.0f} MB"
        )
    small, large = ((times[10 * n] - times[n]) / (9 * n) for n in (10**4, 10**5))
    print(f"a further cell costs {1e6 * small:.0f} µs, then {1e6 * large:.0f} µs")
    print(f"the coordinator spends {(busy[10**6] - busy[10**5]) / 0.9:.0f} µs on a cell")


def growth(folder: Path) -> None:
    """From the smallest store of `cells`, which is cut anew, against the fresh one of 10⁵."""
    grown, fresh = (folder / f"{count}.zarr" for count in (10**4, 10**5))
    done = command("run", cheap_study(folder, 10**5), "--store", grown, "--workers", 2)
    files = [sum(path.is_file() for path in store.rglob("*")) for store in (grown, fresh)]
    print(
        f"growing from 10⁴ to 10⁵ cells: {done.seconds:.1f} s, {files[0]:,} files against"
        f" {files[1]:,}"
    )


def workers(folder: Path) -> None:
    study, stores = costly_study(folder, 5_000_000), (folder / str(at) for at in itertools.count())

    def sweep(count: int) -> tuple[float, float]:
        """Processor time too: the work is the same, so it shows when the machine's speed moves."""
        before = os.times().children_user
        done = command("run", study, "--store", next(stores), "--workers", count)
        return done.seconds, os.times().children_user - before

    ratios = []
    for _ in range(5):
        (one, one_busy), (two, two_busy) = sweep(1), sweep(2)
        ratios.append(one / two)
        print(
            f"one worker {one:.0f} s ({one_busy:.0f} s of processor time), "
            f"two {two:.0f} s ({two_busy:.0f}): {one / two:.2f} times"
        )
    print(f"two workers: a median of {median(ratios):.2f} times one")


def coordinator(folder: Path) -> None:
    """Real tasks, made tiny. The scheduler runs in this process, so its work is counted too."""
    marks: list[tuple[float, float]] = []

    def mark(event: object) -> None:
        if isinstance(event, Progress) and event.stage == "replications":
            marks.append((time.perf_counter(), time.process_time()))

    with patch.object(pool.Pool, "budget", 1e-5), patch.object(pool, "TASKS_PER_CORE", 100):
        study = cheap_study(folder, 10**4)
        tasks = steinsim.run(study, folder / "tiny", workers=1, on_event=mark)["tasks"]
    elapsed, busy = (last - first for first, last in zip(marks[0], marks[-1], strict=True))
    print(f"{tasks:,} tasks: {tasks / elapsed:.0f} a second with one worker beside the coordinator")
    print(
        f"the coordinator's own time allows {tasks / busy:.0f} tasks a second; tasks are sized "
        f"for {pool.TASKS_PER_SECOND}"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        command("arl", "--model", "poi(mu=2)", "--chart", "ewma", "--limit", 0.5)  # compiles
        for part in (cells, growth, workers, coordinator):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(name))
