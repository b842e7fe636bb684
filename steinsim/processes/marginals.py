"""The law of a family's independent counts."""

from functools import lru_cache

import numpy as np

from steinsim.processes.laws import Law
from steinsim.processes.spec import Process


@lru_cache(maxsize=4096)
def family_law(process: Process) -> Law:
    assert process.family.law is not None
    return process.family.law(process)


@lru_cache(maxsize=256)
def family_pmf(process: Process, at_least: int = 0) -> np.ndarray:
    return family_law(process).whole(at_least)
