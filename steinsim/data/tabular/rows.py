"""The rows of a file, packed so that tens of millions of them fit in memory."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from steinsim.data.cells import SheetRow


@dataclass(frozen=True, eq=False)
class PackedRows(Sequence[SheetRow]):
    """The cells of all rows in one array, in which equal texts are one object."""

    cells: np.ndarray
    # By row:
    starts: np.ndarray  # the position of its first cell
    widths: np.ndarray
    lines: np.ndarray

    @classmethod
    def of_filled(cls, rows: Iterable[SheetRow]) -> "PackedRows":
        """Pack the rows that are not empty."""
        known: dict[str, str] = {}
        cells: list[str] = []
        widths, lines = array("q"), array("q")
        for line, own in rows:
            if any(own):
                cells += map(known.setdefault, own, own)
                widths.append(len(own))
                lines.append(line)
        packed = np.fromiter(cells, object, len(cells))
        return cls(packed, np.cumsum(widths) - widths, np.array(widths), np.array(lines))

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, at: Any) -> Any:
        """Return one row, or the rows that a slice or a mask picks."""
        if isinstance(at, slice | np.ndarray):
            return PackedRows(self.cells, self.starts[at], self.widths[at], self.lines[at])
        start = self.starts[at]
        return SheetRow(int(self.lines[at]), self.cells[start : start + self.widths[at]].tolist())

    def column(self, col: int) -> np.ndarray:
        """Return each row's cell at this position, or "" where a row is too short."""
        cells = self.cells.take(self.starts + col, mode="clip")
        cells[self.widths <= col] = ""
        return cells
