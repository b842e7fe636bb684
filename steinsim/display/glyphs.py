"""One plain warning for the characters that a figure or a table cannot show."""

import logging
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_MOST_NAMED = 10
_MISSING = r"Glyph (\d+) .*missing from"
_UNSUPPORTED = "Matplotlib currently does not support"  # follows the other, for some scripts


def warn_of_lacking(characters: Iterable[str], message: str) -> None:
    """Log one warning that names the characters, if there are any, at the ``%s`` of `message`."""
    if distinct := list(dict.fromkeys(characters)):
        named = " ".join(
            character if character.isprintable() else f"U+{ord(character):04X}"
            for character in distinct[:_MOST_NAMED]
        )
        more = f" and {len(distinct) - _MOST_NAMED} more" if len(distinct) > _MOST_NAMED else ""
        logging.getLogger("steinsim").warning(message, named + more)


@contextmanager
def one_glyph_warning() -> Iterator[None]:
    """Gather Matplotlib's warnings of missing glyphs, which it repeats for each text, into one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING)
        warnings.filterwarnings("ignore", _UNSUPPORTED)
        yield
    lacking = []
    for warning in caught:
        if glyph := re.match(_MISSING, str(warning.message)):
            lacking.append(chr(int(glyph[1])))
        else:
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    warn_of_lacking(
        lacking,
        "the figure's fonts lack %s, which a PDF or PNG shows as boxes; an SVG or HTML file takes"
        " its viewer's fonts",
    )
