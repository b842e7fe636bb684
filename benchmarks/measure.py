"""Timing and peak memory."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import psutil


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def fastest(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The best time of each. They take turns, so that a busy spell hits them alike."""
    times = [[seconds(work) for work in works] for _ in range(rounds)]
    return [min(each) for each in zip(*times, strict=True)]


class Finished(NamedTuple):
    fields: Any
    seconds: float
    megabytes: float  # the peak of the command's own process, without its workers
    cpu_seconds: float  # likewise


def command(*arguments: object, env: Mapping[str, str] | None = None) -> Finished:
    """Run a steinsim command with --json."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "steinsim", *map(str, arguments), "--json"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=env,
    )
    while True:
        peak, busy = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
        try:
            output, errors = process.communicate(timeout=0.02)
            break
        except subprocess.TimeoutExpired:
            continue
    elapsed = time.perf_counter() - began
    if process.returncode:
        sys.exit(errors.decode())
    return Finished(json.loads(output), elapsed, peak / 1e6, busy)
