"""Through IPython, results show as tables, and are plain values all the same."""

import json
import pickle
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import steinsim
from steinsim import notebook
from steinsim.display.tables.rounding import with_error
from tests.support import study

formatters = pytest.importorskip("IPython.core.formatters", reason="needs the [dev] extra")
pytestmark = pytest.mark.slow
COUNTS = [2, 1, 3, 2, 2, 4, 1, 2, 3, 2, 6, 6, 7, 6]


class Shell:
    def __init__(self):
        self.display_formatter = formatters.DisplayFormatter()

    def __call__(self, value):
        return self.display_formatter.format(value)[0]


@pytest.fixture
def show():
    notebook.register(shell := Shell())
    return shell


def test_importing_steinsim_in_ipython_is_all_it_takes(tmp_path):
    code = """
import sys
from IPython.core.interactiveshell import InteractiveShell
shell = InteractiveShell.instance()
import steinsim
assert not {"numba", "xarray"} & set(sys.modules)
print(shell.display_formatter.format(steinsim.examples(sys.argv[1]))[0]["text/html"])
"""
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert "<p>Wrote " in done.stdout, done.stderr


def test_dicts(show, run):
    cell = steinsim.arl("poi(mu=2)", "ewma", 0.5, replications=100)
    store = run(study())
    choice = steinsim.choose_lam("poi(mu=2)", "ewma", "poi(mu=5)", 20, lam=1, replications=1000)
    for found, words in (
        (cell, f"ARL {with_error(cell['arl'], cell['se'])} from 100 replications"),
        (steinsim.design("poi(mu=2.1, rho=0.78)", "shewhart"), "<td>3.9</td>"),
        (choice, "<b>1</b>"),
        (steinsim.fit(COUNTS, family="poi"), "Warning: Phase I is short"),
        (run.last, "1 task in"),
        (steinsim.status(store), "The store is complete"),
    ):
        assert words in show(found)["text/html"]
        assert type(found) is dict
        assert b"steinsim." not in pickle.dumps(found)
        assert show(json.loads(json.dumps(found)))["text/html"] == show(found)["text/html"]


def test_tables(show, run):
    store = run(study())
    text = steinsim.tables(store)
    assert type(text) is str
    assert text.splitlines()[-1].replace(">", "&gt;") in show(text)["text/html"]
    markdown = steinsim.tables(store, format="markdown")
    assert show(markdown)["text/markdown"] == markdown


def test_monitors(show):
    table = pd.DataFrame({"ward": "<i>A", "<i>cases": COUNTS})
    options = {"model": "poi(mu=2)", "chart": "ewma", "limit": 0.877}
    groups = steinsim.monitor(table, by="ward", **options)
    found = groups["groups"]["<i>A"]
    assert type(found) is xr.Dataset
    for each in (groups, found):
        assert "The mean rose" in show(each)["text/html"]
        assert "&lt;i&gt;cases" in show(each)["text/html"]
        assert "<i>" not in show(each)["text/html"]
    assert "<p>Monitored" not in show(found.isel(row=slice(3)))["text/html"]
    watch = steinsim.Monitor(**options)
    for count in (6, 6, 6):
        watch.update(count)
    assert "ewma</th><td>0.877</td><td>row 3</td>" in show(watch)["text/html"]


def test_other_values_show_as_they_did():
    class Bundled(dict):
        def _repr_mimebundle_(self, include, exclude):
            return {"text/html": "its own"}

    class Marked(str):
        def _repr_html_(self):
            return "its own"

    plain, shell = Shell(), Shell()
    for each in (plain, shell):
        each.display_formatter.mimebundle_formatter.for_type(str, lambda _: {"text/latex": "x"})
    notebook.register(shell)
    look_alike = dict.fromkeys(["folder", "written", "unchanged", "kept"])
    for value in ({}, {"arl": 1}, look_alike, "text", Bundled(), Marked("text")):
        assert shell(value) == plain(value)
    assert shell(xr.Dataset()).keys() == plain(xr.Dataset()).keys()
