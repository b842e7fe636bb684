"""What a design costs in plain ARL evaluations, a late change point, and a tuned weight."""

from functools import partial

import steinsim
from benchmarks.measure import fastest, seconds
from steinsim.calibration.limits import DESIGN_REPLICATIONS
from steinsim.charts.labels import PAPER_CHARTS
from steinsim.runlength.changepoint import _change_point

HOSPITAL = "poi(mu=2.1, rho=0.78)"
DESIGNS = (
    ("poi(mu=2)", "ewma"),
    (HOSPITAL, "stein(root)"),
    ("nb(mu=5, index=5/3)", "stein(inverse)"),
    ("poi(mu=2)", "ewma+stein(linear)"),
    ("poi(mu=2)", "ewma+stein(linear)+stein(root)"),
    (HOSPITAL, "+".join(PAPER_CHARTS)),
)


def designs() -> None:
    for model, chart in DESIGNS:
        design = partial(steinsim.design, model, chart)
        plain = partial(
            steinsim.arl, model, chart, design()["limits"], replications=DESIGN_REPLICATIONS
        )
        designing, evaluating = fastest(design, plain)
        ratio = designing / evaluating
        print(f"{chart} on {model}: {designing:.2f} s, {ratio:.2f} evaluations")


def late_change() -> None:
    def delay(tau: int) -> None:
        _change_point.cache_clear()
        steinsim.arl(HOSPITAL, "stein(root)", 0.829, "zip(index=5/3)", tau=tau, replications=10**5)

    first, late = fastest(partial(delay, 1), partial(delay, 5000))
    print(f"CED(5000) takes {late:.3f} s, {late / first:.1f} times the zero-state ARL")


def tuning() -> None:
    elapsed = seconds(lambda: steinsim.tune("nb(mu=5, index=5/3)", "nb(index=4/3)"))
    print(f"tune takes {elapsed:.0f} s")


if __name__ == "__main__":
    designs()
    late_change()
    tuning()
