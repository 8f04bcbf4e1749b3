"""Decides which cells go into which panel and which line of a figure.

Only the repeats of one combination are ever averaged. Cells that differ in anything else get separate lines.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from kmtest.experiment.result_rows import Row, grouped
from kmtest.experiment.spec import Figure

MOST_PANELS, MOST_LINES = 36, 30  # in one figure


class Arrangement(NamedTuple):
    """The rows of one figure, sorted into panels and lines."""

    rows: list[Row]  # all rows that the figure shows
    panels: dict[tuple[Any, ...], list[Row]]  # the rows of each panel, by the panel's labels
    line_axes: list[str]  # the axes that tell the lines apart
    lines: list[tuple[Any, ...]]  # the labels of each line on those axes

    @property
    def excess(self) -> str:
        """The end of a sentence that says which limit the figure exceeds. It is empty if the figure fits."""
        if len(self.panels) > MOST_PANELS:
            return f"has {len(self.panels)} panels, and the limit is {MOST_PANELS}"
        if len(self.lines) > MOST_LINES:
            return f"has {len(self.lines)} lines, and the limit is {MOST_LINES}"
        return ""


def arrange_figure(spec: Figure, rows: Sequence[Row], axes: Sequence[str]) -> Arrangement:
    """Sort `rows` into the panels and lines of a figure.

    The rows need to hold only their labels, so a figure can be checked before any cell has run.
    """
    rows = [row for row in rows if all(row.get(axis) in labels for axis, labels in spec.where)]
    line_axes: list[str] = []
    for axis in axes:
        # An axis goes into the legend only if it separates rows that the axes so far do not.
        known = [*spec.panels, *line_axes]
        if axis != spec.x and len(grouped(rows, [*known, axis])) > len(grouped(rows, known)):
            line_axes.append(axis)
    return Arrangement(rows, grouped(rows, spec.panels), line_axes, list(grouped(rows, line_axes)))
