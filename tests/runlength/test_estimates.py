"""What is said of capped runs."""

import math

import pytest

import steinsim


def test_the_tail_is_estimated_from_ten_late_signals_on():
    seen = set()
    for runs in range(10, 200, 3):
        found = steinsim.arl("poi(mu=2)", "shewhart", 3.5, cap=100, replications=runs)
        assert found["early"]["100"] == pytest.approx(1 - found["censored"] / runs)
        late = round(runs * (found["early"]["100"] - found["early"]["50"]))
        assert (found["arl_tail"] is not None) == (late >= 10)
        seen.add(late)
    assert seen >= {9, 10}


def test_the_bound_without_late_signals_allows_for_the_share_of_early_ones():
    # From this head start a run signals almost at once, or else practically never.
    runs = 400
    found = steinsim.arl("poi(mu=2)", "cusum(k=3, head_start=30)", 30, cap=100, replications=runs)
    assert found["early"]["50"] == found["early"]["100"] > 0.1
    share = found["censored"] / runs
    # The mean wait at which no signal in the last 50 observations of any run has a chance of 2.5%.
    wait = 50 * found["censored"] / -math.log(0.025)
    lowest_share = share - 1.96 * math.sqrt(share * (1 - share) / runs)
    assert found["arl_low"] == pytest.approx(lowest_share * (100 + wait), rel=0.005)
