"""The writers of Markdown, CSV and HTML. Each takes a block of a table, and returns text."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from html import escape

from steinsim.display.tables.model import ColumnGroup, TableBlock, styled


def _group_row(block: TableBlock, text: Callable[[ColumnGroup], str]) -> list[str]:
    return [
        *[""] * block.keys,
        *(entry for group in block.groups for entry in [text(group), *[""] * (group.span - 1)]),
    ]


def markdown_text(text: str) -> str:
    """Return the text with Markdown's special characters escaped."""
    return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", text)


def _markdown_group(group: ColumnGroup) -> str:
    name = markdown_text(group.name)
    return f"{name}, *{markdown_text(group.detail)}*" if group.detail else name


def as_markdown(block: TableBlock) -> str:
    """Return a block as a Markdown table under its title."""
    lines = [styled(row, markdown_text, "**%s**") for row in (block.columns, *block.rows)]
    if block.groups:
        lines.insert(0, _group_row(block, _markdown_group))
    lines.insert(1, [":--"] * block.keys + ["--:"] * (len(block.columns) - block.keys))
    return f"**{markdown_text(block.title)}**\n\n" + "".join(
        f"| {' | '.join(line)} |\n" for line in lines
    )


def csv_lines(rows: Sequence[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def as_csv(block: TableBlock) -> str:
    """Return a block as CSV, with its title and headings in the first lines."""
    head = [
        _group_row(block, lambda group: group.name),
        _group_row(block, lambda group: group.detail),
    ]
    return csv_lines([[block.title], *head * bool(block.groups), block.columns, *block.rows])


def _html_row(cells: Sequence[str], heading_count: int) -> str:
    tags = ["th" if at < heading_count else "td" for at in range(len(cells))]
    first = f'<th style="text-align: left">{cells[0]}</th>'
    others = (f"<{tag}>{cell}</{tag}>" for tag, cell in zip(tags[1:], cells[1:], strict=True))
    return f"<tr>{first}{''.join(others)}</tr>"


def _html_group(group: ColumnGroup) -> str:
    detail = f"<br/><i>{escape(group.detail)}</i>" if group.detail else ""
    return f'<th colspan="{group.span}">{escape(group.name)}{detail}</th>'


def as_html(block: TableBlock) -> str:
    """Return a block as an HTML table, for a report, the explorer or a notebook."""
    caption = f"<caption>{escape(block.title)}</caption>" if block.title else ""
    head = _html_row([*map(escape, block.columns)], len(block.columns))
    if block.groups:
        groups = "".join(map(_html_group, block.groups))
        head = f'<tr><th colspan="{block.keys}"></th>{groups}</tr>{head}'
    body = "".join(_html_row(styled(row, escape, "<b>%s</b>"), block.keys) for row in block.rows)
    return (
        f'<table style="margin-left: 0">{caption}<thead>{head}</thead><tbody>{body}</tbody></table>'
    )
