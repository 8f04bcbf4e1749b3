"""Results for a person to read: plain text that fits the terminal, however wide the data and however large k."""

from __future__ import annotations

import math
import shutil
from collections.abc import Sequence

import numpy as np
from rich.cells import cell_len

from kmtest.data.metrics import COSINE
from kmtest.data.points import Points
from kmtest.errors import told_apart
from kmtest.output.cluster_profiles import is_thin
from kmtest.search.events import Result

MOST_ROWS = 40
_LONGEST_NAME, _MOST_HEAVIEST = 24, 6
_MOST_THIN_MEANS = 6
_GAP = "  "
_WEAK_SILHOUETTE = 0.25
_STOPS = {
    "converged": "converged",
    "finished": "finished",
    "effort": "effort spent",
    "stage_limit": "stopped at the stage limit",
    "time_limit": "stopped at the time limit",
    "interrupted": "interrupted: the best so far",
}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def column_names(names: Sequence[str] | None, dim: int) -> list[str]:
    return list(names) if names else [f"column {number}" for number in range(1, dim + 1)]


def data_line(name: str, data: Points, standardized: bool) -> str:
    weighted = f", total weight {data.total_weight:,.10g}" * data.is_weighted
    return (
        f"{name}: {counted(data.n, 'point')}, {counted(data.dim, 'column')}{weighted}{', standardized' * standardized}"
    )


def search_line(result: Result) -> str:
    return (
        f"{result.method} on engine {result.engine}, {counted(result.stages, 'stage')}, "
        f"{result.seconds + result.build_seconds:.2f} s, {_STOPS.get(result.stop, result.stop)}"
    )


def _figures(values: np.ndarray) -> list[str]:
    """One column's values to the same decimals: enough to tell them apart, even far from 0."""
    magnitude = float(np.abs(values).max())
    if not magnitude:
        return ["0"] * len(values)
    before_point = math.floor(math.log10(magnitude)) + 1
    spread = max(float(np.ptp(values)) or magnitude, 1e-300)
    digits = min(before_point + 3 - math.floor(math.log10(min(spread, magnitude))), 13)
    if not -4 < before_point < 14:
        return [f"{value:.{min(max(digits, 4), 13)}g}" for value in values]
    cells = [f"{value:.{max(digits - before_point, min(2, 13 - before_point))}f}" for value in values]
    while all("." in cell and cell.endswith(("0", ".")) for cell in cells):
        cells = [cell[:-1] for cell in cells]
    return [cell if float(cell) else cell.lstrip("-") for cell in cells]


def _widths(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(cell_len, column)) for column in zip(*rows)]


def _fitting(rows: Sequence[Sequence[str]], width: int) -> int:
    """How many of a table's columns fit."""
    return int((np.cumsum(np.add(_widths(rows), len(_GAP))) <= width + len(_GAP)).sum())


def _aligned(rows: Sequence[Sequence[str]], labelled: bool = False) -> list[str]:
    """Cells are flush right, but for the first column of a `labelled` table."""
    widths = _widths(rows)

    def padded(place: int, cell: str) -> str:
        padding = " " * (widths[place] - cell_len(cell))
        return cell + padding if labelled and not place else padding + cell

    return [_GAP.join(padded(place, cell) for place, cell in enumerate(row)).rstrip() for row in rows]


def _heaviest_lines(centers: np.ndarray, columns: list[list[str]], k: int, width: int) -> list[str]:
    """For centers that are mostly 0, as those of text are: their first columns would say nothing."""
    heaviest = [np.argsort(-np.abs(center), kind="stable")[:_MOST_HEAVIEST] for center in centers]
    cells = [
        [f"{axis + 1}: {center[axis]:.3g}" if center[axis] else "" for axis in axes]
        for center, axes in zip(centers, heaviest)
    ]
    rows = list(zip(*columns, *([f"heaviest {rank}", *column] for rank, column in enumerate(zip(*cells), 1))))
    kept = max(_fitting(rows, width), len(columns) + 1)
    more = f"{counted(k - len(centers), 'more cluster')} and " * (k > len(centers))
    last = f"... as column (from 1): value; --centers FILE writes {more}all {centers.shape[1]:,} columns"
    return [*_aligned([row[:kept] for row in rows]), last]


