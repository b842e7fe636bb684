"""The comparison's z and verdicts, on printed values that are put at known distances from ours."""

import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest

import steinsim
from steinsim._utils import bundled
from steinsim.display.tables.rounding import with_error
from steinsim.paper.comparison import exceptions, summary

RUNS = 100
# The first printed cells (table 1, ZIB counts, μ₀ = 2, ρ = 0): chart, shift, z and verdict.
PLACES = [
    ("ewma", -0.25, 3.9, "agrees"),
    ("ewma", 0, 4.1, "disagrees"),
    ("ewma", 0.25, -3.9, "agrees"),
    ("stein(linear)", -0.25, -4.1, "disagrees"),
    ("stein(linear)", 0, -9, "disagrees"),
    ("stein(linear)", 0.25, 20, "known difference"),
]


@pytest.fixture(scope="module")
def placed():
    """Our own result for each of the places, which is the same in any store."""
    limits = {"ewma": 0.7805, "stein(linear)": 0.534}
    return [
        steinsim.arl(
            "bin(mu=2, n=10)",
            chart,
            limits[chart],
            f"zib(mu={2 + shift}, index=5/3)",
            replications=RUNS,
        )
        for chart, shift, _, _ in PLACES
    ]


@pytest.fixture(scope="module")
def studies_and_store(client, placed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    studies = shutil.copytree(bundled.FOLDER, folder / "study")
    printed = pd.read_csv(studies / "paper_printed.csv", comment="#", dtype={"printed": str})
    for at, (cell, (_, _, z, _)) in enumerate(zip(placed, PLACES, strict=True)):
        error = np.hypot(cell["sdrl"] / 10_000**0.5, cell["se"])
        printed.loc[at, "printed"] = str(cell["arl"] + z * error)
    printed.loc[len(PLACES) - 1, "difference"] = "zib_index"
    printed[: len(PLACES)].to_csv(studies / "paper_printed.csv", index=False)

    fields = tomllib.loads((studies / "paper.toml").read_text(encoding="utf-8"))
    # A later change point in the same store is none of the paper's cells.
    table1 = fields["grids"]["table1"] | {"mu0": 2, "rho": 0, "tau": [1, 5]}
    steinsim.run(
        fields | {"grids": {"table1": table1}}, folder / "store", cluster=client, replications=RUNS
    )
    return studies, folder / "store"


@pytest.fixture
def compared(studies_and_store, monkeypatch):
    studies, store = studies_and_store
    monkeypatch.setattr(bundled, "FOLDER", studies)
    return steinsim.compare_with_paper(store)


def test_z_is_printed_minus_ours_in_errors_of_both(compared):
    assert compared.z.values == pytest.approx([z for _, _, z, _ in PLACES])
    assert compared.verdict.values.tolist() == [verdict for *_, verdict in PLACES]


def test_the_summary_and_the_list_of_disagreements(compared, placed):
    found = summary(compared)
    assert (found["agree"], found["disagree"], found["z_max"]) == (2, 3, pytest.approx(9))
    _, block = exceptions(compared)
    assert [row[-1] for row in block.rows] == [
        with_error(placed[at]["arl"], placed[at]["se"]) for at in (1, 3, 4)
    ]
