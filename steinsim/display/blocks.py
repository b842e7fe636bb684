"""A block of a table, and how it is written in each format."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple


class Strong(str):
    """An entry that stands out."""

    is_strong = True


class Group(NamedTuple):
    """A heading over some columns."""

    name: str
    detail: str
    span: int


class Block(NamedTuple):
    title: str
    columns: Sequence[str]  # the first is over the rows' names
    rows: Sequence[Sequence[str]]
    groups: Sequence[Group] = ()


def _styled(row: Sequence[str], plain: Callable[[str], str], strong: str) -> list[str]:
    return [strong % plain(entry) if isinstance(entry, Strong) else plain(entry) for entry in row]


def as_terminal(block: Block) -> str:
    lines = [list(block.columns), *(_styled(row, str, "[%s]") for row in block.rows)]
    widths = [max(len(line[at]) for line in lines) + 2 for at in range(len(block.columns))]
    headings, first = [" " * widths[0]] * 2 * bool(block.groups), 1
    for name, detail, span in block.groups:
        widths[first] += (
            max(0, max(len(name), len(detail)) + 2 - sum(widths[first : first + span])) + 1
        )
        room = sum(widths[first : first + span])
        headings = [
            line + text.center(room - 2).rjust(room)
            for line, text in zip(headings, (name, detail), strict=True)
        ]
        first += span
    body = [
        line[0].ljust(widths[0]) + "".join(map(str.rjust, line[1:], widths[1:])) for line in lines
    ]
    rule = "-" * sum(widths)
    return (
        "\n".join(
            line.rstrip() for line in [block.title, *headings, body[0], rule, *body[1:]]
        ).lstrip("\n")
        + "\n"
    )


def _group_row(block: Block, text: Callable[[Group], str]) -> list[str]:
    return [
        "",
        *(entry for group in block.groups for entry in [text(group), *[""] * (group.span - 1)]),
    ]


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", text)


def as_markdown(block: Block) -> str:
    lines = [_styled(row, markdown_text, "**%s**") for row in (block.columns, *block.rows)]
    if block.groups:
        lines.insert(
            0, _group_row(block, lambda g: f"{markdown_text(g.name)}, *{markdown_text(g.detail)}*")
        )
    lines.insert(1, [":--", *["--:"] * (len(block.columns) - 1)])
    return f"**{markdown_text(block.title)}**\n\n" + "".join(
        f"| {' | '.join(line)} |\n" for line in lines
    )


_LATEX: dict[str, str | int | None] = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"${character}$" for character in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "μ": r"$\mu$",
    "ρ": r"$\rho$",
    "λ": r"$\lambda$",
    "τ": r"$\tau$",
    "ω": r"$\omega$",
    "₀": "$_0$",
    "−": "$-$",
    "×": r"$\times$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "±": r"$\pm$",
    "†": r"$^\dagger$",
    "‡": r"$^\ddagger$",
    "…": r"\dots{}",
}


def latex_text(text: str) -> str:
    return re.sub(r"(?<![\w-])-(?=\d)", "−", text).translate(str.maketrans(_LATEX))


def as_latex(block: Block) -> str:
    def spanning(text: Callable[[Group], str]) -> list[str]:
        return [
            "",
            *(rf"\multicolumn{{{group.span}}}{{c}}{{{text(group)}}}" for group in block.groups),
        ]

    head = [
        spanning(lambda g: latex_text(g.name)),
        spanning(lambda g: rf"\textit{{{latex_text(g.detail)}}}"),
    ]
    head = [*head * bool(block.groups), [*map(latex_text, block.columns)]]
    body = [_styled(row, latex_text, r"\textbf{%s}") for row in block.rows]
    head_lines, body_lines = (
        "".join(" & ".join(row) + " \\\\\n" for row in rows) for rows in (head, body)
    )
    return (
        f"\\begin{{center}}\\footnotesize\n{latex_text(block.title)}\\par\\nopagebreak\\smallskip\n"
        f"\\begin{{tabular}}{{l{'r' * (len(block.columns) - 1)}}}\n"
        f"\\hline\n{head_lines}\\hline\n{body_lines}\\hline\n\\end{{tabular}}\n\\end{{center}}\n"
    )


def csv_lines(rows: Sequence[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def as_csv(block: Block) -> str:
    head = [_group_row(block, lambda g: g.name), _group_row(block, lambda g: g.detail)]
    return csv_lines([[block.title], *head * bool(block.groups), block.columns, *block.rows])


def printable(text: str) -> str:
    """A label from a file must not be able to steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
