"""Small pieces of HTML that the sections of the page of `--report` share."""

from __future__ import annotations

from collections.abc import Iterable

from kmtest.errors import printable
from kmtest.output.html_page import html_table, tag


def row(*cells: str) -> str:
    return f"<tr>{''.join(cells)}</tr>"


def name_cell(text: object, kind: str = "td") -> str:
    return tag(kind, printable(str(text), 80), 'class="name"')


def prose_cell(text: str) -> str:
    """Return a cell whose text may wrap."""
    return tag("td", text, 'class="name prose"')


def bar_cell(start: float, length: float, color: str, kind: str = "") -> str:
    style = f"margin-left: {start:.1%}; width: {length:.1%}; background: {color}"
    return f'<td class="bar {kind}"><div style="{style}"></div></td>'


def dot(color: str) -> str:
    return f'<span class="dot" style="background: {color}"></span>'


def named_texts(texts: Iterable[tuple[str, str]], head: str = "") -> str:
    """Return a table with a name and a text in each row."""
    return html_table(head, (row(name_cell(name), prose_cell(text)) for name, text in texts))
