"""Formats an experiment's summary as text, for the terminal and for the report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from kmtest.errors import printable
from kmtest.experiment.directive_values import as_words
from kmtest.experiment.measures import MEASURES
from kmtest.experiment.result_rows import Row, Statistics, grouped, statistics
from kmtest.experiment.spec import Part


class Table(NamedTuple):
    """The summary of one part. It has a line for each combination of settings."""

    axes: list[str]
    labels: list[list[str]]  # for each line, its label on each axis
    searches: list[int]  # for each line, how many repeats are finished
    figures: dict[str, list[list[str]]]  # for each measure and line, the four `Statistics` as text


def _format_number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.5g}"


def _format_statistics(found: Statistics | None) -> list[str]:
    values = found or [None] * len(Statistics._fields)
    return [_format_number(value) for value in values]


def summary_table(part: Part, rows: Sequence[Row]) -> Table:
    """Return the summary of those `rows` that belong to `part`."""
    groups = grouped((row for row in rows if row["part"] == part.name), part.axes)
    figures = {
        measure: [_format_statistics(statistics(repeats, measure)) for repeats in groups.values()]
        for measure in part.summary
    }
    labels = [[printable(as_words(label)) for label in key] for key in groups]
    searches = [len(repeats) for repeats in groups.values()]
    return Table([printable(axis) for axis in part.axes], labels, searches, figures)


def summary_text(parts: Sequence[Part], rows: Sequence[Row]) -> str:
    """Return the summary for a terminal. Each measure gets a table of its own, as side by side they would not fit."""
    text = []
    for part in parts:
        table = summary_table(part, rows)
        if not table.labels:
            continue
        prefix = f"{printable(part.name)}: " if part.name else ""
        for measure, figures in table.figures.items():
            lines = [[*table.axes, "searches", *Statistics._fields]]
            for labels, count, values in zip(table.labels, table.searches, figures):
                lines.append([*labels, str(count), *values])
            text += [prefix + MEASURES[measure], *_align_columns(lines, len(table.axes)), ""]
    return "\n".join(text)


def _align_columns(lines: list[list[str]], left_columns: int) -> list[str]:
    """Return each line as indented text. The first `left_columns` are aligned to the left, the others to the right."""
    from rich.cells import cell_len  # It counts the columns that a terminal needs, which is two for some characters.

    widths = [max(map(cell_len, column)) for column in zip(*lines)]
    aligned = []
    for line in lines:
        entries = []
        for column, (entry, width) in enumerate(zip(line, widths)):
            padding = " " * (width - cell_len(entry))
            entries.append(entry + padding if column < left_columns else padding + entry)
        aligned.append("  " + "  ".join(entries))
    return aligned