def _center_lines(result: Result, names: Sequence[str] | None, width: int) -> list[str]:
    """A row for each cluster, or a column for each if that shows more."""
    k, dim = result.centers.shape
    sizes = result.sizes
    shown = np.arange(k) if sizes is None or k <= MOST_ROWS else np.sort(np.argsort(-sizes, kind="stable")[:MOST_ROWS])
    shown = shown[:MOST_ROWS]
    columns = [["cluster", *map(str, shown)]]
    if sizes is not None:
        columns.append(["size", *(f"{size:,}" for size in sizes[shown])])
    lead = len(columns)
    if dim > MOST_ROWS and not names and 2 * np.count_nonzero(result.centers[shown]) < len(shown) * dim:
        return _heaviest_lines(result.centers[shown], columns, k, width)
    for axis, name in enumerate(told_apart(column_names(names, min(dim, MOST_ROWS))[:MOST_ROWS], _LONGEST_NAME)):
        columns.append([name, *_figures(result.centers[shown, axis])])
    rows = list(zip(*columns))
    kept = max(_fitting(rows, width), lead + 1)
    if kept < len(columns) and _fitting(columns, width) == len(rows):
        lines, kept = _aligned(columns, labelled=True), len(columns)
    else:
        lines = _aligned([row[:kept] for row in rows])
    missing = []
    if k > len(shown):
        missing.append(counted(k - len(shown), "more cluster"))
        if sizes is not None:
            rest = np.delete(sizes, shown)
            missing[0] += f" (sizes {rest.min():,} to {rest.max():,})"
    if dim > kept - lead:
        missing.append(counted(dim - kept + lead, "more column"))
    return lines + [f"... and {' and '.join(missing)}; --centers FILE writes all"] * bool(missing)


def result_lines(
    result: Result, names: Sequence[str] | None, standardized: bool, width: int | None = None
) -> list[str]:
    """`result` has its centers in the original units."""
    units = ", in standardized units; centers are in the original ones" * standardized
    units = ", of the rows at length 1" * (result.metric == COSINE) + units
    return [
        *_center_lines(result, names, width or shutil.get_terminal_size((120, 24)).columns),
        "",
        f"distortion  {result.distortion:.6g} (mean squared distance{units})",
        f"sse         {result.sse:.6g}",
        f"search      {search_line(result)}",
    ]


def thin_mean_lines(result: Result, names: Sequence[str] | None, counts: np.ndarray) -> list[str]:
    """Name the means that rest on few of their cluster's rows. `counts` are the values behind each."""
    assert result.sizes is not None
    shown, lines = told_apart(column_names(names, counts.shape[1])), []
    for number, (values, size) in enumerate(zip(counts.tolist(), result.sizes.tolist())):
        for name, count in zip(shown, values):
            if is_thin(count, size):
                basis = f"{counted(count, 'value')} of its {counted(size, 'row')}"
                lines.append(f"In cluster {number}, the mean of '{name}' rests on {basis}.")
    if len(lines) > _MOST_THIN_MEANS:
        lines[_MOST_THIN_MEANS:] = [f"... and {counted(len(lines) - _MOST_THIN_MEANS, 'more mean')} on few values."]
    return lines


def agreement_lines(scores: dict[str, float | None]) -> list[str]:
    meanings = {"ari": "adjusted Rand index", "nmi": "normalised mutual information"}
    return [
        f"{name:<12}{'-' if score is None else f'{score:.4f}'} ({meanings[name]}; 1 is full agreement with the truth)"
        for name, score in scores.items()
    ]


def range_table(results: Sequence[Result], scores: Sequence[float | None], chosen: int) -> list[list[str]]:
    rows = [["k", "sse", "distortion", "silhouette", "seconds", ""]]
    for place, (result, score) in enumerate(zip(results, scores)):
        figures = [f"{result.sse:.6g}", f"{result.distortion:.6g}", "-" if score is None else f"{score:.3f}"]
        cut_short = result.stop not in ("converged", "finished", "effort")
        remarks = ["suggested"] * (place == chosen) + [result.stop.replace("_", " ")] * cut_short
        rows.append([str(result.k), *figures, f"{result.seconds:.2f}", ", ".join(remarks)])
    return rows


def range_lines(
    results: Sequence[Result], scores: Sequence[float | None], chosen: int, sample: int | None
) -> list[str]:
    """`sample` is the number of points behind the silhouettes, unless that is all of them."""
    lines, best = _aligned(range_table(results, scores, chosen)), scores[chosen]
    if best is None:
        return [*lines, "", f"Suggested k = {results[chosen].k}: no k gave two clusters to compare."]
    sampled = f" on a sample of {sample:,} points" if sample else ""
    lines += ["", f"Suggested k = {results[chosen].k}: it has the highest silhouette{sampled}."]
    if results[chosen].metric == COSINE:
        lines.append("The silhouettes take Euclidean distances between the rows at length 1, not cosine distances.")
    if best < _WEAK_SILHOUETTE:
        lines.append("Even that is low: the data show no distinct clusters at these k.")
    elif chosen == len(results) - 1:
        lines.append("It is the largest k tried, so a larger one may do better.")
    return lines
