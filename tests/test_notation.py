import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from steinsim import InputError
from steinsim.charts.chart import scheme_label
from steinsim.charts.labels import in_grid_order, parse_scheme
from steinsim.notation import expand, number, number_label
from steinsim.processes.labels import parse_process

seeded = settings(derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    ("spelling", "label"),
    [
        (" NB( rho = .50, Index=10/6,mu=2.0 )", "nb(mu=2, index=5/3, rho=0.5)"),
        ("nb(index=1.6666666666666667)", "nb(index=5/3)"),
        ("poi(index=1)", "poi"),
        ("bin(n=1e1, mu=2)", "bin(mu=2, n=10)"),
    ],
)
def test_a_process_has_one_label(spelling, label):
    assert parse_process(spelling).label == label


@pytest.mark.parametrize(
    ("spelling", "label"),
    [
        ("Stein( LINEAR )+ewma()", "ewma+stein(linear)"),
        ("stein(power(1/4), side=both, ratio=1)", "stein(root)"),
        ("stein(power(1))", "stein(linear)"),
        ("stein(pmf_shift(2.0))", "stein(pmf_shift)"),
        ("stein(knots(f10=.5, f2=1))", "stein(knots(f2=1, f10=0.5))"),
        ("cusum(side=upper, head_start=0, k=5/2)", "cusum(k=2.5)"),
        ("stein_cusum(root)", "stein_cusum(root, k=0.25)"),
        ("lr_cusum(GOOD(index=3/4), shift=0)", "lr_cusum(good(index=0.75))"),
    ],
)
def test_a_chart_has_one_label(spelling, label):
    assert scheme_label(in_grid_order(parse_scheme(spelling))) == label
    assert scheme_label(parse_scheme(label)) == label


@seeded
@given(st.floats(-1e15, 1e15))
def test_a_label_leads_back_to_its_number(value):
    assert (
        number(number_label(value)) == number(value) == pytest.approx(value, rel=1e-11, abs=1e-15)
    )


@seeded
@given(
    st.lists(
        st.sampled_from(
            [*"()[],=+/-.e 019", "poi", "nb", "mu", "index", "stein", "root", "cusum", "k", "é"]
        )
    )
)
def test_any_text_is_parsed_or_refused(parts):
    for parse in (parse_process, parse_scheme, expand):
        try:
            assert parse("".join(parts))
        except InputError as error:
            assert str(error)


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ("stein(linaer)", "did you mean 'linear'"),
        ("stein", "needs one argument"),
        ("__import__('os')", "cannot read"),
        ("ewma(side=upper, ratio=2)", "two-sided"),
        ("shewhart(side=unbiased)", "unknown side"),
        ("cusum", "reference value"),
        ("stein_cusum(root, k=-1)", "not negative"),
        ("stein(power(0))", "above 0"),
        ("stein(pmf_shift(1.5))", "whole number"),
        ("stein(knots(f1=1))", "two or more"),
        ("stein(knots(f1=1, f2=0))", "f2 must be"),
        ("stein_cusum(root, k=1, change=poi)", "either k"),
    ],
)
def test_a_bad_chart_names_its_cause(label, cause):
    with pytest.raises(InputError, match=cause):
        parse_scheme(label)
