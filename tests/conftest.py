import logging
import os

import pytest

import steinsim
from steinsim._utils import registry
from tests.support import study

# Importing them in search of doctests would define their plug-ins for every test.
collect_ignore = ["fixtures"]


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the slow and the system tests")


def pytest_configure(config):
    # xdist's workers inherit this. They fill the cores, so further threads of BLAS would only spin.
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.hookimpl(trylast=True)  # after -m has chosen the tests
def pytest_collection_modifyitems(config, items):
    # xdist gives each process two tests to begin with, so the early ones take every second place.
    for place, item in enumerate([item for item in items if item.get_closest_marker("early")]):
        items.remove(item)
        items.insert(2 * place, item)
    reasons = {
        "system": "needs the programs of .ci/run or the [dev] extra; run with --all",
        "slow": "slow; run with --all",
    }
    for item in [] if config.getoption("--all") else items:
        for marker, reason in reasons.items():
            if item.get_closest_marker(marker):
                item.add_marker(pytest.mark.skip(reason=reason))
                break


@pytest.fixture(autouse=True)
def _forget_plugins(monkeypatch):
    """What a test defines ends with it."""
    monkeypatch.setattr(registry, "_plugins", registry.snapshot())


@pytest.fixture(scope="session")
def client():
    """Two worker threads in this process, which compile the kernels only once."""
    from tests.support import threaded_client

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with threaded_client() as connected:
        yield connected


@pytest.fixture
def run(client, tmp_path):
    """Run a study into a store under the test's folder, and return the store's path."""

    def run_study(fields, name="store.zarr", **options):
        run_study.last = steinsim.run(fields, tmp_path / name, cluster=client, **options)
        return tmp_path / name

    return run_study


@pytest.fixture(scope="session")
def rich_store(client, tmp_path_factory):
    """Has schemes, change points, and capped, impossible and missing cells."""
    path = tmp_path_factory.mktemp("rich") / "rich.zarr"
    grid = {
        "chart": ["stein(linear)", "ewma", "stein(pmf_shift)", "ewma + stein(linear)"],
        "limit": None,
        "arl0": 100,
        "design_replications": 5000,
        "mu0": [5, 2],
        "process": ["nb(index=[2, 1.5])", "poi", "good(index=1/4)"],
        "shift": [0.5, 0, -2],
        "tau": ["inf", 1, 10],
    }
    for change in ({}, {"shift": 1, "process": "poi"}):
        steinsim.run(
            study({"cap": 2000, "replications": 1000}, **grid | change), path, cluster=client
        )
    return path
