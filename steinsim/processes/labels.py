"""From labels to processes. Other spellings of a family are read, and never written."""

from collections.abc import Callable
from functools import lru_cache

from steinsim._utils import registry
from steinsim._utils.textfile import at
from steinsim.errors import InputError, unknown
from steinsim.notation import Term, Value, number, parse_terms, whole_number
from steinsim.processes.base import Family, Parameter, SerialLaw, defaults, own_values
from steinsim.processes.families import FAMILIES
from steinsim.processes.families.measurements import ANY_MEAN
from steinsim.processes.process import MAX_N, Process, Template, checked_mean, checked_rho
from steinsim.processes.serial import SERIAL_LAWS

_NAMES = {
    "poi": "poisson pois",
    "nb": "negbin neg_bin negbinom nbinom nbin negative_binomial negativebinomial",
    "bin": "binomial binom",
    "bb": "betabin betabinom beta_binomial betabinomial",
    "zip": "zipoisson zi_poisson zero_inflated_poisson",
    "zib": "zibinomial zi_binomial zero_inflated_binomial",
    "zinb": "zinegbin zero_inflated_negative_binomial",
    "cmp": "compoisson com_poisson conway_maxwell_poisson",
}
FAMILY_SPELLINGS = {other: name for name, others in _NAMES.items() for other in others.split()}

# Only where every textbook agrees: nb(2, 0.5) has several meanings, and zip's λ is not its mean.
_BY_POSITION = {"poi": ("mu",), "bin": ("n", "p")}
_KEYS = {"poi": {"lambda": "mu", "lam": "mu"}}


def _with_mean_from_p(given: dict[str, Value]) -> dict[str, Value]:
    if "mu" in given or "n" not in given:
        raise InputError("p goes with n, and in place of mu")
    p = number(given["p"], "p")
    if not 0 < p < 1:
        raise InputError(f"p must be between 0 and 1, not {p:g}")
    others = {key: value for key, value in given.items() if key != "p"}
    return others | {"mu": number(p * number(given["n"], "n"))}


def with_usual_parameters(term: Term, family: Family) -> Term:
    """A plug-in's parameters are its own, and are left as they are.

    >>> str(with_usual_parameters(Term("binomial", (10.0, 0.2)), FAMILIES["bin"]))
    'bin(n=10, mu=2)'
    """
    if family.code:
        return term
    positional, pairs = term.positional, list(term.keywords)
    if len(positional) == len(keys := _BY_POSITION.get(family.name, ())):
        positional, pairs = (), [*zip(keys, positional, strict=True), *pairs]
    usual = {"mean": "mu"} | _KEYS.get(family.name, {})
    given = {usual.get(key, key): value for key, value in pairs}
    if len(given) < len(pairs):
        raise InputError("a parameter is given twice; keep one")
    if "p" in keys and "p" in given:
        given = _with_mean_from_p(given)
    return Term(family.name, positional, tuple(given.items()))


SHARED_PARAMETERS = ("mu", "rho", "n", "serial")


def family_named(name: str) -> Family:
    """A plug-in comes before a later built-in family, and before another spelling of any."""
    family: Family | None = registry.record("family", name) or FAMILIES.get(name)
    if family is None and name not in FAMILY_SPELLINGS:
        raise registry.unknown_name("family", name, FAMILIES, FAMILY_SPELLINGS)
    return family or FAMILIES[FAMILY_SPELLINGS[name]]


def _stored_family(term: Term) -> Family:
    """For what may be a plug-in, a record with no code, which takes the label's parameters."""
    if term.name in registry.RESERVED["family"]:
        return FAMILIES[term.name]
    given = dict(term.keywords)
    own = tuple(Parameter(name) for name in given if name not in SHARED_PARAMETERS)
    code = registry.not_at_hand(term.name)
    return Family(
        term.name, parameters=own, is_bounded="n" in given, mean_range=ANY_MEAN, code=code
    )


def _serial_law(value: object) -> SerialLaw | None:
    if value is not None and str(value) not in SERIAL_LAWS:
        raise unknown("serial law", str(value), SERIAL_LAWS)
    return SERIAL_LAWS.get(str(value))


def numbers_of(term: Term, known: list[str]) -> dict[str, float]:
    """Return a label's numeric parameters by name, and refuse any that is not `known`."""
    numbers = {}
    for key, value in term.keywords:
        if key not in known:
            raise unknown("parameter", key, known)
        if isinstance(value, float):
            numbers[key] = value
        elif key != "serial":
            raise InputError(f"{key} must be one number")
    return numbers


def _template(term: Term, family: Family) -> Template:
    has = {
        "mu": True,
        "index": bool(family.for_another_index),
        **dict.fromkeys((parameter.name for parameter in family.parameters), True),
        "rho": family.takes_rho,
        "n": family.is_bounded,
        "serial": (family.law is not None or family.serial is None) and not family.continuous,
    }
    if family.continuous and {"rho", "serial"} & dict(term.keywords).keys():
        raise InputError(f"measurements are independent, so {family.name} takes no rho or serial")
    given = numbers_of(term, [key for key in has if has[key]])
    mu = checked_mean(given["mu"], "mu", family.mean_range) if "mu" in given else None
    if family.for_another_index and given.get("index", 1) != 1:
        raise InputError(
            f"{family.name} always has index 1; for another index use {family.for_another_index}"
        )
    is_sd_open = family.takes_sd and "sd" not in given
    needed = tuple(own for own in family.parameters if own.name != "sd" or not is_sd_open)
    own = own_values(family.name, needed, given)
    return Template(
        family,
        mu,
        own.pop("index", defaults(family.parameters).get("index", 1.0)),
        checked_rho(given["rho"]) if "rho" in given else None,
        whole_number(given["n"], "n", 1, MAX_N) if "n" in given else None,
        tuple(own.items()),
        _serial_law(dict(term.keywords).get("serial")),
    )


@lru_cache(maxsize=4096)
def _checked(text: str, family: Family) -> Template:
    term, *others = parse_terms(text)
    with at(text.strip()):
        term = with_usual_parameters(term, family)
        if others or term.positional:
            raise InputError("give one process with named parameters, as in poi(mu=2, rho=0.5)")
        return _template(term, family)


def _parse(text: object, family_of: Callable[[Term], Family]) -> Template:
    if not isinstance(text, str):
        raise InputError(f"a process is written like 'poi(mu=2)', not {text!r}")
    return _checked(text, family_of(parse_terms(text)[0]))


def parse_process(text: object) -> Template:
    """Return the process that a label describes, with what it leaves out still open."""
    return _parse(text, lambda term: family_named(term.name))


def usual_term(text: object) -> Term:
    """The first term of a process's label in the usual spelling, with its values unchecked."""
    term = parse_terms(text)[0]
    return with_usual_parameters(term, family_named(term.name))


def stored_process(text: object) -> Template:
    """A label from a store. It is read without any plug-in's code, and cannot be simulated."""
    return _parse(text, _stored_family)


def built_in_process(text: object) -> Template:
    """A label from a store that is known to mean a built-in family, whatever plug-ins there are."""
    return _parse(text, lambda term: FAMILIES[term.name])


def family_order(family: Family) -> tuple[int, str]:
    """Return a key that sorts the first built-in families first, and then the others by name."""
    return registry.place("family", family.name), family.name


def model_and_process(
    model: object, process: object = None, shift: float = 0.0
) -> tuple[Process, Process]:
    """Return the in-control and the true process of one cell, from their labels."""
    written = parse_process(model)
    in_control = written.complete()
    true = written.as_process() if process is None else parse_process(process)
    return in_control, true.under(in_control, shift)
