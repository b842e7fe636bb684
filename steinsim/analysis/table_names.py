"""The names of axes and of their values in a table: labels, or mathematics for a manuscript."""

from collections.abc import Mapping

from steinsim.analysis.wording import setting, settings, shown
from steinsim.display.latex import joined
from steinsim.display.latex_text import Latex, latex_text
from steinsim.notation import Term, Value, number_label, parse_terms
from steinsim.store.axes import AXES, TEXT_AXES

_NAMES = {
    **{
        name: name.upper()
        for name in ("ewma", "cusum", "nb", "bb", "zip", "zib", "zinb", "cmp", "inarch")
    },
    **{name: name.capitalize() for name in ("poi", "bin", "good", "shewhart", "stein")},
    "stein_cusum": "Stein CUSUM",
    "lr_cusum": "LR CUSUM",
    "reflected_ewma": "reflected EWMA",
}
_WEIGHTS = {"linear": "|x-1|", "root": "|x-1|^{1/4}", "inverse": "1/(x+1)", "pmf_shift": "p_0(x+2)"}
_SYMBOLS = {
    **{name: "\\" + name for name in ("mu", "rho", "tau")},
    "mu0": r"\mu_0",
    "lam": r"\lambda",
    "arl0": r"\mathrm{ARL}_0",
    "shift": r"\mu-\mu_0",
    "index": "I",
    "limit": "L",
    "phase1": "m",
    **{name: name for name in "nk"},
}


def _number(label: str) -> str:
    return r"\infty" if label == "inf" else label.replace("e", r"\mathrm{e}")


def _weight(term: Term) -> str | None:
    if term.name == "power":
        return f"|x-1|^{{{_value(term.positional[0]).strip('$')}}}"
    if term.name == "pmf_shift" and term.positional:
        return f"p_0(x+{_value(term.positional[0]).strip('$')})".replace("+-", "-")
    return _WEIGHTS.get(term.name)


def _value(value: Value) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    return _term(value) if isinstance(value, Term) else f"${_number(number_label(value))}$"


def _keyword(key: str, value: Value) -> str:
    if key in _SYMBOLS and isinstance(value, float):
        return f"${_SYMBOLS[key]}={_number(number_label(value))}$"
    return f"{latex_text(key)} {_value(value)}"


def _term(term: Term) -> str:
    name, given = _NAMES.get(term.name) or latex_text(term.name), list(term.positional)
    if (
        term.name.startswith("stein")
        and given
        and isinstance(given[0], Term)
        and (formula := _weight(given[0]))
    ):
        name, given = f"{name} ${formula}$", given[1:]
    details = [*map(_value, given), *(_keyword(*pair) for pair in term.keywords)]
    return f"{name}({', '.join(details)})" if details else name


def axis_name(axis: str, is_math: bool) -> str:
    if is_math and axis in _SYMBOLS:
        return Latex(f"${_SYMBOLS[axis]}$")
    return "I" if axis == "index" else AXES[axis].symbol or axis


def value_name(axis: str, label: str, is_math: bool) -> str:
    """
    >>> value_name("chart", "ewma+stein(root)", True), value_name("model", "nb(index=2)", True)
    ('EWMA + Stein $|x-1|^{1/4}$', 'NB($I=2$)')
    """
    if not is_math:
        return shown(label)
    if axis in TEXT_AXES:
        return Latex(" + ".join(map(_term, parse_terms(label))))
    return Latex(f"${_number(label)}$")


def setting_name(axis: str, label: str, is_math: bool) -> str:
    if not is_math:
        return setting(axis, label)
    if axis in _SYMBOLS:
        return Latex(f"${_SYMBOLS[axis]}={_number(label)}$")
    return joined(" ", [axis, value_name(axis, label, is_math)])


def settings_name(labels: Mapping[str, str], is_math: bool) -> str:
    return joined(
        ", ", (setting_name(*pair, is_math) for pair in labels.items() if settings(dict([pair])))
    )
