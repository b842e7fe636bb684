"""Rows as they were found, before they are numbered, summed and checked."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from steinsim.reading.times import Times
from steinsim.reading.values import Values


class Observations(NamedTuple):
    """They stand in time order, unless their own order is to be kept."""

    counts: Values
    positions: np.ndarray  # in the input, from 0
    notes: list[str]
    labels: np.ndarray | None = None
    times: Times | None = None
    exposure: Values | None = None
    n: Values | None = None
    covariates: Mapping[str, Values] = MappingProxyType({})
    lines: np.ndarray | None = None  # in a file
    rows: np.ndarray | None = None  # where they are numbered already
    column: str = ""
    source: str = ""
    are_events: bool = False  # a line list, in which each row counts as 1
    covered: "Observations | None" = None  # where rows were picked: all rows in the same span

    def part(self, keep: np.ndarray) -> "Observations":
        kept: dict[str, Any] = {}
        for name, each in self._asdict().items():
            if isinstance(each, np.ndarray):
                kept[name] = each[keep]
            elif isinstance(each, Values | Times):
                kept[name] = each.part(keep)
        covariates = {name: each.part(keep) for name, each in self.covariates.items()}
        return self._replace(**kept, covariates=covariates)

    def measured(self) -> list[Values]:
        every = (self.counts, self.exposure, self.n, *self.covariates.values())
        return [each for each in every if each is not None]

    def place(self, at: int) -> str:
        """Where a row is in the input."""
        return f"row {self.positions[at] + 1}" if self.lines is None else f"line {self.lines[at]}"
