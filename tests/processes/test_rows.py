"""The laws by row agree with the tables of their families."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from steinsim.fitting.regression.model import row_model_of
from steinsim.processes.families import ROW_FAMILIES
from steinsim.processes.moments import variance
from steinsim.processes.tails import marginal_law
from tests.reference import process

LABELS = {
    "poi": "poi(mu=3.125)",
    "nb": "nb(mu=3.125, index=2)",
    "bin": "bin(mu=3.125, n=20)",
    "bb": "bb(mu=3.125, index=2, n=20)",
}


@pytest.mark.parametrize("family", ROW_FAMILIES)
def test_a_family_has_the_same_law_by_row_as_in_its_table(family):
    model, counts = process(LABELS[family]), np.arange(-2, 25)
    law = row_model_of(LABELS[family], False).law(model.mu, model.n)
    assert_allclose(law.logpmf(counts), marginal_law(model).logpmf(counts), rtol=1e-10)
    assert law.variance == pytest.approx(variance(model))
    chances = np.exp(law.logpmf(np.arange(200)))
    lower, upper = map(int, law.limits(0.1, 0.01))
    assert chances[:lower].sum() <= 0.1 < chances[: lower + 1].sum()
    assert chances[upper + 1 :].sum() <= 0.01 < chances[upper:].sum()
