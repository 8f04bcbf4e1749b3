"""Cost against time: the median of the repeats, in a band from the least to the greatest."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kmtest.output.dump import dump_records

MOST_REPEATS = 20  # whose dumps are read
_SAMPLES = 300
_EARLIEST = 1e-6  # seconds


class Course(NamedTuple):
    """The lowest distortion at the end of each stage. The last entry is the result, which may be higher."""

    seconds: np.ndarray
    costs: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        return np.append(self.costs[0], self.costs)[np.searchsorted(self.seconds, times, "right")]


def read_course(dump: Path) -> Course:
    steps, result = [], {}
    for record in dump_records(dump):
        if record["record"] == "stage":
            steps.append((record["seconds"], record["best"]))
        elif record["record"] == "result":
            result = record
    seconds, costs = np.array([*steps, (result["seconds"], result["distortion"])]).T
    return Course(np.maximum(seconds + result["build_seconds"], _EARLIEST), costs)


def _median(courses: list[Course], place: int) -> list[float]:
    """The seconds and the cost."""
    return np.median([(course.seconds[place], course.costs[place]) for course in courses], axis=0).tolist()


def draw_courses(panel: Any, lines: Sequence[tuple[list[Course], dict[str, Any]]]) -> None:
    """Each line's repeats, and its style."""
    every = [course for courses, _ in lines for course in courses]
    first, last = min(_median(courses, 0)[0] for courses, _ in lines), max(course.seconds[-1] for course in every)
    times = np.geomspace(first, 1.3 * last, _SAMPLES)
    for number, (courses, style) in enumerate(lines):
        begin, (end, final) = _median(courses, 0)[0], _median(courses, -1)
        own = np.sort(np.append(times[times > begin], [begin, end]))
        costs = np.array([course.at(own) for course in courses])
        middle, running = np.where(own < end, np.median(costs, axis=0), final), own <= end
        panel.fill_between(
            own, costs.min(axis=0), costs.max(axis=0), step="post", color=style["color"], alpha=0.15, lw=0
        )
        # Every line has a marker of its own size, so that none can hide another.
        ending = {"markevery": [int(running.sum()) - 1], "markerfacecolor": "none", "markersize": 6 + number % 4}
        panel.plot(own[running], middle[running], drawstyle="steps-post", **style | ending | {"linewidth": 1.6})
        panel.plot(own[own >= end], middle[own >= end], ":", drawstyle="steps-post", color=style["color"], linewidth=1)
    _frame(panel, every, max(_median(courses, -1)[1] for courses, _ in lines), first, times[-1])


def _frame(panel: Any, courses: list[Course], worst: float, first: float, last: float) -> None:
    """Methods differ near their ends, so the first steep drop may leave the frame."""
    low, high = min(course.costs.min() for course in courses), max(course.costs.max() for course in courses)
    span = min(high - low, max(2 * (worst - low), 0.1 * low)) or 0.1 * abs(low) or 1
    panel.set(xscale="log", xlim=(first / 1.2, last), ylim=(low - 0.06 * span, low + 1.06 * span))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter("{x:g}" if last < 4 * first else "")
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.tick_params(which="both", labelsize=8.5)
    panel.set(xlabel="seconds", ylabel="best average distortion")
