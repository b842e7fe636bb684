"""How tables and figures name quantities, axes and values, as text or as mathematics."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import xarray as xr

from steinsim._utils.registry import Description
from steinsim.analysis.parameters import (
    PREFIX,
    continuous_families,
    has_only_measurements,
    plugins_of,
    rewritten,
    with_defaults,
)
from steinsim.analysis.select import is_in_sd, labels_of
from steinsim.display.tables.latex import joined
from steinsim.display.tables.latex_text import Latex, latex_text
from steinsim.notation import Term, Value, lam_prefix, number_label
from steinsim.runlength.tallies.estimates import EARLY, PROBABILITIES
from steinsim.store.layout.axes import AXES, IN_SD, TEXT_AXES

_AXES = AXES | {f"{name}_sd": axis for name, axis in IN_SD.items()}  # see `in_unit`
AXIS_NAMES = {name: axis.long_name for name, axis in _AXES.items()} | {
    "index": "dispersion index I",
    "family": "family",
}
OF_SAMPLES = {
    "sdarl": "SD of the conditional ARL",
    "below_target": "share of Phase-I samples below the target",
    "arl_q10": "10% point of the conditional ARL",
    "arl_q50": "median of the conditional ARL",
    "arl_q90": "90% point of the conditional ARL",
}
# These are named as the columns of the export are.
QUANTILES = {f"q{round(100 * share):02d}": share for share in PROBABILITIES}
HORIZONS = {f"within{time}": time for time in EARLY}
QUANTITIES = {
    "arl": "ARL",
    "earl": "expected ARL",
    "rmi": "relative mean index",
    "median": "median run length",
    "sdrl": "SDRL",
    "se": "standard error of the ARL",
    "replications": "replications",
    "limit": "limit L",
    **{name: f"{share:.0%} quantile" for name, share in QUANTILES.items()},
    **{name: f"chance of a signal within {time}" for name, time in HORIZONS.items()},
    **OF_SAMPLES,
}
# Where the name is too long to stand over a column: the heading as text, and as LaTeX.
_HEADINGS = {
    "earl": ("EARL", "EARL"),
    "rmi": ("RMI", "RMI"),
    "median": ("median", "median"),
    "se": ("SE", "SE"),
    "limit": ("L", "$L$"),
    "sdarl": ("SDARL", "SDARL"),
    "below_target": ("below", "below"),
    **{f"arl_q{n}": (f"ARL {n}%", rf"ARL {n}\%") for n in (10, 50, 90)},
    **{name: (f"{p:.0%}", f"$q_{{{p:g}}}$") for name, p in QUANTILES.items()},
    **{name: (f"P(≤{n})", rf"$P(\mathrm{{RL}}\le{n})$") for name, n in HORIZONS.items()},
}
_SYMBOLS = {name: axis.symbol for name, axis in _AXES.items() if axis.symbol} | {"index": "I"}
_USUAL = {("tau", "1"), ("guarantee", "0")}


def _shown(label: str) -> str:
    return "∞" if label == "inf" else label


_ACRONYMS = ("ewma", "cusum", "nb", "bb", "zip", "zib", "zinb", "cmp", "inarch")
_NAMES = {
    **{name: name.upper() for name in _ACRONYMS},
    **{name: name.capitalize() for name in ("poi", "bin", "good", "shewhart", "stein")},
    "stein_cusum": "Stein CUSUM",
    "lr_cusum": "LR CUSUM",
    "sr": "SR",
    "weibull": "Weibull",
    "reflected_ewma": "reflected EWMA",
}
# A chart's name says what it smooths, and these options are put in words.
_SCORES = {"deviance": "deviance", "pearson": "Pearson", "zero": "zero-count"}
_OPTIONS = {("limits", "exact"): "exact limits", ("side", "equal"): "equal tails"}
_GREEK = (
    "alpha",
    "beta",
    "gamma",
    "delta",
    "eta",
    "theta",
    "kappa",
    "nu",
    "pi",
    "sigma",
    "phi",
    "omega",
)
_WEIGHTS = {"linear": "|x-1|", "root": "|x-1|^{1/4}", "inverse": "1/(x+1)", "pmf_shift": "p_0(x+2)"}
_MATH_SYMBOLS = {
    **{name: "\\" + name for name in ("mu", "rho", "tau")},
    "mu0": r"\mu_0",
    "lam": r"\lambda",
    "arl0": r"\mathrm{ARL}_0",
    "mrl0": r"\mathrm{MRL}_0",
    "false_alarm": r"P(\mathrm{false\ alarm})",
    "shift": r"\mu-\mu_0",
    "shift_sd": r"(\mu-\mu_0)/\sigma_0",
    "drift_sd": r"\mathrm{drift}/\sigma_0",
    "index": "I",
    "limit": "L",
    "phase1": "m",
    **{name: name for name in "nk"},
}


def _number(label: str) -> str:
    return r"\infty" if label == "inf" else label.replace("e", r"\mathrm{e}")


def _weight(term: Term) -> str | None:
    if term.name == "power":
        return f"|x-1|^{{{_value(term.positional[0], {}).strip('$')}}}"
    if term.name == "pmf_shift" and term.positional:
        return f"p_0(x+{_value(term.positional[0], {}).strip('$')})".replace("+-", "-")
    return _WEIGHTS.get(term.name)


def _symbol(parameter: str) -> str:
    if parameter in _MATH_SYMBOLS or len(parameter) == 1:
        return _MATH_SYMBOLS.get(parameter, parameter)
    return f"\\{parameter}" if parameter in _GREEK else rf"\mathrm{{{latex_text(parameter)}}}"


def _value(value: Value, plugins: Mapping[str, Description], continuous: Sequence[str] = ()) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(_value(item, plugins) for item in value)}]"
    if isinstance(value, Term):
        return _term(value, plugins, continuous)
    return f"${_number(number_label(value))}$"


def _term(term: Term, plugins: Mapping[str, Description], continuous: Sequence[str]) -> str:
    """With `continuous` families in the grid, a weight goes by its name, as its formula varies."""
    plugin = plugins.get(term.name, Description())
    own_name = plugin.latex_name or latex_text(plugin.display_name)
    built_in_name = None if term.name in plugins else _NAMES.get(term.name)
    name = own_name or built_in_name or latex_text(term.name)
    positional, keywords = list(term.positional), dict(term.keywords)
    if (
        term.name.startswith("stein")
        and not continuous
        and positional
        and isinstance(positional[0], Term)
        and (formula := _weight(positional[0]))
    ):
        name, positional = f"{name} ${formula}$", positional[1:]
    if str(keywords.get("of")) in _SCORES:
        name = f"{_SCORES[str(keywords.pop('of'))]} {name}"

    def keyword(key: str, value: Value) -> str:
        if isinstance(value, float) and (
            key in _MATH_SYMBOLS or own_name or term.name in continuous
        ):
            return f"${_symbol(key)}={_number(number_label(value))}$"
        words = _value(value, plugins if key == "change" else {}, continuous)
        return _OPTIONS.get((key, str(value)), f"{latex_text(key)} {words}")

    details = [_value(value, plugins, continuous) for value in positional]
    details += [keyword(*pair) for pair in keywords.items()]
    return f"{name}({', '.join(details)})" if details else name


def quantity_heading(quantity: str, is_math: bool, is_delay: bool) -> str:
    """Return the short name of a quantity. After a late change (`is_delay`) the ARL is a CED."""
    if quantity in _HEADINGS:
        text, latex = _HEADINGS[quantity]
        return Latex(latex) if is_math else text
    return "CED" if quantity == "arl" and is_delay else QUANTITIES[quantity]


def in_unit(cells: xr.Dataset, axis: str) -> str:
    """Return what stands for an axis of these cells in the functions below, which name its unit."""
    return f"{axis}_sd" if axis in IN_SD and is_in_sd(cells) else axis


def long_names(cells: xr.Dataset) -> dict[str, str]:
    """Return the name of each axis in words, with the unit that it has in these cells."""
    return {axis: AXIS_NAMES[in_unit(cells, axis)] for axis in AXIS_NAMES}


def axis_name(axis: str, is_math: bool) -> str:
    """Return the symbol or name of an axis, as LaTeX if `is_math`."""
    name = axis.removeprefix(PREFIX)
    if is_math and (axis in _MATH_SYMBOLS or name != axis):
        return Latex(f"${_symbol(name)}$")
    return _SYMBOLS.get(axis, name)


def value_name(cells: xr.Dataset, axis: str, label: str, is_math: bool = False) -> str:
    """Return the name of a value on an axis of these cells, as LaTeX if `is_math`.

    A plug-in goes by its display name, with the defaults that tell it from its variants.

    >>> value_name(xr.Dataset(), "chart", "ewma(of=deviance)+stein(root)", True)
    'deviance EWMA + Stein $|x-1|^{1/4}$'
    """
    if axis not in TEXT_AXES:
        return Latex(f"${_number(label)}$") if is_math else _shown(label)
    plugins = plugins_of(cells)

    def displayed(term: Term) -> Term:
        name = plugins.get(term.name, Description()).display_name or term.name
        return replace(with_defaults(cells, term), name=name)

    if is_math:
        terms = rewritten(label, partial(with_defaults, cells))
        return Latex(" + ".join(_term(term, plugins, continuous_families(cells)) for term in terms))
    return "+".join(map(str, rewritten(label, displayed)))


def setting(cells: xr.Dataset, axis: str, label: str, is_math: bool = False) -> str:
    """Return an axis of these cells with its value, as in "μ₀ = 2", and as LaTeX if `is_math`."""
    axis = in_unit(cells, axis)
    is_parameter = axis.startswith(PREFIX)
    if is_math and (axis in _MATH_SYMBOLS or is_parameter):
        return Latex(f"${_symbol(axis.removeprefix(PREFIX))}={_number(label)}$")
    if not is_math and (axis in _SYMBOLS or is_parameter):
        return f"{axis_name(axis, is_math)} = {_shown(label)}"
    return joined(" ", [axis, value_name(cells, axis, label, is_math)])


def settings(cells: xr.Dataset, labels: Mapping[str, str], is_math: bool = False) -> str:
    """Return several settings, without τ = 1, a guarantee of 0, and the ρ of measurements."""
    usual = _USUAL | ({("rho", "0")} if has_only_measurements(cells) else set())
    unusual = (pair for pair in labels.items() if pair not in usual)
    texts = {axis: setting(cells, axis, label, is_math) for axis, label in unusual}
    if "lam" in texts and "chart" in cells and (prefix := lam_prefix(labels_of(cells, "chart"))):
        texts["lam"] = joined("", [prefix, texts["lam"]])
    return joined(", ", texts.values())
