"""Release 0.1.0's results, which stores hold and papers cite.

The fixture is never made again. It crosses every family, ρ, chart kind and τ, and has designs,
schemes, exact ARLs and monitored statistics.
"""

import json

import numpy as np
import pytest

import steinsim
from tests.support import ROOT

CASES = [
    json.loads(line)
    for line in (ROOT / "tests/fixtures/golden-0.1.0.jsonl").read_text("utf-8").splitlines()
]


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
