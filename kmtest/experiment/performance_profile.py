"""Draws the performance profile of Dolan and Moré, "Benchmarking optimization software with performance profiles"."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kmtest.experiment.comparison import CRITERIA, TIE, rival_name
from kmtest.experiment.figure_layout import MOST_LINES
from kmtest.experiment.result_rows import PROBLEM, Row, grouped
from kmtest.experiment.spec import Part
from kmtest.output.plots.figure_files import distinct_colors, new_figure, safe_label

_DASHES = ("-", "--", "-.", ":")  # Lines that coincide can still be told apart, in print too.


def ratios_to_best(part: Part, rows: Sequence[Row], measure: str) -> dict[tuple[Any, ...], list[float]]:
    """Return each rival's values over the best rival's, sorted: one for each repeat of each problem."""
    ratios: dict[tuple[Any, ...], list[float]] = {labels: [] for labels in grouped(rows, part.rival_axes)}
    for rivals in grouped(rows, [PROBLEM, "repeat"]).values():
        best = min(map(CRITERIA[measure], rivals))
        for row in rivals:
            value = CRITERIA[measure](row)
            ratio = value / best if best > 0 else math.inf
            ratios[tuple(map(row.get, part.rival_axes))].append(1.0 if value <= best * (1 + TIE) else ratio)
    return {labels: sorted(some) for labels, some in ratios.items()}


def profile_figure(part: Part, rows: Sequence[Row], title: str) -> Any:
    """Return the figure for cost and for time, or None if the part has fewer than two rivals, or too many."""
    rows = [row for row in rows if row["part"] == part.name]
    count = len(grouped(rows, part.rival_axes))
    if not 1 < count <= MOST_LINES:
        return None
    figure, panels = new_figure(1, 2, (9.0, 3.8 + 0.22 * math.ceil(count / 3)), sharey=True)
    for panel, measure in zip(panels, CRITERIA):
        ratios = ratios_to_best(part, rows, measure)
        end = 1 + 1.1 * max(max(ratio - 1 for some in ratios.values() for ratio in [*some, 1.001] if ratio < 1e100), 0)
        for number, ((labels, some), color) in enumerate(zip(ratios.items(), distinct_colors(count))):
            places = np.array([1.0, *(ratio for ratio in some if ratio < end), end])
            shares = np.searchsorted(some, places, "right") / len(some)
            style = {"color": color, "linestyle": _DASHES[number % len(_DASHES)]}
            x = 100 * (places - 1) if measure == "sse" else places
            panel.step(x, shares, where="post", label=safe_label(rival_name(part, labels), 40), **style)
        if measure == "sse":
            panel.set_xscale("symlog", linthresh=0.1)
            panel.set(xlabel="cost within this % of the lowest", ylabel="share of the searches", ylim=(0, 1.03))
        else:
            panel.set_xscale("log", base=2)
            panel.set_xlabel("time within this factor of the quickest")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.set_xlim(x[0], x[-1])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(safe_label(title, 110), fontsize=12)
    return figure
