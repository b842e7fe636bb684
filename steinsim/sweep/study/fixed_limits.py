"""The `limits` key of a grid: a table from which each design takes its limits."""

from collections.abc import Mapping
from typing import Any

from steinsim._utils.textfile import Table, at, validated
from steinsim.charts.chart import Scheme, checked_limit, checked_limits, scheme_label
from steinsim.charts.labels import in_grid_order, parse_scheme
from steinsim.errors import InputError
from steinsim.notation import as_list, number_label
from steinsim.processes.labels import parse_process
from steinsim.store.layout.axes import canonical_label
from steinsim.store.layout.manifest import DesignKey, Manifest, StoredDesign

_KEYS = ("model", "mu0", "rho", "chart", "lam")
_Entries = dict[tuple[str, ...], dict[tuple[str, ...], set[tuple[float, ...]]]]


class _Entry(Table):
    limit: Any
    model: Any = None
    mu0: Any = None
    rho: Any = None
    chart: Any = None
    lam: Any = None


def _parsed(fields: object) -> tuple[dict[str, str], tuple[float, ...]]:
    entry = validated(_Entry, fields)
    given = {key: getattr(entry, key) for key in ("mu0", "rho", "lam")}
    labels = {key: canonical_label(key, value) for key, value in given.items() if value is not None}
    if entry.model is not None:
        model = parse_process(entry.model)
        inner = {"mu0": model.mu, "rho": model.rho}
        labels |= {key: number_label(value) for key, value in inner.items() if value is not None}
        labels["model"] = model.without_axes().label
    if entry.chart is None:
        return labels, (checked_limit(entry.limit),)
    written = parse_scheme(entry.chart)
    limits = dict(zip(written, checked_limits(entry.limit, written), strict=True))
    scheme = in_grid_order(written)
    return labels | {"chart": scheme_label(scheme)}, tuple(limits[chart] for chart in scheme)


def _matches(entries: _Entries, wanted: Mapping[str, str], length: int) -> set[tuple[float, ...]]:
    found = (table.get(tuple(wanted[key] for key in keys), ()) for keys, table in entries.items())
    return {limits for matching in found for limits in matching if len(limits) == length}


def _limits_of(entries: _Entries, wanted: dict[str, str], scheme: Scheme) -> tuple[float, ...]:
    found = _matches(entries, wanted, len(scheme))
    if not found and len(scheme) > 1:
        return tuple(
            _limits_of(entries, wanted | {"chart": chart.label}, (chart,))[0] for chart in scheme
        )
    if len(found) != 1:
        place = ", ".join(f"{key} {label}" for key, label in wanted.items())
        raise InputError(
            f"{'entries disagree on the' if found else 'no entry gives a'} limit for {place}"
        )
    return found.pop()


def fixed_designs(
    given: object, manifest: Manifest, schemes: Mapping[str, Scheme]
) -> dict[DesignKey, StoredDesign]:
    """An entry applies to every design that agrees with the keys that it has."""
    entries: _Entries = {}
    for count, fields in enumerate(as_list(given), 1):
        with at(f"entry {count}"):
            labels, limits = _parsed(fields)
        keys = tuple(sorted(labels))
        entries.setdefault(keys, {}).setdefault(tuple(labels[key] for key in keys), set()).add(
            limits
        )
    designs = {}
    for key in manifest.asked_designs():
        wanted = dict(zip(_KEYS, key, strict=True))
        scheme = schemes[wanted["chart"]]
        designs[key] = StoredDesign(
            _limits_of(entries, wanted, scheme), tuple(c.ratio for c in scheme)
        )
    return designs
