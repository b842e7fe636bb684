"""Characters that LaTeX or a figure's fonts lack."""

import warnings

import pytest

import steinsim
from steinsim.display.glyphs import one_glyph_warning
from steinsim.display.tables.latex_text import latex_text
from tests.support import hand_made, study

NO_FONT_HAS = "\U00013000\U00013001"  # hieroglyphs, which none of the figures' fonts has


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("α ≠ β₂", r"$\alpha$ $\ne$ $\beta$$_2$"),
        ("10⁻³ µg", r"10$^-$$^3$ $\mu$g"),
        ("μ\u0302 in Košice", r"$\hat{\mu}$ in Ko\v{s}ice"),
        ("a\n\nb\x00", "a  b "),
        ("½", "1/2"),
    ],
)
def test_symbols_become_commands(text, latex):
    assert latex_text(text) == latex


def test_a_table_warns_once_of_what_pdflatex_lacks(run, caplog):
    store = run(study(title="α in 東京", shift=[0, 1], mu0=[2, 3]))
    steinsim.tables(store, float=True, caption="α")
    assert not [each for each in caplog.messages if "pdflatex" in each]
    caplog.clear()
    text = steinsim.tables(store, float=True, rows="shift", columns="chart")
    assert text.count("東京") == text.count("U+6771") == 2
    (message,) = caplog.messages
    assert message.startswith("pdflatex lacks 東 京,")


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("suffix", ["pdf", "svg"])
def test_a_figure_warns_once_of_missing_glyphs(tmp_path, caplog, suffix):
    grid = hand_made([[40, 10]]).assign_attrs(title=f"α {NO_FONT_HAS}")
    steinsim.plot(grid, "profile", out=tmp_path / f"figure.{suffix}")
    (message,) = caplog.messages
    assert f"fonts lack {' '.join(NO_FONT_HAS)}," in message


@pytest.mark.filterwarnings("error:Glyph")
def test_a_sheet_warns_once_of_missing_glyphs(caplog):
    from steinsim.display.figures.html import Section
    from steinsim.display.figures.mpl_page import as_static

    as_static(NO_FONT_HAS, [Section(NO_FONT_HAS, ["α"])], "pdf")
    (message,) = caplog.messages
    assert f"fonts lack {' '.join(NO_FONT_HAS)}," in message


def test_other_warnings_pass(caplog):
    with pytest.warns(UserWarning, match="another"), one_glyph_warning():
        warnings.warn("another", stacklevel=1)
    assert not caplog.messages
