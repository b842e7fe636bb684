"""The public names: their results' types, their docstrings, and that the commands use no others."""

import ast
import inspect
import json
import re
import subprocess
import sys
import types
import typing

import pandas as pd
import pytest

import steinsim
from steinsim import results
from tests.support import ROOT, exported, study


def mismatches(value, kind, place="result"):
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is typing.Any:
        return
    if origin in (types.UnionType, typing.Union):
        if all(list(mismatches(value, each)) for each in arguments):
            yield f"{place} is {value!r}, not {kind}"
    elif origin is typing.Literal:
        if value not in arguments:
            yield f"{place} is {value!r}, not {kind}"
    elif type(value) is not (dict if typing.is_typeddict(kind) else origin or kind):
        yield f"{place} is {value!r}, not {kind}"
    elif typing.is_typeddict(kind):
        fields = typing.get_type_hints(kind)
        yield from (f"{place} lacks {key}" for key in kind.__required_keys__ - set(value))
        yield from (f"{place} has {key}" for key in set(value) - set(fields))
        for key in set(value) & set(fields):
            yield from mismatches(value[key], fields[key], f"{place}.{key}")
    elif origin is dict:
        for key, each in value.items():
            yield from mismatches(key, arguments[0], f"a key of {place}")
            yield from mismatches(each, arguments[1], f"{place}.{key}")
    elif origin is list:
        for each in value:
            yield from mismatches(each, arguments[0], f"{place}[]")


def assert_typed(function, *found):
    """Between them, the results must also show every key that may be absent."""
    kind = typing.get_type_hints(function)["return"]
    assert typing.is_typeddict(kind)
    assert [fault for each in found for fault in mismatches(each, kind)] == []
    assert set().union(*found) == set(typing.get_type_hints(kind))


def test_a_result_that_differs_from_its_type_is_noticed():
    wrong = {"row": 1.0, "statistics": {"ewma": None}, "other": 1}
    assert len(list(mismatches(wrong, results.Update))) == 4


def test_the_types_of_cells_and_designs():
    model = "poi(mu=2)"
    assert_typed(
        steinsim.arl,
        steinsim.arl(model, "shewhart", 3, exact=True),
        steinsim.arl(model, "ewma", 0.5, exact=True),
        steinsim.arl(model, "shewhart", arl0=20, exact=True),
        steinsim.arl(model, "shewhart(side=equal)", mrl0=5, exact=True),
        steinsim.arl(model, ["ewma", "shewhart"], [0.5, 3], tau="inf", replications=100),
        steinsim.arl(model, "ewma(side=upper)", 2, cap=100, replications=100),
    )
    designs = (steinsim.design(model, each, 50, replications=2000) for each in ("shewhart", "ewma"))
    guaranteed = steinsim.design(model, "ewma", 50, phase1=50, guarantee=0.9, replications=2000)
    by_median = steinsim.design(model, "shewhart(side=equal)", mrl0=20, replications=2000)
    assert_typed(steinsim.design, *designs, guaranteed, by_median)
    choice = steinsim.choose_lam(
        model, "ewma", "poi(mu=3)", mrl0=35, lam=[0.1, 1], replications=2000
    )
    assert_typed(steinsim.choose_lam, choice)


def test_the_types_of_fits_and_monitors():
    table = pd.DataFrame({"ward": "A", "count": [2, 1, 3, 2, 2, 4, 1, 2, 3, 2]})
    one, several, _ = typing.get_overloads(steinsim.fit)
    by_ward = steinsim.fit(table, by="ward", trend=True)
    events = steinsim.fit([f"2024-01-{day:02}" for day in (1, 3, 4, 9, 9, 15, 24)], between=True)
    assert_typed(
        one, steinsim.fit(table["count"].tolist(), hold_back=1), events, *by_ward["groups"]
    )
    assert_typed(several, by_ward)
    watched = steinsim.monitor(table, "poi(mu=2)", chart="shewhart", by="ward")
    assert set(watched) == set(results.MonitoredGroups.__annotations__)
    given = steinsim.Monitor("poi(mu=2)", "ewma", 0.3)
    by_row = steinsim.Monitor("poi(mu=2)", "shewhart").update(5, exposure=3)
    calibrated = steinsim.Monitor("poi(mu=2)", "shewhart")
    named = steinsim.Monitor("poi(mu=2)", "mixture", 250).update(20)
    assert_typed(steinsim.Monitor.update, given.update(2), given.update(9), by_row, named)
    assert_typed(steinsim.Monitor.joint_arl0.fget, given.joint_arl0, calibrated.joint_arl0)


