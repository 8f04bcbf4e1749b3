"""Draws one panel of cost against time.

Each line is the median of the repeats. The band around it reaches from the lowest repeat to the highest.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kmtest.output.dump import dump_records

MOST_REPEATS = 20  # the dumps of at most this many repeats are read for one line
_TIME_SAMPLES = 300  # how many points in time a line is evaluated at
_EARLIEST_SECONDS = 1e-6  # the time axis is logarithmic, so it cannot show 0
_FIRST, _LAST = 0, -1


class CostCurve(NamedTuple):
    """The lowest distortion that one search had found at the end of each stage.

    The last entry is the result of the search, which may be higher than the entry before it.
    """

    seconds: np.ndarray
    costs: np.ndarray

    def costs_at(self, times: np.ndarray) -> np.ndarray:
        """Return the cost at each time. Times before the first stage get the cost of the first stage."""
        return np.append(self.costs[0], self.costs)[np.searchsorted(self.seconds, times, "right")]


def read_cost_curve(dump: Path) -> CostCurve:
    """Read the curve of a cell from its dump. The times include the time to build the engine."""
    steps = []
    result = {}
    for record in dump_records(dump):
        if record["record"] == "stage":
            steps.append((record["seconds"], record["best"]))
        elif record["record"] == "result":
            result = record
    seconds, costs = np.array([*steps, (result["seconds"], result["distortion"])]).T
    return CostCurve(np.maximum(seconds + result["build_seconds"], _EARLIEST_SECONDS), costs)


def _median_entry(curves: list[CostCurve], index: int) -> list[float]:
    """Return the median seconds and the median cost of the curves' entries at `index`."""
    return np.median([(curve.seconds[index], curve.costs[index]) for curve in curves], axis=0).tolist()


def draw_cost_curves(panel: Any, lines: Sequence[tuple[list[CostCurve], dict[str, Any]]]) -> None:
    """Draw the lines on a panel. Each line is given as the curves of its repeats and a matplotlib style."""
    all_curves = [curve for curves, _ in lines for curve in curves]
    first_time = min(_median_entry(curves, _FIRST)[0] for curves, _ in lines)
    last_time = max(curve.seconds[-1] for curve in all_curves)
    times = np.geomspace(first_time, 1.3 * last_time, _TIME_SAMPLES)
    for number, (curves, style) in enumerate(lines):
        # The markers differ in size from line to line, so that one cannot hide another.
        _draw_line(panel, curves, times, style, marker_size=6 + number % 4)
    worst_result = max(_median_entry(curves, _LAST)[1] for curves, _ in lines)
    _set_up_axes(panel, all_curves, worst_result, first_time, times[-1])


def _draw_line(
    panel: Any, curves: list[CostCurve], all_times: np.ndarray, style: dict[str, Any], marker_size: int
) -> None:
    """Draw the band and the median of one line. The median is dotted after the search has ended."""
    begin = _median_entry(curves, _FIRST)[0]
    end, final_cost = _median_entry(curves, _LAST)
    times = np.sort(np.append(all_times[all_times > begin], [begin, end]))
    costs = np.array([curve.costs_at(times) for curve in curves])
    medians = np.where(times < end, np.median(costs, axis=0), final_cost)
    running, ended = times <= end, times >= end
    color = style["color"]
    panel.fill_between(times, costs.min(axis=0), costs.max(axis=0), step="post", color=color, alpha=0.15, lw=0)
    end_marker = {"markevery": [int(running.sum()) - 1], "markerfacecolor": "none", "markersize": marker_size}
    panel.plot(times[running], medians[running], drawstyle="steps-post", **style | end_marker | {"linewidth": 1.6})
    panel.plot(times[ended], medians[ended], ":", drawstyle="steps-post", color=color, linewidth=1)


def _set_up_axes(panel: Any, curves: list[CostCurve], worst_result: float, first_time: float, last_time: float) -> None:
    """Set the limits and labels of the axes.

    Methods differ mostly near their ends, so the y axis zooms in on those and may cut off the first steep drop.
    """
    low = min(curve.costs.min() for curve in curves)
    high = max(curve.costs.max() for curve in curves)
    span = min(high - low, max(2 * (worst_result - low), 0.1 * low))
    if not span:
        span = 0.1 * abs(low) or 1
    panel.set(xscale="log", xlim=(first_time / 1.2, last_time), ylim=(low - 0.06 * span, low + 1.06 * span))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter("{x:g}" if last_time < 4 * first_time else "")
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.tick_params(which="both", labelsize=8.5)
    panel.set(xlabel="seconds", ylabel="best average distortion")
