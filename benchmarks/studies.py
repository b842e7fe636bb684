"""Cells that share their paths, a budget, and calls on all cores against one."""

import logging
import tempfile
import time
from functools import partial

from distributed import Client

import steinsim
from benchmarks.measure import fastest
from steinsim.runlength.threads import one_thread, thread_count


def core_seconds(*studies: dict, rounds: int = 3) -> list[float]:
    """The least processor time of each study, on one worker thread in this process."""

    def seconds(study: dict) -> float:
        with tempfile.TemporaryDirectory() as store:
            began = time.process_time()
            steinsim.run(study, store, cluster=client)
            return time.process_time() - began

    logging.disable()
    loopback = {"host": "127.0.0.1", "protocol": "tcp://"}
    loopback |= dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with Client(processes=False, n_workers=1, threads_per_worker=1, **loopback) as client:
        times = [[*map(seconds, studies)] for _ in range(rounds)]  # the first round compiles
    return [min(each) for each in zip(*times, strict=True)]


def _like_arls() -> list[dict]:
    return [
        {
            "chart": chart,
            "lam": lam,
            "limit": steinsim.design("poi(mu=2)", chart, lam=lam, replications=2000)["limits"][0],
        }
        for chart in ("ewma", "stein(linear)", "stein(root)", "stein(pmf_shift)")
        for lam in (0.02, 0.05, 0.1, 0.15, 0.2, 0.3)
    ]


def passes() -> None:
    def study(runs: int, **keys: object) -> dict:
        return {"replications": runs, "grids": {"g": {"model": "poi(mu=2)", **keys}}}

    ladder = [round(0.71 + 0.01 * step, 2) for step in range(30)]  # ARLs from 110 to 900
    limits = _like_arls()
    charts = {key: [*dict.fromkeys(each[key] for each in limits)] for key in ("chart", "lam")}
    ladder_time, widest_time, together = core_seconds(
        study(300_000, chart="ewma", limit=ladder),
        study(300_000, chart="ewma", limit=ladder[-1]),
        study(300_000, limits=limits, **charts),
    )
    print(f"30 limits take {ladder_time / widest_time:.2f} times the widest alone")
    began = time.process_time()
    with one_thread():
        for design in limits:
            steinsim.arl("poi(mu=2)", **design, replications=300_000)
    apart = time.process_time() - began
    print(f"24 charts and λ: {together:.2f} s, {apart / together:.2f} times as fast as one by one")


def budget() -> None:
    for options in ({}, {"budget": 10**7}):
        with tempfile.TemporaryDirectory() as store:
            seconds = steinsim.run("paper", store, **options)["seconds"]
            grids = [steinsim.open_store(store, name) for name in steinsim.status(store)["grids"]]
            total = sum(float((grid.arl * grid.replications).sum()) for grid in grids)
        print(f"paper with {options or 'no budget'}: {total:.2g} observations, {seconds:.1f} s")


def cores() -> None:
    model, chart = "poi(mu=2.1, rho=0.78)", "stein(root)"
    calls = {
        "arl": partial(steinsim.arl, model, chart, 0.829, replications=2 * 10**6),
        "design": partial(steinsim.design, model, chart, 2000),
        "choose_lam": partial(steinsim.choose_lam, model, chart, "zip(index=5/3)"),
        "monitor": partial(steinsim.monitor, [2, 3, 1] * 30, model, arl0=1000),
    }
    for name, call in calls.items():
        one, every = fastest(one_thread()(call), call, rounds=2)
        text = f"{name}: {every:.2f} s on {thread_count()} cores"
        print(f"{text}, {one / every:.2f} times as fast as on one")


if __name__ == "__main__":
    passes()
    budget()
    cores()
