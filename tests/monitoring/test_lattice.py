import numpy as np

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
        parts = np.array([20.0, 0, 0, 0])
        alarms = stepping._lattice_alarms(lattice, parts, counts, np.roll(counts, 1))
        found.append((alarms.tolist(), parts.tobytes()))
    assert found[0] == found[1]
    assert (alarms[1099], alarms[1700]) == (False, True)
