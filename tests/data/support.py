from pathlib import Path

FAULTS = Path(__file__).parents[1] / "fixtures" / "faults"


def note_with(words, found):
    """The one note of a series or a DataArray that has these words."""
    (note,) = [note for note in found.notes if words in note]
    return note


def days(times):
    return times.astype("datetime64[D]").astype(str).tolist()
