"""The laws of measurements: their moments, their grid and their Stein kernels."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from steinsim.processes.continuous import grid_chances, grid_values, stein_kernel
from steinsim.processes.process import distribution, standard_deviation
from tests.reference import process
from tests.reference_measurements import LAWS

EXTREME = [
    "normal(mu=1e-12, sd=2e-12)",
    "normal(mu=-1e12, sd=1e12)",
    "normal(mu=1e6, sd=1)",
    "t(mu=0, sd=1, df=1e6)",
    "exponential(mu=1e12)",
    "gamma(mu=1e-12, shape=0.0501)",
    "gamma(mu=1, shape=1e6)",
]
EXTREME_INTEGRATED = [
    "weibull(mu=1e-12, shape=0.3)",
    "weibull(mu=1e12, shape=1e4)",
    "lognormal(mu=1, sd=1e-5)",
    "lognormal(mu=1e-9, sd=2e-9)",
]


def on_the_grid(label):
    """Every 16th bin and the last, which reach the tail probability 5·10⁻¹³ on both sides."""
    values = grid_values(process(label))
    return np.append(values[::16], values[-1])


@pytest.mark.parametrize("label", [*LAWS, *EXTREME, *EXTREME_INTEGRATED])
def test_the_grid_has_the_mean_and_the_variance_of_the_label(label):
    model = process(label)
    z = (grid_values(model) - model.mu) / standard_deviation(model)
    assert [grid_chances() @ z**power for power in range(3)] == pytest.approx([1, 0, 1], abs=2e-6)


@pytest.mark.parametrize(
    "label",
    [
        *(label for label in LAWS if process(label).family.stein_kernel),
        *EXTREME,
        *(pytest.param(label, marks=pytest.mark.slow) for label in EXTREME_INTEGRATED),
    ],
)
def test_the_stein_identity_holds(label):
    model = process(label)
    values, sd = grid_values(model), standard_deviation(model)
    z, kernel = (values - model.mu) / sd, stein_kernel(model, values) / sd**2
    for f, slope in [(z, 1), (np.arctan(z), 1 / (1 + z**2))]:
        assert grid_chances() @ (z * f) == pytest.approx(grid_chances() @ (kernel * slope), 1e-5)


@pytest.mark.parametrize("shape", [0.1, 0.7, 1, 3, 100])
def test_the_weibull_kernel_against_its_closed_form(shape):
    label = f"weibull(mu=2, shape={shape})"
    x, order = on_the_grid(label), 1 + 1 / shape
    u = (x * special.gamma(order) / 2) ** shape
    lower, upper = (
        -np.expm1(-u) - special.gammainc(order, u),
        special.gammaincc(order, u) - np.exp(-u),
    )
    density = shape * u * np.exp(-u) / x
    exact = 2 * np.where(x < 2, lower, upper) / density
    np.testing.assert_allclose(stein_kernel(process(label), x), exact, 1e-7)


@pytest.mark.parametrize("sd", [0.01, 2, 200])
def test_the_lognormal_kernel_against_its_closed_form(sd):
    sigma, u = np.sqrt(np.log1p((sd / 2) ** 2)), np.linspace(-30, 30, 1201)
    x, sign = 2 * np.exp(sigma * u - sigma**2 / 2), np.where(u < 0, 1, -1)
    between = np.abs(special.ndtr(sign * u) - special.ndtr(sign * (u - sigma)))
    exact = 2 * between * sigma * x / stats.norm.pdf(u)
    np.testing.assert_allclose(stein_kernel(process(f"lognormal(mu=2, sd={sd})"), x), exact, 1e-7)


def test_a_kernel_is_found_where_the_density_underflows():
    x = np.array([30.0, 100, 1000])
    scale = 1 / special.gamma(1.5)  # For the shape 2, the integral is a scaled error function.
    exact = (x - 1 + special.erfcx(x / scale)) * scale**2 / (2 * x)
    np.testing.assert_allclose(stein_kernel(process("weibull(mu=1, shape=2)"), x), exact, 1e-7)


@pytest.mark.parametrize("label", [law for law in LAWS if process(law).family.stein_kernel])
def test_each_closed_form_is_the_integral(label):
    model, x = process(label), on_the_grid(label)
    integrated = replace(model, family=replace(model.family, stein_kernel=None))
    np.testing.assert_allclose(stein_kernel(integrated, x), stein_kernel(model, x), 1e-7)


@pytest.mark.parametrize("label", [*LAWS, "t(mu=0, sd=1, df=2.01)", "gamma(mu=1, shape=0.0501)"])
def test_each_tail_probability_is_within_the_stated_error(label):
    """The error is largest right beside a value of the grid, so this covers every limit."""
    law, values = distribution(process(label)), grid_values(process(label))
    for exact, chances in [
        (law.cdf(values), grid_chances()),
        (law.sf(values[::-1]), grid_chances()[::-1]),
    ]:
        with_it = np.cumsum(chances)
        errors = np.array([with_it, with_it - chances]) / exact - 1
        assert np.abs(errors[:, exact >= 1e-7]).max() < 0.0009
