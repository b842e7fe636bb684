"""Any text as LaTeX that pdflatex compiles without a package."""

import itertools
import re
import unicodedata

from steinsim.display.glyphs import warn_of_lacking

# XeLaTeX and LuaLaTeX take any character, and only they define this command.
_IF_UNICODE = r"\ifdefined\Umathcode"
_CODE_POINT = re.compile(r"\[U\+([0-9A-F]+)\]")


def _pairs(characters: str, commands: str) -> dict[str, str]:
    return dict(zip(characters, commands.split(), strict=True))


_COMMANDS = {
    **_pairs("αβγδεζηθικ", "alpha beta gamma delta varepsilon zeta eta theta iota kappa"),
    **_pairs("λμνξπρςστυφχ", "lambda mu nu xi pi rho varsigma sigma tau upsilon varphi chi"),
    **_pairs("ψωϵϑϕϱϖ", "psi omega epsilon vartheta phi varrho varpi"),
    **_pairs("ΓΔΘΛΞΠΣΥΦΨΩ", "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"),
    **_pairs("≤≥≠≈≡∼≃≅∝≪≫", "le ge ne approx equiv sim simeq cong propto ll gg"),
    **_pairs(
        "→←↔↑↓⇒⇐⇔↦", "to gets leftrightarrow uparrow downarrow Rightarrow Leftarrow iff mapsto"
    ),
    **_pairs("×÷±∓·⋅∘∗√∞∂∇∆", "times div pm mp cdot cdot circ ast surd infty partial nabla Delta"),
    **_pairs(
        "∑∏∫∈∉⊂⊆⊃⊇∪∩∅", "sum prod int in notin subset subseteq supset supseteq cup cap emptyset"
    ),
    **_pairs("∀∃¬∧∨⊥∣‖⟨⟩", "forall exists neg wedge vee perp mid Vert langle rangle"),
    **_pairs("⌊⌋⌈⌉ℓ", "lfloor rfloor lceil rceil ell"),
}
_SYMBOLS = {
    **{character: f"$\\{command}$" for character, command in _COMMANDS.items()},
    **_pairs("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "A B E Z H I K M N O P T X $o$"),  # Greek that looks like Latin
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"${character}$" for character in "<>|"},
    **{character: character for character in "¡¢£¥§©®¶¿ÆØßæøıŁłŒœ—‘’“”•‰€™"},  # known to LaTeX
    **_pairs("‐–−⁄„‚…", r"- -- $-$ / {,}{,} , \dots{}"),
    **_pairs("°′†‡«»", r"$^\circ$ $'$ $^\dagger$ $^\ddagger$ $\ll$ $\gg$"),
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "\N{NO-BREAK SPACE}": "~",
}
_ACCENTS = _pairs(
    "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
    "` ' ^ ~ = u . \" r H v d c",
)
_MATH_ACCENTS = _pairs("\u0301\u0302\u0303\u0304\u0305\u0307", "acute hat tilde bar bar dot")
_SCRIPTS = {"<sub>": "_", "<super>": "^"}


class Latex(str):
    """Text that is LaTeX already."""


def _accented(base: str | None, accent: str) -> str | None:
    if base is None:
        return None
    if base.startswith("$"):
        return f"$\\{_MATH_ACCENTS[accent]}{{{base[1:-1]}}}$" if accent in _MATH_ACCENTS else None
    return f"\\{_ACCENTS[accent]}{{{base}}}" if accent in _ACCENTS and base.isalpha() else None


def _letter(letter: str) -> str | None:
    """Return the LaTeX for a character with any accents on it, or None if pdflatex lacks it."""
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if letter.isspace() or unicodedata.category(letter[0]) == "Cc":
        return " "
    if letter.isascii():
        return letter
    if len(apart := unicodedata.normalize("NFD", letter)) > 1:
        return _accented(_letter(apart[:-1]), apart[-1])
    if unicodedata.category(letter) == "Cf":  # invisible, as a soft hyphen is
        return ""
    # What is left may be a form of plainer characters, as ₂, ½ and ﬁ are.
    if (plain := unicodedata.normalize("NFKC", letter)) == letter:
        return None
    parts = [*map(_letter, _letters(plain))]
    if None in parts:
        return None
    text = "".join(map(str, parts))
    if script := _SCRIPTS.get(unicodedata.decomposition(letter).partition(" ")[0]):
        inner = text[1:-1] if text.startswith("$") else text
        if not re.fullmatch(r"\\?[A-Za-z]+|[ -?]", inner):
            return None
        return f"${script}{inner}$" if len(inner) == 1 else f"${script}{{{inner}}}$"
    return text


def _letters(text: str) -> list[str]:
    return re.findall(r".[\u0300-\u036f]{0,4}", text, re.DOTALL)


def _unset(text: str) -> str:
    codes = r"\allowbreak".join(f"{{[U+{ord(character):04X}]}}" for character in text)
    # The text may hold a special character, such as a % with an accent on it.
    escaped = "".join(_SYMBOLS.get(symbol, symbol) for symbol in text)
    return f"{{{_IF_UNICODE}{{}}{escaped}\\else{codes}\\fi}}"


def latex_text(text: str) -> str:
    r"""Return any text as LaTeX.

    A character that pdflatex lacks is set as its code point.

    >>> print(latex_text("α ≠ 5% of x₂ in Genève"))
    $\alpha$ $\ne$ 5\% of x$_2$ in Gen\`{e}ve
    """
    if isinstance(text, Latex):
        return text
    text = re.sub(r"(?<![\w-])-(?=\d)", "−", text)
    runs = itertools.groupby(_letters(text), lambda letter: _letter(letter) is None)
    return "".join(
        _unset("".join(run)) if is_lacking else "".join(str(_letter(symbol)) for symbol in run)
        for is_lacking, run in runs
    )


def warn_of_code_points(latex: str) -> None:
    """Warn, once for a whole document, of the characters that it has as code points."""
    codes = _CODE_POINT.findall(latex) if _IF_UNICODE in latex else []
    warn_of_lacking(
        (chr(int(code, 16)) for code in codes),
        "pdflatex lacks %s, and will print code points instead; XeLaTeX or LuaLaTeX can set any"
        " character that their font has",
    )
