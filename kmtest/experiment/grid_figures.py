"""An experiment's figures, drawn."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from kmtest.errors import InputError
from kmtest.experiment.anytime_panel import MOST_REPEATS, draw_courses, read_course
from kmtest.experiment.directive_values import as_words
from kmtest.experiment.figure_layout import MOST_LINES, arranged
from kmtest.experiment.measures import MEASURES, STAGE_MEASURES
from kmtest.experiment.result_rows import Row, grouped, statistics
from kmtest.experiment.spec import Figure
from kmtest.output.dump import dump_records
from kmtest.output.plots.figure_files import distinct_colors, new_figure, plain

_MOST_UNASKED_PANELS = 12
_ALIKE = 0.004  # of a panel's height: lines this close hide each other
_MARKERS = "os^Dv<>Ph*pX"
_STYLES = ("-", "--", ":", "-.")
_MOST_TICKS = 15
_SELF_EVIDENT = ("part", "data", "run_kmeans", "engine")


def _caption(axes: Sequence[str], labels: Sequence[Any]) -> str:
    return ", ".join(
        plain(
            label
            if isinstance(label, str) and (axis in _SELF_EVIDENT or " " in label or axis == "method")
            else f"{axis} {as_words(label)}"
        )
        for axis, label in zip(axes, labels)
        if label is not None
    )


def draw_figure(spec: Figure, rows: Sequence[Row], axes: Sequence[str], dump_of: Callable[[Row], Path]) -> Any:
    """None if there is nothing to draw."""
    rows = [row for row in rows if spec.follows_stages or row.get(spec.y[0]) is not None]
    rows, panels, line_axes, keys = layout = arranged(spec, rows, axes)
    if not rows:
        return None
    title = plain(spec.title, 110)
    if spec.x == "seconds" and not spec.node and len(panels) > _MOST_UNASKED_PANELS:
        step = -(-len(panels) // _MOST_UNASKED_PANELS)
        rows = [row for some in list(panels.values())[::step] for row in some]
        title += f" ({-(-len(panels) // step)} of {len(panels)} problems)"
        rows, panels, line_axes, keys = layout = arranged(spec, rows, axes)
    if spec.x == "seconds" and not spec.node and len(keys) > MOST_LINES:
        title += f" (the first {MOST_LINES} of {len(keys)} lines)"
        rows = [row for some in list(grouped(rows, line_axes).values())[:MOST_LINES] for row in some]
        rows, panels, line_axes, keys = layout = arranged(spec, rows, axes)
    if layout.excess:
        raise InputError(f"it {layout.excess}")
    columns = len(grouped(rows, spec.panels[-1:])) if len(spec.panels) > 1 else len(panels)
    columns = columns if columns <= 3 else 2 if len(panels) == 4 else 3
    depth = math.ceil(len(panels) / columns)
    size = (7.0, 4.6) if len(panels) == 1 else (4.3 * columns, 3.3 * depth + 0.9)
    figure, grid = new_figure(depth, columns, size, squeeze=False)
    colors = distinct_colors(len(keys))
    for panel, (labels, some) in zip(grid.flat, panels.items()):
        lines = [(keys.index(key), _caption(line_axes, key), line) for key, line in grouped(some, line_axes).items()]
        _draw_panel(panel, spec, lines, colors, dump_of)
        panel.set_title(_caption(spec.panels, labels), fontsize=10)
    for unused in grid.flat[len(panels) :]:
        unused.remove()
    legend = {name: handle for panel in figure.axes for handle, name in zip(*panel.get_legend_handles_labels())}
    if legend:
        across = max(1, min(len(legend), int(size[0] / (0.7 + 0.07 * max(map(len, legend))))))
        box = figure.legend(
            legend.values(), legend, loc="outside lower center", ncols=across, frameon=False, fontsize=9
        )
        for key in box.get_lines():
            key.set(linewidth=1.3, markersize=min(key.get_markersize(), 6))
    figure.suptitle(title, fontsize=12)
    return figure


def _draw_panel(
    panel: Any, spec: Figure, lines: list[tuple[int, str, list[Row]]], colors: Any, dump_of: Callable[[Row], Path]
) -> None:
    """Each line has its number in the figure, its name and its rows."""
    rows, timed = [row for *_, line in lines for row in line], []
    xs = [] if spec.follows_stages else list(dict.fromkeys(row[spec.x] for row in rows if spec.x in row))
    for number, name, line in lines:
        style, marker = {"color": colors[number], "linewidth": 1.3}, {"marker": _MARKERS[number % len(_MARKERS)]}
        if spec.x == "seconds":
            courses = [read_course(dump_of(row)) for row in line[:MOST_REPEATS]]
            timed.append((courses, style | marker | {"label": name or plain(str(line[0]["method"]))}))
        elif spec.x == "stage":
            _draw_stages(panel, spec, dump_of(line[0]), name, style)
        else:
            _draw_line(panel, spec, line, xs, 0.5 * ((number + 0.5) / len(colors) - 0.5), name, style | marker)
    if timed:
        draw_courses(panel, timed)
    else:
        _frame(panel, spec, rows, xs)
        _show_hidden_lines(panel)


def _show_hidden_lines(panel: Any) -> None:
    """Lines that coincide become stripes: each is wider than those that lie on it."""
    import numpy as np

    low, high = panel.get_ylim()
    heights, close = panel.yaxis.get_transform().transform, []
    lines = [line for line in panel.lines if len(line.get_ydata())]
    with np.errstate(invalid="ignore"):
        reach = _ALIKE * np.ptp(heights(np.array([low, high])))
        for number, line in enumerate(lines):
            x, y = line.get_xdata(), heights(np.array(line.get_ydata(), float))
            close.append(
                sum(
                    np.array_equal(x, above.get_xdata())
                    and bool(np.abs(y - heights(np.array(above.get_ydata(), float))).max() <= reach)
                    for above in lines[number + 1 :]
                )
            )
    for line, count in zip(lines, close):
        more = count * min(2.4, 16 / max(close)) if count else 0
        line.set(linewidth=line.get_linewidth() + more, markersize=line.get_markersize() + 1.3 * more)


def _draw_stages(panel: Any, spec: Figure, dump: Path, name: str, style: dict[str, Any]) -> None:
    stages = [record for record in dump_records(dump) if record["record"] == "stage"]
    for number, y in enumerate(spec.y):
        label = name if len(spec.y) == 1 else f"{name} ({y})"
        panel.plot([stage[y] for stage in stages], _STYLES[number % 4], label=label, **style)


def _draw_line(
    panel: Any, spec: Figure, rows: list[Row], xs: list[Any], shift: float, name: str, style: dict[str, Any]
) -> None:
    by_name = any(isinstance(x, str) for x in xs)
    first: list[float] = []
    for number, y in enumerate(spec.y):
        found = [(x, stats) for (x,), some in grouped(rows, [spec.x]).items() if (stats := statistics(some, y))]
        further = MEASURES[y].removeprefix(f"{MEASURES[spec.y[0]]}, ")
        label = ", ".join(filter(None, [name, further * bool(number)]))
        if found and found[0][0] is None:  # a part without this axis: a level to compare with
            panel.axhline(found.pop(0)[1].mean, color=style["color"], linestyle="--", linewidth=1.3, label=label)
        points = sorted(((xs.index(x) + shift if by_name else x, s) for x, s in found), key=lambda point: point[0])
        at, means = [x for x, _ in points], [s.mean for _, s in points]
        if not points or (len(first) == len(means) and all(math.isclose(*p, rel_tol=0.02) for p in zip(first, means))):
            continue
        first = first or means
        look = style | {"linestyle": "" if by_name else _STYLES[number % 4], "markersize": 4.5}
        panel.plot(at, means, label=label, markerfacecolor="white" if number else None, **look)
        if not number and any(s.deviation for _, s in points):
            # A bar ends at the extremes, which also keeps it on a logarithmic axis.
            lows = [max(s.least, s.mean - (s.deviation or 0)) for _, s in points]
            highs = [min(s.greatest, s.mean + (s.deviation or 0)) for _, s in points]
            panel.vlines(at, lows, highs, color=style["color"], linewidth=1, alpha=0.7)
            if spec.least:
                look |= {"linestyle": "" if by_name else ":", "marker": "x", "markersize": 7, "zorder": 3}
                panel.plot(at, [s.least for _, s in points], label=f"{label}, least".removeprefix(", "), **look)


def _frame(panel: Any, spec: Figure, rows: list[Row], xs: list[Any]) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    by_name = any(isinstance(x, str) for x in xs)
    tiny = 0 if "y" in spec.log else 1e-12 * max(map(abs, panel.get_ylim()))
    ticks = FuncFormatter(lambda value, _: f"{0 if 0 < abs(value) < tiny else value:,.10g}")
    places = list(range(len(xs))) if by_name else xs
    if "x" in spec.log and not by_name and min(xs, default=1) > 0:
        panel.set_xscale("log")
    if "y" in spec.log and panel.dataLim.y1 > 0:
        panel.set_yscale("log")
        low, high = panel.get_ylim()
        if high > 3 * low:
            panel.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 1000 * low else (1,)))
            panel.yaxis.set_minor_formatter(NullFormatter())
        else:
            panel.yaxis.set_minor_formatter(ticks)
    low, high = panel.dataLim.intervaly
    if 0 < high - low < 1e-9 * abs(high):  # only rounding
        panel.set_ylim(high - 0.05 * abs(high), high + 0.05 * abs(high))
    panel.yaxis.set_major_formatter(ticks)
    if by_name:
        names = [plain(as_words(x), 24) for x in xs]
        slanted = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 36 else {}
        panel.set_xticks(places, names, **slanted)
        panel.set_xlim(-0.5, len(xs) - 0.5)
    elif 0 < len(xs) <= _MOST_TICKS and (panel.get_xscale() == "log" or _evenly_spaced(xs)):
        panel.set_xticks(xs, [as_words(x) for x in xs])
        panel.set_xticks([], minor=True)
    if spec.top:
        tops = [statistics((row for row in rows if row.get(spec.x) == x), spec.top) for x in xs]
        above = panel.secondary_xaxis("top")
        above.set_xticks(places, [f"{top.mean:.2g}" if top else "" for top in tops])
        above.set_xticks([], minor=True)
        above.set_xlabel(MEASURES[spec.top], fontsize=9)
        above.tick_params(labelsize=8)
    panel.tick_params(which="both", labelsize=8.5)
    panel.set_xlabel(plain(spec.x))
    panel.set_ylabel((STAGE_MEASURES if spec.x == "stage" else MEASURES)[spec.y[0]])


def _evenly_spaced(xs: list[Any]) -> bool:
    return len({round(b - a, 9) for a, b in pairwise(xs)}) <= 1
