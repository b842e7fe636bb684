from pathlib import Path

from steinsim.data.read import read_groups

FAULTS = Path(__file__).parents[1] / "fixtures" / "faults"


def note_with(words, found):
    """The one note of a series or a DataArray that has these words."""
    (note,) = [note for note in found.notes if words in note]
    return note


def days(times):
    return times.astype("datetime64[D]").astype(str).tolist()


def as_series(counts, skip_missing=False):
    """The `Series` that `fit` and `monitor` would make of these counts."""
    (group,), _ = read_groups(counts, {"skip_missing": skip_missing})
    return group.series
