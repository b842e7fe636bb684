import numpy as np
from scipy.signal import lfilter

import steinsim
from steinsim.charts.ties import Lattice
from steinsim.monitoring import stepping


def test_short_and_long_series_take_the_same_steps(monkeypatch):
    lattice = Lattice(units=10.0, kept=9.0, out_of=10.0, start=20.0, lower=10.0, upper=30.0)
    # Long stretches on a limit leave the least remainder, of either sign.
    stretches = [np.random.default_rng(1).poisson(2, 500), [3] * 600, [9], [3] * 600, [1] * 600]
    counts = np.concatenate(stretches)
    found = []
    for most in (0, len(counts)):
        monkeypatch.setattr(stepping, "_MOST_UNCOMPILED", most)
        parts = np.array(lattice.split(2.0))
        alarms = stepping._lattice_alarms(lattice, parts, counts, np.roll(counts, 1))
        found.append((alarms.tolist(), parts.tobytes()))
    assert found[0] == found[1]
    assert (alarms[1099], alarms[1700]) == (False, True)


def test_a_long_series_alarms_where_its_count_is_beyond_the_limit():
    counts = np.random.default_rng(1).poisson(2, 2 * stepping._MOST_UNCOMPILED)
    alarms = steinsim.monitor(counts, "poi(mu=2)", chart="shewhart + ewma", limit=[4, 0.9]).alarm
    smoothed = lfilter([0.1], [1, -0.9], counts - 2.0)
    assert alarms.values.tolist() == [(counts > 6).tolist(), (abs(smoothed) > 0.9).tolist()]
