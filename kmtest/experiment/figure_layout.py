"""Which cells go into which panel and line. Only repeats are averaged."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from kmtest.experiment.result_rows import Row, grouped
from kmtest.experiment.spec import Figure

MOST_PANELS, MOST_LINES = 36, 30


class Arrangement(NamedTuple):
    rows: list[Row]
    panels: dict[tuple[Any, ...], list[Row]]
    line_axes: list[str]
    lines: list[tuple[Any, ...]]

    @property
    def excess(self) -> str:
        limits = ("panels", len(self.panels), MOST_PANELS), ("lines", len(self.lines), MOST_LINES)
        return next(
            (f"has {count} {what}, and the limit is {most}" for what, count, most in limits if count > most), ""
        )


def arranged(spec: Figure, rows: Sequence[Row], axes: Sequence[str]) -> Arrangement:
    """`rows` need hold only their labels, so a figure can be checked before anything has run."""
    rows = [row for row in rows if all(row.get(axis) in labels for axis, labels in spec.where)]
    line_axes: list[str] = []
    for axis in axes:  # only those that tell more rows apart go into the legend
        known = [*spec.panels, *line_axes]
        if axis != spec.x and len(grouped(rows, [*known, axis])) > len(grouped(rows, known)):
            line_axes.append(axis)
    return Arrangement(rows, grouped(rows, spec.panels), line_axes, list(grouped(rows, line_axes)))
