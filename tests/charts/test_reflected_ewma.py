import math
import subprocess

import pytest

import steinsim
from tests.reference import first_beyond, path, process


def reflected(start, hold, barrier, counts):
    z = start
    for x in counts:
        yield (z := hold(0.1 * x + 0.9 * z, barrier))


@pytest.mark.parametrize(
    ("options", "start", "hold", "barrier", "bounds"),
    [
        ("", 4, max, 4, (-math.inf, 4.8)),
        ("barrier=0.3, head_start=0.4", 4.4, max, 3.7, (-math.inf, 4.8)),
        ("side=lower, barrier=0.2, head_start=0.4", 3.6, min, 4.2, (3.2, math.inf)),
    ],
)
def test_runs_against_the_plain_recursion(options, start, hold, barrier, bounds):
    model = "poi(mu=4, rho=0.3)"
    runs = steinsim.run_lengths(model, f"reflected_ewma({options})", 0.8, replications=40)
    assert runs.run_length.values.tolist() == [
        first_beyond(reflected(start, hold, barrier, path(process(model), at)), *bounds, 10**5)
        for at in range(40)
    ]


def test_what_it_does_not_take():
    for options, cause in (("side=both", "unknown side"), ("barrier=-1", "cannot be -1")):
        with pytest.raises(steinsim.InputError, match=cause):
            steinsim.arl("poi(mu=4)", f"reflected_ewma({options})", 1)


@pytest.mark.system
@pytest.mark.parametrize(
    ("side", "barrier", "head_start", "mu"),
    [
        ("lower", 0, 0, 4),
        ("lower", 1, 0, 4),
        ("lower", 0, 1, 3),
        ("upper", 9, 0, 4),
        ("upper", 9, 1, 5),
    ],
)
def test_against_spc(side, barrier, head_start, mu):
    """In standard deviations. spc's lower chart has a barrier; its upper one has none above 0."""
    sd = math.sqrt(0.1 * 4 / 1.9)
    factors, toward = ((2.5, barrier), -1) if side == "lower" else ((barrier, 2.5), 1)
    call = (
        f"spc::pois.ewma.arl(0.1, {factors[0]}, {factors[1]}, 4, {4 + toward * head_start * sd},"
        f" {mu}, sided='{side}', N=1001)"
    )
    theirs = float(subprocess.check_output(["Rscript", "-e", f"cat({call})"]))
    chart = f"reflected_ewma(side={side}, barrier={barrier * sd}, head_start={head_start * sd})"
    ours = steinsim.arl("poi(mu=4)", chart, 2.5 * sd, f"poi(mu={mu})", replications=10**6)
    assert abs(ours["arl"] - theirs) < 4 * ours["se"]
