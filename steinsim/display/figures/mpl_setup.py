"""Matplotlib's settings for all that steinsim prints."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from matplotlib import font_manager, style

from steinsim.display.glyphs import one_glyph_warning

# Text stays text, in the kind of font that publishers take.
_COMMON = {
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "hatch.linewidth": 0.4,
    "legend.frameon": False,
}
MANUSCRIPT = {
    "font.family": ["STIXGeneral", "serif"],
    # For the viewer of an SVG who lacks STIX. All but the last have much the same widths.
    "font.serif": ["Times New Roman", "Times", "Liberation Serif", "DejaVu Serif"],
    "mathtext.fontset": "stix",
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titlepad": 4,
    "svg.hashsalt": "steinsim",
    **dict.fromkeys(("xtick.major.size", "ytick.major.size"), 2.5),
    **dict.fromkeys(("axes.linewidth", "xtick.major.width", "ytick.major.width"), 0.5),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 8),
}
SHEET = {
    "font.family": ["DejaVu Sans", "sans-serif"],
    "font.size": 7.5,
    "axes.titlesize": 8.5,
    "text.parse_math": False,
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), 6.5),
}
# They stand in, where installed, for the characters that the first font lacks.
_FALLBACK_FONTS = (
    "DejaVu Sans",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Arial Unicode MS",
)
_SETTINGS_IN_USE = threading.Lock()  # Matplotlib's settings are global.


@contextmanager
def page_setup(typography: Mapping[str, Any]) -> Iterator[None]:
    """Draw and save within this, with `MANUSCRIPT` or `SHEET`, whatever the user's own settings."""
    fonts = typography["font.family"]
    others = set(font_manager.get_font_names()) - set(fonts)
    fonts = [*fonts, *(name for name in _FALLBACK_FONTS if name in others)]
    settings = {**_COMMON, **typography, "font.family": fonts}
    with _SETTINGS_IN_USE, style.context(["default", settings]), one_glyph_warning():
        yield
