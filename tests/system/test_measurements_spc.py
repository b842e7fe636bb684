"""Run lengths on normal measurements, against the numerical ones of R's spc."""

import math
import subprocess

import pytest

import steinsim

pytestmark = pytest.mark.system


def in_our_unit(lam, factor):
    """spc counts in the EWMA's limiting standard deviation."""
    return factor * math.sqrt(lam / (2 - lam))


def ewma_cases():
    for lam, factor, mu in [(0.1, 2.7, 0), (0.1, 2.7, 0.5), (0.02, 2, -1), (0.5, 3, 0), (1, 3, 1)]:
        options = {"limit": in_our_unit(lam, factor), "lam": lam, "shift": mu}
        call = f"({lam}, {factor}, {mu}, sided='two', r=100"
        yield f"xewma.arl{call})", "ewma", options
        # spc's conditional steady state is ours. Its cyclical one restarts after false alarms.
        steady = f"xewma.ad{call}, steady.state.mode='conditional')"
        yield steady, "ewma", options | {"tau": math.inf}
    for mu in (0, 1):
        options, one = {"limit": in_our_unit(0.1, 2.5), "shift": mu}, in_our_unit(0.1, 1)
        call = f"(0.1, 2.5, {mu}, r=100"
        yield f"xewma.arl{call}, sided='two', limits='vacl')", "ewma(limits=exact)", options
        yield f"xewma.arl{call}, sided='two', hs=1)", f"ewma(head_start={one})", options
        # spc's one-sided chart always has a barrier, which a far one all but removes.
        yield f"xewma.arl{call}, zr=-8)", "ewma(side=upper)", options
        yield f"xewma.arl{call}, zr=0)", "reflected_ewma", options
        barrier = f"reflected_ewma(barrier={one})"
        yield f"xewma.ad{call}, zr=-1)", barrier, options | {"tau": math.inf}


def sum_cases():
    for mu in (0, 0.5, 2):
        options = {"limit": 4, "shift": mu}
        yield f"xcusum.arl(0.5, 4, {mu})", "cusum(k=0.5, side=upper)", options
        yield f"xcusum.arl(0.5, 4, {mu}, hs=2)", "lr_cusum(normal, shift=1, head_start=2)", options
        mirrored = options | {"shift": -mu}
        yield f"xcusum.arl(0.25, 4, {mu})", "cusum(k=-0.25, side=lower)", mirrored
        # Here the limit and the barrier are those of log R.
        for k in (0.25, 0.5):
            call = f"xgrsr.arl({k}, log(200), {mu}, zr=-8, MPT=TRUE, r=200)"
            yield call, f"sr(normal, shift={2 * k})", options | {"limit": 200}
    late = {"limit": 4, "shift": 1, "tau": 10}
    yield "xcusum.arl(0.5, 4, 1, q=10)[10]", "cusum(k=0.5, side=upper)", late


def variance_cases():
    """With one degree of freedom S² is x², and with more it is a gamma variable."""
    for sd in (1, 1.3):
        options = {"limit": 1.2, "process": f"normal(sd={sd})"}
        yield f"sewma.arl(0.1, 0, 2.2, {sd}, 1, r=60)", "ewma(of=pearson, side=upper)", options
        call = f"sewma.arl(0.1, 0.4, 2.2, {sd}, 1, sided='two', r=100, qm=60)"
        yield call, "ewma(of=power(2), ratio=0.5)", options
        options = {"model": "gamma(mu=1, shape=2)", "limit": 0.45, "shift": sd**2 - 1}
        yield f"sewma.arl(0.1, 0, 1.45, {sd}, 4)", "ewma(side=upper)", options
        yield f"sewma.arl(0.1, 1, 1.45, {sd}, 4, sided='Rupper')", "reflected_ewma", options


CASES = [*ewma_cases(), *sum_cases(), *variance_cases()]
CALLS = [call for call, _, _ in CASES]


@pytest.fixture(scope="module")
def theirs():
    script = "\n".join(f"cat(spc::{call}, '')" for call in CALLS)
    output = subprocess.check_output(["Rscript", "-"], input=script, text=True)
    return dict(zip(CALLS, map(float, output.split()), strict=True))


@pytest.mark.parametrize(("call", "chart", "options"), CASES, ids=CALLS)
def test_against_spc(call, chart, options, theirs):
    options = {"model": "normal(mu=0, sd=1)"} | options
    ours = steinsim.arl(chart=chart, replications=100_000, **options)
    assert ours["arl"] == pytest.approx(theirs[call], abs=3.5 * ours["se"])
