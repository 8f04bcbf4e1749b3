"""Draws one panel of an experiment's figure: its lines, error bars, ticks and axis labels."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kmtest.experiment.anytime_panel import MOST_REPEATS, draw_cost_curves, read_cost_curve
from kmtest.experiment.directive_values import as_words
from kmtest.experiment.measures import MEASURES, STAGE_MEASURES
from kmtest.experiment.result_rows import Row, Statistics, grouped, statistics
from kmtest.experiment.spec import Figure
from kmtest.output.dump import dump_records
from kmtest.output.plots.figure_files import safe_label

_HIDING_DISTANCE = 0.004  # Lines that are closer than this share of the panel's height hide each other.
_MARKERS = "os^Dv<>Ph*pX"  # one for each line, in matplotlib's notation
_LINE_STYLES = ("-", "--", ":", "-.")  # one for each measure
_MOST_TICKS = 15  # Up to this many x values may each get a tick of their own.


class Line(NamedTuple):
    """The cells that make up one line of a panel."""

    number: int  # among the lines of the whole figure, so that a line looks the same in every panel
    name: str  # for the legend
    rows: list[Row]


def draw_panel(panel: Any, spec: Figure, lines: list[Line], colors: Any, dump_of: Callable[[Row], Path]) -> None:
    """Draw `lines` on the matplotlib axes `panel`. `colors` has a colour for each line of the whole figure."""
    rows = [row for line in lines for row in line.rows]
    xs = [] if spec.follows_stages else list(dict.fromkeys(row[spec.x] for row in rows if spec.x in row))
    against_time = []
    for number, name, line_rows in lines:
        style = {"color": colors[number], "linewidth": 1.3}
        marker = {"marker": _MARKERS[number % len(_MARKERS)]}
        if spec.x == "seconds":
            curves = [read_cost_curve(dump_of(row)) for row in line_rows[:MOST_REPEATS]]
            against_time.append((curves, style | marker | {"label": name or safe_label(str(line_rows[0]["method"]))}))
        elif spec.x == "stage":
            _draw_stages(panel, spec, dump_of(line_rows[0]), name, style)
        else:
            shift = 0.5 * ((number + 0.5) / len(colors) - 0.5)
            _draw_means(panel, spec, line_rows, xs, shift, name, style | marker)
    if against_time:
        draw_cost_curves(panel, against_time)
    else:
        _set_up_axes(panel, spec, rows, xs)
        _show_hidden_lines(panel)


def _show_hidden_lines(panel: Any) -> None:
    """Widen each line that later lines would hide, so that lines which coincide appear as stripes."""
    low, high = panel.get_ylim()
    to_heights = panel.yaxis.get_transform().transform  # This takes a logarithmic axis into account.
    lines = [line for line in panel.lines if len(line.get_ydata())]

    def heights(line: Any) -> np.ndarray:
        return to_heights(np.array(line.get_ydata(), float))

    def is_hidden_by(line: Any, above: Any) -> bool:
        if not np.array_equal(line.get_xdata(), above.get_xdata()):
            return False
        return bool(np.abs(heights(line) - heights(above)).max() <= tolerance)

    with np.errstate(invalid="ignore"):
        tolerance = _HIDING_DISTANCE * np.ptp(to_heights(np.array([low, high])))
        covers = [sum(is_hidden_by(line, above) for above in lines[i + 1 :]) for i, line in enumerate(lines)]
    for line, count in zip(lines, covers):
        extra = count * min(2.4, 16 / max(covers)) if count else 0
        line.set(linewidth=line.get_linewidth() + extra, markersize=line.get_markersize() + 1.3 * extra)


def _draw_stages(panel: Any, spec: Figure, dump: Path, name: str, style: dict[str, Any]) -> None:
    """Draw each measure of one search against the number of the stage."""
    stages = [record for record in dump_records(dump) if record["record"] == "stage"]
    for number, y in enumerate(spec.y):
        label = name if len(spec.y) == 1 else f"{name} ({y})"
        panel.plot([stage[y] for stage in stages], _LINE_STYLES[number % 4], label=label, **style)


def _draw_means(
    panel: Any, spec: Figure, rows: list[Row], xs: list[Any], shift: float, name: str, style: dict[str, Any]
) -> None:
    """Draw the mean of the repeats against an axis of the grid, for each measure of the figure.

    If the axis has names and not numbers, the points are not joined. They are moved sideways by `shift`, so that the
    points of different lines do not cover each other.
    """
    has_names = any(isinstance(x, str) for x in xs)
    first_means: list[float] = []
    for number, y in enumerate(spec.y):
        is_first_measure = number == 0
        found = _statistics_by_x(rows, spec.x, y)
        measure_name = "" if is_first_measure else MEASURES[y].removeprefix(f"{MEASURES[spec.y[0]]}, ")
        label = ", ".join(filter(None, [name, measure_name]))
        if found and found[0][0] is None:
            # These cells belong to a part that does not have this axis, so they give a level to compare with.
            panel.axhline(found.pop(0)[1].mean, color=style["color"], linestyle="--", linewidth=1.3, label=label)
        if has_names:
            found = [(xs.index(x) + shift, stats) for x, stats in found]
        found.sort(key=lambda point: point[0])
        positions = [x for x, _ in found]
        summaries = [stats for _, stats in found]
        means = [stats.mean for stats in summaries]
        if not found or _nearly_equal(first_means, means):  # A further measure is drawn only if it can be told apart.
            continue
        first_means = first_means or means
        look = style | {"linestyle": "" if has_names else _LINE_STYLES[number % 4], "markersize": 4.5}
        panel.plot(positions, means, label=label, markerfacecolor=None if is_first_measure else "white", **look)
        if is_first_measure and any(stats.deviation for stats in summaries):
            _draw_error_bars(panel, positions, summaries, style["color"])
            if spec.least:
                look |= {"linestyle": "" if has_names else ":", "marker": "x", "markersize": 7, "zorder": 3}
                least = [stats.least for stats in summaries]
                panel.plot(positions, least, label=f"{label}, least".removeprefix(", "), **look)


def _statistics_by_x(rows: list[Row], x_axis: str, measure: str) -> list[tuple[Any, Statistics]]:
    """Return each label of `x_axis` at which `measure` has values, with the statistics of those values."""
    found = []
    for (x,), repeats in grouped(rows, [x_axis]).items():
        stats = statistics(repeats, measure)
        if stats:
            found.append((x, stats))
    return found


def _nearly_equal(first: list[float], second: list[float]) -> bool:
    return len(first) == len(second) and all(math.isclose(a, b, rel_tol=0.02) for a, b in zip(first, second))


def _draw_error_bars(panel: Any, positions: list[Any], summaries: list[Statistics], color: Any) -> None:
    """Draw a bar of one standard deviation on either side of each mean.

    A bar never goes past the least or the greatest value. That also keeps it above 0, on a logarithmic axis.
    """
    lows = [max(stats.least, stats.mean - (stats.deviation or 0)) for stats in summaries]
    highs = [min(stats.greatest, stats.mean + (stats.deviation or 0)) for stats in summaries]
    panel.vlines(positions, lows, highs, color=color, linewidth=1, alpha=0.7)


def _set_up_axes(panel: Any, spec: Figure, rows: list[Row], xs: list[Any]) -> None:
    """Set the scales, ticks and labels of a panel whose lines have been drawn."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    has_names = any(isinstance(x, str) for x in xs)
    # A tick that should be 0 can be off by a rounding error. It is written as 0.
    tiny = 0 if "y" in spec.log else 1e-12 * max(map(abs, panel.get_ylim()))
    tick_format = FuncFormatter(lambda value, _: f"{0 if 0 < abs(value) < tiny else value:,.10g}")
    positions = list(range(len(xs))) if has_names else xs
    if "x" in spec.log and not has_names and min(xs, default=1) > 0:
        panel.set_xscale("log")
    if "y" in spec.log and panel.dataLim.y1 > 0:
        panel.set_yscale("log")
        low, high = panel.get_ylim()
        if high > 3 * low:
            panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
            panel.yaxis.set_minor_formatter(NullFormatter())
        else:
            panel.yaxis.set_minor_formatter(tick_format)
    low, high = panel.dataLim.intervaly
    if 0 < high - low < 1e-9 * abs(high):  # The values differ only by rounding, which should not be magnified.
        panel.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))
    panel.yaxis.set_major_formatter(tick_format)
    if has_names:
        names = [safe_label(as_words(x), 24) for x in xs]
        slant = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 36 else {}
        panel.set_xticks(positions, names, **slant)
        panel.set_xlim(-0.5, len(xs) - 0.5)
    elif 0 < len(xs) <= _MOST_TICKS and (panel.get_xscale() == "log" or _is_evenly_spaced(xs)):
        panel.set_xticks(xs, [as_words(x) for x in xs])
        panel.set_xticks([], minor=True)
    if spec.top:
        tops = [statistics((row for row in rows if row.get(spec.x) == x), spec.top) for x in xs]
        top_axis = panel.secondary_xaxis("top")
        top_axis.set_xticks(positions, [f"{top.mean:.2g}" if top else "" for top in tops])
        top_axis.set_xticks([], minor=True)
        top_axis.set_xlabel(MEASURES[spec.top], fontsize=9)
        top_axis.tick_params(labelsize=8)
    panel.tick_params(which="both", labelsize=8.5)
    panel.set_xlabel(safe_label(spec.x))
    captions = STAGE_MEASURES if spec.x == "stage" else MEASURES
    panel.set_ylabel(captions[spec.y[0]])


def _is_evenly_spaced(xs: list[Any]) -> bool:
    return len({round(b - a, 9) for a, b in pairwise(xs)}) <= 1
