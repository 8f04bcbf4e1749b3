"""Results for a person to read: plain text that fits the terminal, however wide the data and however large k."""

from __future__ import annotations

import math
import shutil
from collections.abc import Sequence

import numpy as np
from rich.cells import cell_len, set_cell_size

from kmtest.data.codings import NUMBER, Coding
from kmtest.data.metrics import COSINE
from kmtest.data.points import Points
from kmtest.errors import printable, printable_names
from kmtest.output.cluster_profiles import is_thin
from kmtest.output.descriptions import Description
from kmtest.output.evidence_text import described_figures, range_sentences, range_table
from kmtest.output.limits_text import amount, limits_of_each_cluster, rule_lines, shown_loads
from kmtest.output.own_terms import mean_text
from kmtest.search.events import Figures, Result

MOST_ROWS = 40
_LONGEST_NAME, _MOST_HEAVIEST = 24, 6
_MOST_THIN_MEANS = 6
_BETWEEN_COLUMNS = "  "
_STOPS = {
    "converged": "converged",
    "finished": "finished",
    "effort": "effort spent",
    "stage_limit": "stopped at the stage limit",
    "time_limit": "stopped at the time limit",
    "interrupted": "interrupted: the best so far",
}


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" or "2,000 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def column_names(names: Sequence[str] | None, dim: int) -> list[str]:
    return list(names) if names else [f"column {number}" for number in range(1, dim + 1)]


def data_line(name: str, data: Points, standardized: bool, columns: int | None = None) -> str:
    """Return the line that says what was clustered. The number of `columns` may differ from that of coordinates."""
    parts = [counted(data.n, "point"), counted(columns or data.dim, "column")]
    if columns not in (None, data.dim):
        parts[-1] += f" as {counted(data.dim, 'coordinate')}"
    if data.is_weighted:
        parts.append(f"total weight {data.total_weight:,.10g}")
    if standardized:
        parts.append("standardized")
    return f"{name}: {', '.join(parts)}"


def search_line(result: Result) -> str:
    """Return the line that says how a result was found."""
    return (
        f"{result.method} on engine {result.engine}, {counted(result.stages, 'stage')}, "
        f"{result.seconds + result.build_seconds:.2f} s, {_STOPS.get(result.stop, result.stop)}"
    )


def _column_cells(values: np.ndarray) -> list[str]:
    """Format one column's values to the same decimals: enough to tell them apart, even far from 0."""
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
    """Return how many of a table's columns fit."""
    return int((np.cumsum(np.add(_widths(rows), len(_BETWEEN_COLUMNS))) <= width + len(_BETWEEN_COLUMNS)).sum())


def _aligned(rows: Sequence[Sequence[str]], labelled: bool = False) -> list[str]:
    """Return a table's lines. Cells are flush right, except in the first column of a `labelled` table."""
    widths = _widths(rows)

    def padded(place: int, cell: str) -> str:
        padding = " " * (widths[place] - cell_len(cell))
        return cell + padding if labelled and not place else padding + cell

    return [_BETWEEN_COLUMNS.join(padded(place, cell) for place, cell in enumerate(row)).rstrip() for row in rows]


def _heaviest_lines(centers: np.ndarray, columns: list[list[str]], k: int, width: int) -> list[str]:
    """List each center's largest coordinates. Centers of text are mostly 0, so their first columns say nothing."""
    heaviest = [np.argsort(-np.abs(center), kind="stable")[:_MOST_HEAVIEST] for center in centers]
    cells = [
        [f"{axis + 1}: {center[axis]:.3g}" if center[axis] else "" for axis in axes]
        for center, axes in zip(centers, heaviest)
    ]
    rows = list(zip(*columns, *([f"heaviest {rank}", *column] for rank, column in enumerate(zip(*cells), 1))))
    kept = max(_fitting(rows, width), len(columns) + 1)
    more = f"{counted(k - len(centers), 'more cluster')} and " if k > len(centers) else ""
    last = f"... as column (from 1): value; --centers FILE writes {more}all {centers.shape[1]:,} columns"
    return [*_aligned([row[:kept] for row in rows]), last]


def _largest_clusters(result: Result) -> np.ndarray:
    """Return the numbers of the clusters that a summary has room for, in order."""
    if result.sizes is None:
        return np.arange(min(result.k, MOST_ROWS))
    return np.sort(np.argsort(-result.sizes, kind="stable")[:MOST_ROWS])


def _cut_to(line: str, width: int) -> str:
    return line if cell_len(line) <= width else set_cell_size(line, max(width - 3, 1)) + "..."


def described_lines(result: Result, descriptions: Sequence[Description], width: int | None = None) -> list[str]:
    """Return the table of clusters without their coordinates, and with any words and texts that describe them."""
    width = width or shutil.get_terminal_size((120, 24)).columns
    shown, sizes, loads = _largest_clusters(result), result.sizes, shown_loads(result)
    columns = [["cluster", *map(str, shown)]]
    if sizes is not None:
        columns.append(["size", *(f"{size:,}" for size in sizes[shown])])
    if loads is not None:
        columns.append(["load", *map(amount, loads[shown])])
    header, *starts = _aligned(list(zip(*columns)))
    lines = [f"{header}  words" if descriptions else header]
    for number, start in zip(shown.tolist(), starts):
        words, texts = descriptions[number] if descriptions else ([], [])
        lines.append(f"{start}  {', '.join(map(printable, words))}".rstrip())
        lines += [f"{' ' * len(start)}  > {printable(text, width)}" for text in texts]
    if result.k > len(shown):
        lines.append(f"... and {counted(result.k - len(shown), 'smaller cluster')}; --json gives all")
    return [_cut_to(line, width) for line in lines]


