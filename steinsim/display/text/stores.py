"""The results of `run`, `status`, `merge` and `examples`, for a reader."""

from typing import Any

from steinsim.display.tables.model import TableBlock
from steinsim.display.text.document import Document, ListItem, Verbatim, counted
from steinsim.results import Examples, Run, Status

_COUNTS = (
    "cells",
    "complete",
    "partial",
    "missing",
    "impossible",
    "censored",
    "kept",
    "replications",
)
_ONLY_IF_ANY = ("impossible", "censored", "kept")
_NOTES = {
    "impossible": "Some cells are impossible; `steinsim export` gives each one's reason.",
    "censored": "The ARLs of censored cells are lower bounds: runs reached the cap.",
    "damaged_chunks": "Some chunks are damaged; run the study again to compute them anew.",
    "withdrawn": (
        "Some results of an earlier release are wrong, and count as missing; run the study again"
        " to compute them anew."
    ),
}


def _counts(found: Run | Status) -> Document:
    grids: dict[str, Any] = found["grids"]
    names = [
        name
        for name in _COUNTS
        if name not in _ONLY_IF_ANY or any(counts[name] for counts in grids.values())
    ]
    rows = [[grid, *(f"{counts[name]:,}" for name in names)] for grid, counts in grids.items()]
    notes = [
        note for name, note in _NOTES.items() if any(each.get(name) for each in grids.values())
    ]
    return [Verbatim(found["store"]), TableBlock("", ["grid", *names], rows), *notes]


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} core-seconds" if seconds < 7200 else f"{seconds / 3600:,.1f} core-hours"


def run_parts(found: Run) -> Document:
    if "estimated_core_seconds" in found:
        cost = _duration(found["estimated_core_seconds"])
        end = f"Nothing was written. The estimated cost is {cost}, from a sample on this machine."
    elif found["tasks"]:
        end = f"{found['tasks']:,} tasks in {found['seconds']:.1f} s."
    else:
        end = "Nothing to compute."
    return [*_counts(found), end]


def status_parts(found: Status) -> Document:
    state = "complete" if found["complete"] else "not complete"
    if found["writer"]:
        state += f", and being written by {found['writer']}"
    return [
        *_counts(found),
        f"The store is {state}.",
        f"seed {found['seed']}, cap {found['cap']:,}, format version {found['format_version']}",
        ", ".join(f"{name} {version}" for name, version in found["versions"].items()),
    ]


def examples_parts(found: Examples) -> Document:
    parts = [Verbatim(found["folder"]), f"Wrote {counted(len(found['written']), 'file')}."]
    if found["unchanged"]:
        parts.append(f"Already there: {counted(len(found['unchanged']), 'file')}.")
    if found["kept"]:
        parts += ["Kept as you have them, though ours differ:", *map(ListItem, found["kept"])]
    return parts
