"""The summary, as cells of text for the terminal and the report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from kmtest.errors import printable
from kmtest.experiment.directive_values import as_words
from kmtest.experiment.measures import MEASURES
from kmtest.experiment.result_rows import Row, Statistics, grouped, statistics
from kmtest.experiment.spec import Part


class Table(NamedTuple):
    axes: list[str]
    labels: list[list[str]]  # for each line
    searches: list[int]
    figures: dict[str, list[list[str]]]  # by measure, the four statistics for each line


def number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.5g}"


def summary_table(part: Part, rows: Sequence[Row]) -> Table:
    groups = grouped((row for row in rows if row["part"] == part.name), part.axes)
    figures = {
        measure: [[number(value) for value in statistics(some, measure) or [None] * 4] for some in groups.values()]
        for measure in part.summary
    }
    labels = [[printable(as_words(label)) for label in key] for key in groups]
    return Table([printable(axis) for axis in part.axes], labels, [len(some) for some in groups.values()], figures)


def summary_text(parts: Sequence[Part], rows: Sequence[Row]) -> str:
    """A table for each part and measure: side by side they would not fit a terminal."""
    from rich.cells import cell_len

    text = []
    for part in parts:
        table = summary_table(part, rows)
        for measure, figures in table.figures.items() if table.labels else ():
            lines = [[*table.axes, "searches", *Statistics._fields]]
            lines += [
                [*labels, str(count), *four] for labels, count, four in zip(table.labels, table.searches, figures)
            ]
            widths = [max(map(cell_len, column)) for column in zip(*lines)]
            text.append(f"{printable(part.name)}: " * bool(part.name) + MEASURES[measure])
            for line in lines:
                gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths)]
                padded = (c + gap if i < len(table.axes) else gap + c for i, (c, gap) in enumerate(zip(line, gaps)))
                text.append("  " + "  ".join(padded))
            text.append("")
    return "\n".join(text)