def test_the_types_of_runs_and_stores(client, tmp_path):
    store = tmp_path / "a.zarr"
    runs = [steinsim.run(study(), store, cluster=client, dry_run=dry) for dry in (1, 0, 0, 1)]
    runs.append(steinsim.run(study(), store, cluster=client, shard="1/1"))
    assert_typed(steinsim.run, *runs)
    assert_typed(steinsim.status, steinsim.status(store))
    assert_typed(steinsim.merge, steinsim.merge([store], tmp_path / "b.zarr"))


@pytest.mark.slow
def test_the_types_of_tune():
    assert_typed(steinsim.tune, steinsim.tune("poi(mu=2)", "nb(index=3)", mrl0=14))


def test_the_types_load_no_heavy_library():
    code = "import sys, steinsim.results; sys.exit(bool({'numba', 'numpy'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)


def public_callables():
    found = {name: getattr(steinsim, name) for name in steinsim.__all__}
    methods = {f"Monitor.{name}": each for name, each in inspect.getmembers(steinsim.Monitor)}
    return {"Monitor": steinsim.Monitor} | {
        name: each
        for name, each in (found | methods).items()
        if inspect.isroutine(each) and "._" not in name
    }


def test_docstrings_cover_every_parameter_and_no_other():
    for name, function in public_callables().items():
        section = re.search(
            r"^Parameters\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(function), re.M | re.S
        )
        heads = re.findall(r"^(\S.*)\n +\S", section[1] if section else "", re.M)
        described = {each.strip(" *") for head in heads for each in head.split(",")}
        assert described == set(inspect.signature(function).parameters) - {"self"}, name


@pytest.mark.parametrize("name", ["read_counts", "fit", "monitor"])
def test_reading_options_are_shown_and_a_misspelt_one_is_refused(name):
    function = getattr(steinsim, name)
    assert inspect.signature(function).parameters["skip_missing"].default is False
    assert typing.get_type_hints(function)["sheet"] == str | None
    with pytest.raises(TypeError, match=rf"{name}\(\) got an unexpected keyword argument 'shet'"):
        function([1, 2], shet="Counts")


def test_read_counts_reads_one_series():
    with pytest.raises(TypeError, match="unexpected keyword argument 'by'"):
        steinsim.read_counts([1, 2], by="ward")


def test_no_public_function_returns_an_untyped_dict():
    for name, function in public_callables().items():
        assert inspect.signature(function).return_annotation != dict[str, typing.Any], name


def test_the_commands_reach_nothing_private_through_the_package():
    """import-linter sees imports, but not `steinsim.sweep.…` after `import steinsim`."""
    used = {
        node.attr
        for file in (ROOT / "steinsim" / "cli").glob("*.py")
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "steinsim"
    }
    assert {"arl"} < used <= set(steinsim.__all__)


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in steinsim.__all__ if f"`{name}`" not in text] == []


def test_the_json_export_has_the_rows_of_the_csv(run):
    store = run(study(shift=[0, 1]))
    rows = json.loads(steinsim.export(store, format="json"))
    assert [row["arl"] for row in rows] == exported(store).arl.tolist()
    with pytest.raises(steinsim.InputError, match="unknown format 'xml'"):
        steinsim.export(store, format="xml")