def _center_lines(result: Result, names: Sequence[str] | None, width: int) -> list[str]:
    """Return the table of centers: a row for each cluster, or a column for each if that shows more."""
    k, dim = result.centers.shape
    sizes = result.sizes
    shown = _largest_clusters(result)
    columns = [["cluster", *map(str, shown)]]
    if sizes is not None:
        columns.append(["size", *(f"{size:,}" for size in sizes[shown])])
    loads, limits = shown_loads(result), limits_of_each_cluster(result)
    if loads is not None:
        columns.append(["load", *map(amount, loads[shown])])
    if limits:
        columns.append(["limits", *(limits[number] for number in shown)])
    lead = len(columns)
    if dim > MOST_ROWS and not names and 2 * np.count_nonzero(result.centers[shown]) < len(shown) * dim:
        return _heaviest_lines(result.centers[shown], columns, k, width)
    codings = [Coding()] * dim if result.model is None else result.model.known.coordinate_codings()
    for axis, name in enumerate(printable_names(column_names(names, min(dim, MOST_ROWS))[:MOST_ROWS], _LONGEST_NAME)):
        values, coding = result.centers[shown, axis], codings[axis]
        cells = (
            _column_cells(values) if coding.kind == NUMBER else [mean_text(value, coding) for value in values.tolist()]
        )
        columns.append([name, *cells])
    rows = list(zip(*columns))
    kept = max(_fitting(rows, width), lead + 1)
    if kept < len(columns) and _fitting(columns, width) == len(rows):
        lines = _aligned(columns, labelled=True)
        kept = len(columns)
    else:
        lines = _aligned([row[:kept] for row in rows])
    left_out = []
    if k > len(shown):
        left_out.append(counted(k - len(shown), "more cluster"))
        if sizes is not None:
            rest = np.delete(sizes, shown)
            left_out[0] += f" (sizes {rest.min():,} to {rest.max():,})"
    if dim > kept - lead:
        left_out.append(counted(dim - kept + lead, "more column"))
    if left_out:
        lines.append(f"... and {' and '.join(left_out)}; --centers FILE writes all")
    return lines


def result_lines(
    result: Result,
    names: Sequence[str] | None,
    standardized: bool,
    width: int | None = None,
    descriptions: Sequence[Description] | None = None,
) -> list[str]:
    """Return the lines that describe a result. With `descriptions`, even empty ones, its centers are not listed."""
    width = width or shutil.get_terminal_size((120, 24)).columns
    units = ""
    if result.metric == COSINE:
        units += ", of the rows at length 1"
    if standardized:
        units += ", in standardized units; centers are in the original ones"
    elif result.model is not None and result.model.preparation.transforms:
        steps = {"log": "with logarithms", "geo": "in km²"}
        units += "".join(
            f", {steps.get(each.name, f'after {each.name}')}" for each in result.model.preparation.transforms
        )
    return [
        *(
            _center_lines(result, names, width)
            if descriptions is None
            else described_lines(result, descriptions, width)
        ),
        "",
        f"distortion  {result.distortion:.6g} (mean squared distance{units})",
        f"sse         {result.sse:.6g}",
        *(f"{name:<12}{text}" for name, text in rule_lines(result).items()),
        f"search      {search_line(result)}",
        *([f"strategy    {result.strategy}"] if result.strategy else []),
    ]


def thin_mean_lines(result: Result, names: Sequence[str] | None, counts: np.ndarray) -> list[str]:
    """Name the means that rest on few of their cluster's rows. `counts` are the values behind each."""
    assert result.sizes is not None
    shown = printable_names(column_names(names, counts.shape[1]))
    lines = []
    for number, (values, size) in enumerate(zip(counts.tolist(), result.sizes.tolist())):
        for name, count in zip(shown, values):
            if is_thin(count, size):
                basis = f"{counted(count, 'value')} of its {counted(size, 'row')}"
                lines.append(f"In cluster {number}, the mean of '{name}' rests on {basis}.")
    if len(lines) > _MOST_THIN_MEANS:
        lines[_MOST_THIN_MEANS:] = [f"... and {counted(len(lines) - _MOST_THIN_MEANS, 'more mean')} on few values."]
    return lines


def figure_lines(figures: Figures) -> list[str]:
    return [f"{name:<11} {text}" for name, text in described_figures(figures).items()]


def range_lines(results: Sequence[Result], chosen: int, sample: int | None) -> list[str]:
    """Return the table of a range of k and the suggestion. `sample` is the size of the silhouettes' sample, if any."""
    return [*_aligned(range_table(results, chosen)), "", *range_sentences(results, chosen, sample)]
