"""What counts as a change, and that stored code is only ever read."""

import json
import os
import runpy
import subprocess
import sys

import pytest

import steinsim
from steinsim._utils import registry
from steinsim.plugins.loading import load_plugins
from tests.support import study

SOURCE = """
SCALE = 2
TABLE = {"a": np.array([1.0, 2.0]), "b": {"p", "q", "r"}}

def helper(x):
    return x + 1

def tilted(a):
    def tilt(x):
        return x**a if "p" in {"p", "q", "r"} else 0
    return tilt

tilt = tilted(0.5)

@steinsim.weight
def mine(x, b=1):
    return SCALE * helper(x) + tilt(x) + b * TABLE["a"][0]

@steinsim.chart(start=lambda model: [model.mu], centre=lambda model: model.mu, side="both")
def last(state, x):
    return x
"""
CHANGES = {
    "body": ("+ tilt(x)", "- tilt(x)"),
    "constant": ("SCALE = 2", "SCALE = 3"),
    "array": ("[1.0, 2.0]", "[1.5, 2.0]"),
    "helper": ("x + 1", "x + 2"),
    "closure": ("tilted(0.5)", "tilted(0.6)"),
    "default": ("b=1", "b=2"),
    "start": ("[model.mu]", "[model.variance]"),
    "centre": ("model: model.mu", "model: model.mu + 1"),
    "side": ('"both"', '"upper"'),
}
CHARTS = ["stein(mine)", "last"]
SHOW = """
from steinsim._utils import registry
print(registry.record("chart", "last").code.fingerprint)
print(steinsim.charts.labels.parse_scheme("stein(mine)")[0].weight.code.fingerprint)
"""


@pytest.mark.parametrize("change", CHANGES)
def test_a_store_and_a_monitor_refuse_a_change(write, run, tmp_path, change):
    file = write(SOURCE)
    fields = study({"plugins": [file], "cap": 100}, chart=CHARTS)
    run(fields)
    steinsim.Monitor("poi(mu=2)", CHARTS, [1, 1]).save(tmp_path / "m.json")
    write(SOURCE.replace(*CHANGES[change]))
    with pytest.raises(steinsim.InputError, match="is another function"):
        run(fields)
    with pytest.raises(steinsim.InputError, match="has changed"):
        steinsim.Monitor.load(tmp_path / "m.json")


def test_a_merge_refuses_a_change(write, run, tmp_path):
    stores = [
        run(study({"plugins": [write(text)], "cap": 100}, chart="stein(mine)"), name)
        for name, text in (("a", SOURCE), ("b", SOURCE.replace(*CHANGES["helper"])))
    ]
    with pytest.raises(steinsim.InputError, match="is another function"):
        steinsim.merge(stores, tmp_path / "both")


def test_moving_and_commenting_change_nothing(write, run):
    run(study({"plugins": [write(SOURCE)], "cap": 100}, chart=CHARTS))
    text = "\nOTHER = 1" + SOURCE.replace("x + 1", "(x+1)  # one more").replace(
        "(x, b=1):", '(x: int, b=1):\n    """My weight."""'
    )
    store = run(study({"plugins": [write(text, "elsewhere/moved.py")], "cap": 100}, chart=CHARTS))
    assert run.last["tasks"] == 0
    source = steinsim.status(store)["plugins"]["mine"]["source"]
    assert all(part in source for part in ("SCALE = 2", "def helper", "a = 0.5", "def mine"))


def test_an_edit_that_leaves_the_same_instructions_is_read(write):
    load_plugins(write(SOURCE))
    load_plugins(write(SOURCE.replace(*CHANGES["side"])))
    assert '"upper"' in registry.record("chart", "last").code.source


def test_a_function_is_not_taken_for_what_its_file_became(write):
    def fingerprint(function):
        steinsim.family(function)
        return registry.record("family", "mine").code.fingerprint

    text = "def mine(x, mu):\n    return x + mu"
    old = runpy.run_path(str(write(text)))["mine"]
    new = runpy.run_path(str(write(text.replace("+", "-"))))["mine"]
    assert fingerprint(old) != fingerprint(new)


def test_the_fingerprint_is_the_same_in_every_process(write, capsys):
    file = write(SOURCE + SHOW)
    load_plugins(file)

    def shown(seed, *arguments):
        environment = os.environ | {"PYTHONHASHSEED": str(seed)}
        return subprocess.check_output([sys.executable, *arguments], env=environment, text=True)

    assert capsys.readouterr().out == shown(1, file) == shown(2, file)
    assert shown(1, "-c", file.read_text()) == shown(2, "-c", file.read_text())


READER = """
import steinsim
from steinsim.analysis.explorer.answers import Explorer
from steinsim.analysis.plots.views import KINDS
import holoviews as hv

steinsim.merge(["a", "b"], "both")
steinsim.report("both", "report.html")
assert steinsim.status("both")["complete"]
grid = steinsim.open_store("both").compute()
hv.render(steinsim.plot(grid, "profile", x="shift"))
for kind in KINDS:
    assert "figure" in Explorer("both").view({"kind": kind})
for form in ("terminal", "latex"):
    assert "geometric" in steinsim.tables("both", format=form)
print(steinsim.export("both"), end="")
try:
    steinsim.Monitor.load("m.json")
except steinsim.InputError as error:
    assert "needs the plug-in" in str(error)
else:
    raise AssertionError("it was loaded")
"""


@pytest.mark.slow
def test_readers_need_no_plug_in_and_run_none(examples, write, run, tmp_path):
    load_plugins(write(SOURCE))
    charts = ["double + stein(log)", "stein(mine(b=[2, 3]))", "lr_cusum(geometric, shift=1)"]
    keys = {"model": "geometric", "chart": charts, "limit": None, "arl0": 30}
    keys |= {"process": ["repeating(rho=0.3)", "geometric"], "design_replications": 1000}
    stores = [run(study(**keys, shift=shift), name) for name, shift in (("a", 0), ("b", 1))]
    steinsim.Monitor("geometric(mu=2)", "double", 1).save(tmp_path / "m.json")
    mark = tmp_path / "mark"
    for file in (*(store / "zarr.json" for store in stores), tmp_path / "m.json"):
        document = json.loads(file.read_text())
        for plugin in document.get("attributes", document)["plugins"].values():
            plugin["source"] = f"open({str(mark)!r}, 'w').close()\n"
        file.write_text(json.dumps(document))
    done = subprocess.run(
        [sys.executable, "-c", READER], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    whole = steinsim.export(run(study(**keys, shift=[0, 1])))
    assert done.stdout.splitlines() == whole.splitlines()
    steinsim.Monitor.load(tmp_path / "m.json")
    assert not mark.exists()
    exec(steinsim.status(tmp_path / "both")["plugins"]["double"]["source"])
    assert mark.exists()
