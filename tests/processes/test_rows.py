"""The laws that do without `scipy.stats` give its very bits."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from steinsim.processes.time_varying import (
    MAX_ROW_MEAN,
    MIN_ROW_MEAN,
    FixedIndex,
    NegativeBinomial,
    RowLaw,
)

MEANS = np.geomspace(MIN_ROW_MEAN, MAX_ROW_MEAN, 300)
COUNTS = np.append(np.arange(-3, 60), 10 ** np.arange(2, 10))[:, None]


@pytest.mark.parametrize("counts", [COUNTS, COUNTS / 2, np.int64(3)])
@pytest.mark.parametrize("mean", [MEANS, 3.125])
def test_logs(counts, mean):
    assert_array_equal(RowLaw(mean).logpmf(counts), stats.poisson.logpmf(counts, mean), strict=True)
    for kind in (NegativeBinomial, FixedIndex):
        for dispersion in (1e-12, 1e-4, 0.3, 1.0, 100.0):
            law = kind(mean, dispersion=dispersion)
            expected = stats.nbinom.logpmf(counts, law.nu, law.nu / (law.nu + mean))
            assert_array_equal(law.logpmf(counts), expected, strict=True)


@pytest.mark.parametrize("tail", [0.0, 1e-12, 1e-6, 0.00135, 0.3])
@pytest.mark.parametrize("mean", [MEANS, 3.125])
def test_poisson_limits(tail, mean):
    lower, upper = RowLaw(mean).limits(tail, tail)
    assert_array_equal(lower, np.maximum(stats.poisson.ppf(tail, mean), 0), strict=True)
    assert_array_equal(upper, stats.poisson.isf(tail, mean), strict=True)
