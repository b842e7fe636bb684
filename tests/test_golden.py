"""The results of releases 0.1.0 and 0.2.0, which stores hold and papers cite.

The fixtures are never made again. That of 0.1.0 crosses every family, ρ, chart kind and τ, and has
designs, schemes, exact ARLs and monitored statistics. `golden_cases` has the calls of 0.2.0's.
"""

import json
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from llvmlite import binding

import steinsim
from tests import golden_cases
from tests.support import ROOT


def golden(release):
    lines = (ROOT / f"tests/fixtures/golden-{release}.jsonl").read_text("utf-8").splitlines()
    return [json.loads(line) for line in lines]


CASES = golden("0.1.0")


def is_simulated(case):
    """Such results come from integers. The others depend on the last bits of BLAS and libm."""
    if case["call"] == "design":
        return "shewhart" not in case["args"][1]
    return case["call"] == "arl" and not case["options"].get("exact")


def differences(case):
    found = getattr(steinsim, case["call"])(*case["args"], **case["options"])
    for name, expected in case["result"].items():
        if name in ("charts", "limits") or is_simulated(case):
            agrees = found[name] == expected
        else:
            agrees = np.allclose(found[name], expected, rtol=1e-10, atol=1e-12)
        if not agrees:
            yield f"{case['args']} {case['options']}: {name} is {found[name]}, not {expected}"


@pytest.mark.parametrize("call", ["arl", "design", "monitor"])
def test_released_results_keep_their_bits(call):
    cases = [case for case in CASES if case["call"] == call]
    assert cases
    assert [text for case in cases for text in differences(case)] == []


SAMPLE = """
from tests.test_golden import CASES, differences, is_simulated
cases = [case for case in CASES if is_simulated(case)][::13]
print(len(cases), *(text for case in cases for text in differences(case)))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("name", "features"), [("generic", ""), ("haswell", "+avx2,+bmi,+bmi2")])
def test_code_for_an_older_processor_gives_the_same_bits(name, features):
    if features and not binding.get_host_cpu_features().get("avx2"):
        pytest.skip("needs AVX2")
    settings = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features}
    printed = subprocess.check_output(
        [sys.executable, "-c", SAMPLE], cwd=ROOT, env=os.environ | settings, text=True
    )
    count, *different = printed.split(maxsplit=1)
    assert int(count) > 50
    assert different == []


def changes(found, pinned, tolerance, place):
    """Where a result is not the pinned one. It may have further keys."""
    if isinstance(pinned, dict) and isinstance(found, dict):
        for key in pinned:
            yield from changes(found.get(key, "absent"), pinned[key], tolerance, f"{place}.{key}")
    elif isinstance(pinned, list) and isinstance(found, list) and len(found) == len(pinned):
        for at, pair in enumerate(zip(found, pinned, strict=True)):
            yield from changes(*pair, tolerance, f"{place}[{at}]")
    elif isinstance(pinned, float) and isinstance(found, float):
        if not math.isclose(found, pinned, rel_tol=tolerance, abs_tol=tolerance / 100):
            yield f"{place} is {found}, not {pinned}"
    elif found != pinned:
        yield f"{place} is {found!r}, not {pinned!r}"


def assert_as_in_the_second_release(topic, cases, tolerance):
    pinned = {each["case"]: each["result"] for each in golden("0.2.0") if each["topic"] == topic}
    found = golden_cases.results(cases)
    assert set(found) == set(pinned)
    assert list(changes(found, pinned, tolerance, topic)) == []


def test_a_changed_result_is_noticed():
    pinned = {"a": [1.0, "x"], "b": {"c": 2}, "d": [1], "e": None}
    assert len(list(changes({"a": [1.01, "y"], "b": {}, "d": [1, 1]}, pinned, 1e-6, ""))) == 5


@pytest.mark.slow
@pytest.mark.parametrize("topic", golden_cases.OF_COUNTS)
def test_results_on_counts_are_those_of_the_second_release(topic):
    # They rest on fits, whose searches end within about 1e-7 of the maximum.
    assert_as_in_the_second_release(topic, golden_cases.OF_COUNTS[topic](), 1e-6)


@pytest.fixture(scope="module")
def golden_store(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("golden") / "store.zarr"
    steinsim.run(golden_cases.STUDY, store, cluster=client)
    return store


@pytest.mark.slow
@pytest.mark.parametrize("topic", golden_cases.OF_A_STORE)
def test_results_of_a_study_are_those_of_the_second_release(topic, golden_store):
    assert_as_in_the_second_release(topic, golden_cases.OF_A_STORE[topic](golden_store), 1e-12)
