import math
import subprocess

import pytest

import steinsim


@pytest.mark.parametrize(
    ("options", "start"),
    [("head_start=0.5", 4.5), ("head_start=-0.5", 3.5), ("side=lower, head_start=0.5", 3.5)],
)
def test_the_ewma_starts_there_and_its_chain_agrees(options, start):
    chart = f"ewma({options})"
    first = steinsim.Monitor("poi(mu=4)", chart, 1).update(6)["statistics"][chart]
    assert first == pytest.approx(0.6 + 0.9 * start)
    simulated = steinsim.arl("poi(mu=4)", chart, 1, replications=100_000)
    exact = steinsim.arl("poi(mu=4)", chart, 1, exact=True)
    assert abs(simulated["arl"] - exact["arl"]) < 4 * simulated["se"]


@pytest.mark.parametrize(
    ("chart", "cause"),
    [
        ("ewma(side=upper, head_start=-1)", "not negative"),
        ("ewma(side=lower, head_start=5)", "would start at -1"),
        ("ewma(given=future)", "given can only be past"),
        ("shewhart(given=past)", "unknown option of shewhart"),
        ("mewma", "unknown chart 'mewma'"),
    ],
)
def test_what_is_refused(chart, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.arl("poi(mu=4)", chart, 1)


@pytest.mark.system
def test_against_spc():
    call = "cat(spc::pois.ewma.arl(0.1, 2.5, 2.5, 4, 4.5, 4.4, N=1001))"
    theirs = float(subprocess.check_output(["Rscript", "-e", call]))
    limit = 2.5 * math.sqrt(0.4 / 1.9)
    ours = steinsim.arl("poi(mu=4)", "ewma(head_start=0.5)", limit, shift=0.4, exact=True)
    assert ours["arl"] == pytest.approx(theirs, rel=1e-3)
