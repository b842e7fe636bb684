"""A sweep of every kind of plug-in, whose files are gone before any worker starts."""

import shutil
import sys

from steinsim.plugins.loading import load_plugins
from tests.support import PLUGINS, study

NEIGHBOUR = """
def toward(old, new, share):
    return old + share * (new - old)
"""
FURTHER = """
def root(x):
    return x**0.5
"""
OWN = """
import steinsim
import travelling_neighbour as near
from travelling_further import root

SHAPES = {"root": root}

@steinsim.weight
def shaped(x):
    return SHAPES["root"](x)

@steinsim.chart(start=lambda model: [model.mu], centre=lambda model: model.mu)
def smoothed(state, x, lam):
    state[0] = near.toward(state[0], x, lam)
    return state[0]
"""
SWEEP = study(
    model="geometric",
    chart=["smoothed", "stein(shaped)"],
    limit=None,
    arl0=30,
    design_replications=1000,
    process=["repeating(rho=0.3)", "ingarch(a=0.3, b=0.4)"],
    tau=[1, 5],
)


def load_and_delete(folder):
    folder.mkdir()
    texts = {"travelling_neighbour": NEIGHBOUR, "travelling_further": FURTHER, "own": OWN}
    for name, text in texts.items():
        sys.modules.pop(name, None)
        (folder / f"{name}.py").write_text(text)
    load_plugins([folder / "own.py", *(shutil.copy(file, folder) for file in PLUGINS)])
    shutil.rmtree(folder)
