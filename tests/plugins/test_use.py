"""The ways to define plug-ins, and the places where they are used."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

import steinsim
from tests.support import PLUGINS, cli, exported, study, write_study

CELL = "geometric(mu=2)", "double + stein(log)", [0.8, 0.5], "repeating(rho=0.3)"
PRINT_ARL = f"\nimport steinsim\nprint(steinsim.arl(*{CELL!r}, replications=200)['arl'])\n"


@pytest.fixture
def expected(examples):
    return steinsim.arl(*CELL, replications=200)["arl"]


@pytest.mark.slow
@pytest.mark.parametrize("way", ["script", "import", "stdin"])
def test_the_decorators_alone_do_it(expected, tmp_path, way):
    text = PLUGINS[0].read_text() + PRINT_ARL
    (tmp_path / "script.py").write_text(text)
    shutil.copy(PLUGINS[0], tmp_path)
    arguments = {
        "script": ["script.py"],
        "import": ["-c", "import simple" + PRINT_ARL],
        "stdin": ["-"],
    }
    command = [sys.executable, *arguments[way]]
    assert float(subprocess.check_output(command, input=text, cwd=tmp_path, text=True)) == expected


@pytest.mark.slow
def test_the_flag(expected):
    model, charts, limits, process = CELL
    flags = "--model", model, "--chart", charts, "--process", process, "--replications", 200
    done = cli("arl", "--plugin", PLUGINS[0], *flags, *(f"--limit={x}" for x in limits), "--json")
    assert json.loads(done.stdout)["arl"] == expected


def test_a_study_file_finds_its_plug_ins_from_another_folder(run, tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    shutil.copy(PLUGINS[0], tmp_path / "work")
    write_study(tmp_path / "work/s.toml", study({"plugins": ["simple.py"]}, chart="stein(log)"))
    monkeypatch.chdir(tmp_path)
    (stored,) = exported(run("work/s.toml")).arl
    assert stored == steinsim.arl("poi(mu=2)", "stein(log)", 0.5, replications=200)["arl"]


NOTEBOOK = """
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

shell = InteractiveShell.instance(config=Config(HistoryManager={"enabled": False}))
cell = '''
@steinsim.chart(start=lambda model: [0], centre=lambda model: 0)
def clock(state, x):
    state[0] += STEP * step()
    return state[0]
'''
show = "print(steinsim.arl('poi(mu=2)', 'clock', 23.5, replications=10)['arl'])"
first = "import steinsim; STEP = 1", "def step(): return 1", cell
for cells in (first, [cell.replace("+=", "+= 2 *")], ["STEP = 2"], ["def step(): return 3"]):
    for each in (*cells, show):
        shell.run_cell(each).raise_error()
"""


@pytest.mark.system
def test_cells_of_a_notebook_are_run_again_with_changes(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    shown = subprocess.check_output([sys.executable, "-c", NOTEBOOK], text=True)
    assert shown.split() == ["24.0", "12.0", "6.0", "2.0"]


OWN = """
@steinsim.family
def hurdle(x, mu, zeros=0.5):
    if zeros >= 1:
        raise steinsim.InputError("zeros must be below 1")
    p = (1 - zeros) / mu
    return np.where(x == 0, zeros, (1 - zeros) * p * (1 - p) ** (x - 1))

@steinsim.weight
def tilt(x, a):
    return x**a

@steinsim.chart(start=lambda model: [0], centre=lambda model: 0, side="upper")
def summed(state, x, k):
    state[0] = max(0.0, state[0] + x - k)
    return state[0]
"""


def test_parameters_expand_in_grids_and_cells_equal_arl(examples, write, run):
    charts = [
        "summed(k=[2.5, 3])",
        "stein(tilt(a=[0.5, 2]))",
        "lr_cusum(hurdle(zeros=[0.4, 0.6]), shift=1)",
        "stein_cusum(log, change=hurdle(zeros=[0.7, 0.8]))",
    ]
    fields = study(
        {"plugins": [write(OWN)], "cap": 500},
        model="hurdle(zeros=[0.3, 0.5])",
        chart=charts,
        limit=2,
        process=["hurdle(zeros=[0.2, 1])", "repeating(rho=0.3)"],
    )
    store = run(fields)
    assert dict(steinsim.open_store(store).sizes).items() >= {"model": 2, "chart": 8}.items()
    cells = exported(store).dropna(subset="arl")
    assert len(cells) == 2 * 8 * 2
    assert set(cells.process) == {"hurdle(zeros=0.2)", "repeating(rho=0.3)"}
    for cell in cells.itertuples():
        model = "hurdle(mu=2, zeros=0.3)" if "zeros" in cell.model else "hurdle(mu=2)"
        alone = steinsim.arl(model, cell.chart, 2, cell.process, replications=200, cap=500)
        assert cell.arl == alone["arl"]


def test_a_table_of_limits_with_change_points_and_drift(examples, run):
    limits = [{"chart": "double", "limit": 0.8}, {"chart": "stein(log)", "limit": 0.5}]
    keys = {"chart": "double + stein(log)", "limit": None, "limits": limits}
    cells = exported(run(study(model="repeating", rho=0.3, tau=[1, 9], drift=[0, 0.1], **keys)))
    assert len(cells) == 4
    for cell in cells.itertuples():
        options = {"tau": cell.tau, "drift": cell.drift, "replications": 200}
        alone = steinsim.arl("repeating(mu=2, rho=0.3)", CELL[1], CELL[2], **options)
        assert cell.arl == alone["arl"]


@pytest.mark.parametrize(
    "model",
    [
        "geometric(mu=2)",
        "repeating(mu=2, rho=0.3)",
        pytest.param("ingarch(mu=2, a=0.3, b=0.4)", marks=pytest.mark.slow),
    ],
)
def test_a_design_meets_its_target(examples, model):
    found = steinsim.design(model, "double + stein(log)", 50, replications=10_000)
    again = steinsim.arl(model, found["charts"], found["limits"], seed=2)
    assert abs(again["arl"] - 50) < 4 * np.sqrt(2) * again["se"]


def test_a_saved_monitor_goes_on_where_it_stopped(examples, tmp_path):
    counts, first, second, wanted = [1, 5, 0, 7, 9, 2], 2.0, 2.0, []
    for count in counts:
        first += 0.1 * (count - first)
        second += 0.1 * (first - second)
        wanted.append(second)
    watch, found = steinsim.Monitor(*CELL[:3]), []
    for count in counts:
        found.append(watch.update(count)["statistics"]["double"])
        watch.save(tmp_path / "m.json")
        watch = steinsim.Monitor.load(tmp_path / "m.json", plugin=PLUGINS[0])
    assert found == pytest.approx(wanted)
    whole = steinsim.monitor(counts, CELL[0], chart=CELL[1], limit=CELL[2])
    assert whole.statistic.sel(chart="double").values == pytest.approx(wanted)
