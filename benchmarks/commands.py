"""Whole commands, from start to exit.

`python -m benchmarks.commands [reproduce] [monitor] [arl]` runs only those.
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import steinsim
from benchmarks.measure import fastest
from benchmarks.plain_loop import CASES, yardstick

CHECKOUT = Path(__file__).parents[1]


class Installed:
    """A copy with bytecode, as pip leaves one, in a folder that also takes its results."""

    def __init__(self, folder: Path, source: Path = CHECKOUT) -> None:
        self.folder = folder
        for name in ("steinsim", "study"):
            shutil.copytree(source / name, folder / name, ignore=lambda *_: ["__pycache__"])
        compileall.compile_dir(folder, quiet=1)

    def run(self, *arguments: object, cold: bool = False) -> None:
        """A cold run has no results yet, and nothing in numba's cache."""
        cache = self.folder / "cache"
        if cold:
            cache = Path(tempfile.mkdtemp(dir=self.folder))
            shutil.rmtree(self.folder / "results", ignore_errors=True)
        finished = subprocess.run(
            [sys.executable, "-m", "steinsim", *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": str(self.folder), "NUMBA_CACHE_DIR": str(cache)},
            capture_output=True,
            check=False,
        )
        if finished.returncode:
            sys.exit(finished.stderr.decode())

    def seconds(self, *arguments: object, rounds: int, cold: bool = False) -> float:
        return fastest(partial(self.run, *arguments, cold=cold), rounds=rounds)[0]


def reproduce(copy: Installed) -> None:
    cold = copy.seconds("reproduce", "--workers", 2, rounds=3, cold=True)
    print(f"reproduce, cold: {cold:.1f} s")
    print(f"reproduce, with nothing to compute: {copy.seconds('reproduce', rounds=2):.1f} s")
    cells = steinsim.compare_with_paper(copy.folder / "results" / "paper.zarr")
    observations = float((cells.arl * cells.replications).sum())
    plain = yardstick()
    for name in CASES:
        theirs = observations * min(plain(name) for _ in range(3)) / 1e9
        print(
            f"for its {observations:.3g} observations, the loop on {name} needs {theirs:.0f} s:"
            f" {theirs / cold:.1f} times the cold run"
        )


def monitor(copy: Installed) -> None:
    command = "monitor", CHECKOUT / "examples" / "coal.csv", "--phase1", 40
    print(f"monitor on coal.csv: {copy.seconds(*command, rounds=6):.2f} s")  # the first compiles


def arl(copy: Installed) -> None:
    command = "arl", "--model", "poi(mu=2)", "--chart", "ewma", "--limit", 0.877
    print(f"arl, cold: {copy.seconds(*command, rounds=2, cold=True):.2f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (reproduce, monitor, arl)}
    chosen = [word for word in sys.argv[1:] if not word.endswith(".py")] or [*parts]
    if not set(chosen) <= set(parts):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        copy = Installed(Path(folder))
        for name in chosen:
            parts[name](copy)
