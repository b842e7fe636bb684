"""From what a study file says of an axis to its values."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from steinsim.charts.labels import in_grid_order, parse_scheme
from steinsim.charts.spec import Scheme, scheme_label
from steinsim.errors import InputError
from steinsim.notation import as_list, expand, number, number_label
from steinsim.textfile import Table, validated

MAX_AXIS_LENGTH = 100_000


class _Range(Table):
    start: Any
    stop: Any
    step: Any


def _too_long(count: int) -> InputError:
    return InputError(f"this axis would have {count:,} values, and the most is {MAX_AXIS_LENGTH:,}")


def _range(fields: dict[str, Any]) -> list[float]:
    given = validated(_Range, fields)
    labels = [number_label(number(getattr(given, key), key)) for key in ("start", "stop", "step")]
    if any("inf" in label for label in labels):
        raise InputError("a range needs a finite start, stop and step")
    start, stop, step = map(Fraction, labels)
    if step == 0 or (stop - start) / step < 0:
        raise InputError(f"steps of {labels[2]} do not lead from {labels[0]} to {labels[1]}")
    count = (stop - start) // step + 1
    if count > MAX_AXIS_LENGTH:
        raise _too_long(count)
    return [float(start + at * step) for at in range(count)]


def _flattened(given: object, values_of: Callable[[Any], list[Any]]) -> list[Any]:
    values: list[Any] = []
    for item in as_list(given):
        values += values_of(item)
        if len(values) > MAX_AXIS_LENGTH:
            raise _too_long(len(values))
    if not values:
        raise InputError("the list is empty; give at least one value")
    return values


def number_labels(given: object, check: Callable[[object], float]) -> list[str]:
    values = _flattened(given, lambda item: _range(item) if isinstance(item, dict) else [item])
    return list(dict.fromkeys(number_label(check(value)) for value in values))


def expanded_labels(given: object) -> list[str]:
    return _flattened(given, expand)


def schemes_by_label(given: object) -> dict[str, Scheme]:
    """A nested list is a scheme too, which is how one holds weights that are Python functions."""
    items = _flattened(given, lambda item: expand(item) if isinstance(item, str) else [item])
    schemes: dict[str, Scheme] = {}
    for scheme in map(in_grid_order, map(parse_scheme, items)):
        if schemes.setdefault(scheme_label(scheme), scheme) != scheme:
            raise InputError(
                f"two different weights give the label {scheme_label(scheme)}; rename one"
            )
    return schemes
