"""Draws one figure of an experiment: its grid of panels, its title and its legend."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from kmtest.errors import InputError
from kmtest.experiment.directive_values import as_words
from kmtest.experiment.figure_layout import MOST_LINES, Arrangement, arrange_figure
from kmtest.experiment.grid_panels import Line, draw_panel
from kmtest.experiment.result_rows import Row, grouped
from kmtest.experiment.spec import Figure
from kmtest.output.plots.figure_files import distinct_colors, new_figure, safe_label

_MOST_DEFAULT_PANELS = 12  # in a figure of cost against time that the file did not ask for
# The labels of these axes are clear without the name of the axis: "iris" and not "data iris".
_SELF_EVIDENT_AXES = ("part", "data", "run_kmeans", "engine", "method")


def draw_figure(spec: Figure, rows: Sequence[Row], axes: Sequence[str], dump_of: Callable[[Row], Path]) -> Any:
    """Return the matplotlib figure that `spec` describes, or None if no row has anything to show in it."""
    rows = [row for row in rows if spec.follows_stages or row.get(spec.y[0]) is not None]
    layout = arrange_figure(spec, rows, axes)
    if not layout.rows:
        return None
    title = safe_label(spec.title, 110)
    if spec.x == "seconds" and not spec.node:
        layout, remark = _thin_out(spec, layout, axes)
        title += remark
    if layout.excess:
        raise InputError(f"it {layout.excess}")

    columns = _column_count(spec, layout)
    depth = math.ceil(len(layout.panels) / columns)
    size = (7.0, 4.6) if len(layout.panels) == 1 else (4.3 * columns, 3.3 * depth + 0.9)
    figure, grid = new_figure(depth, columns, size, squeeze=False)
    colors = distinct_colors(len(layout.lines))
    for panel, (panel_labels, panel_rows) in zip(grid.flat, layout.panels.items()):
        lines = [
            Line(layout.lines.index(labels), _caption(layout.line_axes, labels), line_rows)
            for labels, line_rows in grouped(panel_rows, layout.line_axes).items()
        ]
        draw_panel(panel, spec, lines, colors, dump_of)
        panel.set_title(_caption(spec.panels, panel_labels), fontsize=10)
    for unused in grid.flat[len(layout.panels) :]:
        unused.remove()
    _add_legend(figure, size[0])
    figure.suptitle(title, fontsize=12)
    return figure


def _thin_out(spec: Figure, layout: Arrangement, axes: Sequence[str]) -> tuple[Arrangement, str]:
    """Leave panels and lines out of a default figure until it fits. Also return a remark on that for its title."""
    remark = ""
    if len(layout.panels) > _MOST_DEFAULT_PANELS:
        step = math.ceil(len(layout.panels) / _MOST_DEFAULT_PANELS)
        kept = list(layout.panels.values())[::step]
        remark += f" ({len(kept)} of {len(layout.panels)} problems)"
        layout = arrange_figure(spec, [row for rows in kept for row in rows], axes)
    if len(layout.lines) > MOST_LINES:
        kept = list(grouped(layout.rows, layout.line_axes).values())[:MOST_LINES]
        remark += f" (the first {MOST_LINES} of {len(layout.lines)} lines)"
        layout = arrange_figure(spec, [row for rows in kept for row in rows], axes)
    return layout, remark


def _column_count(spec: Figure, layout: Arrangement) -> int:
    """Return how many panels stand side by side: one for each label of the last panel axis, if that is at most 3."""
    wanted = len(grouped(layout.rows, spec.panels[-1:])) if len(spec.panels) > 1 else len(layout.panels)
    if wanted <= 3:
        return wanted
    return 2 if len(layout.panels) == 4 else 3


def _caption(axes: Sequence[str], labels: Sequence[Any]) -> str:
    """Return the name of a panel or a line from its labels, such as "iris, kcenters 3"."""
    phrases = []
    for axis, label in zip(axes, labels):
        if label is None:
            continue
        is_self_evident = isinstance(label, str) and (axis in _SELF_EVIDENT_AXES or " " in label)
        phrases.append(safe_label(label if is_self_evident else f"{axis} {as_words(label)}"))
    return ", ".join(phrases)


def _add_legend(figure: Any, width: float) -> None:
    """Put one legend for all panels under the figure, with as many columns as fit into `width` inches."""
    handles = {name: handle for panel in figure.axes for handle, name in zip(*panel.get_legend_handles_labels())}
    if not handles:
        return
    entry_width = 0.7 + 0.07 * max(map(len, handles))
    columns = max(1, min(len(handles), int(width / entry_width)))
    legend = figure.legend(
        handles.values(), handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    for sample in legend.get_lines():  # A line may have been widened in its panel, but should not be here.
        sample.set(linewidth=1.3, markersize=min(sample.get_markersize(), 6))
