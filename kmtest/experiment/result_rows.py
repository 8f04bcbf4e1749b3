"""Dumps into rows, and rows into statistics."""

from __future__ import annotations

import csv
import io
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kmtest.engines import BRUTE
from kmtest.errors import printable
from kmtest.evaluation import figure_meanings
from kmtest.experiment.grid_plan import Cell
from kmtest.experiment.measures import FACTS, MEASURES
from kmtest.experiment.spec import DATA_AXES
from kmtest.files.writer import csv_text

Row = dict[str, Any]
_LATER_STAGE = re.compile(rb'\{"record": "stage", "search": \d+, "stage": (?![01],)').match
_RATIOS_TO_BRUTE = {
    "speedup": "seconds_per_stage_with_build",
    "pair_saving": "pairs_per_stage",
    "pair_saving_later": "pairs_later",
}
PROBLEM = " problem"  # In a row, this key is no column. Its value is the same wherever the points and k are.
_MOST_BOUNDED_DIM = 100
_ROUNDING = 1e-13  # one clustering, summed in another order
_COPIED = ("method", "engine", "k", "stages", "sse", "distortion", "pairs", "reclassified", "seconds", "build_seconds")


class Statistics(NamedTuple):
    mean: float
    deviation: float | None  # of a sample, so none for one value
    least: float
    greatest: float


def _records_in(dump: Path) -> list[dict[str, Any]]:
    """A dump's records. It can have millions of stages, so only stage 0, stage 1 and the last are parsed."""
    records, last_stage = [], None
    with open(dump, "rb") as file:
        for line in file:
            if _LATER_STAGE(line):
                last_stage = line
            else:
                records.append(json.loads(line))
    if last_stage:
        records.append(json.loads(last_stage))
    return records


def _one_number(figure: Any) -> Any:
    """Return a figure, or its mean if it has a value for each cluster."""
    if not isinstance(figure, list):
        return figure
    values = [value for value in figure if value is not None]
    return sum(values) / len(values) if values else None


def _node_bound(n: int, dim: int, k: int, isolation: float | None) -> float | None:
    """Return the expression of Kanungo et al.'s Theorem 1, with ε = 1/2 and with 1 for the constants it leaves open."""
    if not isolation or isolation < 1e-100 or dim > _MOST_BOUNDED_DIM:
        return None
    return k * (2 * math.sqrt(dim)) ** dim + 2**dim * k * math.log2(n) + 4 * dim * n / isolation / isolation


def read_row(cell: Cell, dump: Path) -> Row | None:
    """None if the dump is missing or damaged, so that the cell runs again."""
    try:
        records = _records_in(dump)
        last = {record["record"]: record for record in records}
        data, settings, result = last["data"], last["start"]["settings"], last["result"]
        if result["k"] < settings["k"] and settings["empty_clusters"] != "drop":  # a global method's, on the way
            return None
        stages = {record["stage"]: record for record in records if record["record"] == "stage"}
        first = stages[1]["reclassified"] if 1 in stages else 0
        pairs = result["pairs"]
        passes = result["stages"] + 1  # the start is evaluated too
        return {
            **{name: result[name] for name in (*_COPIED, "stop")},
            "engine_used": result["engine"],
            "threads": settings["threads"],
            "n": data["n"],
            "dim": data["dim"],
            "isolation": data.get("isolation"),
            **{name: _one_number(result.get(name)) for name in figure_meanings()},
            "reclassified_later": None if result["reclassified"] is None else result["reclassified"] - (first or 0),
            "pairs_per_stage": None if pairs is None else pairs / passes,
            "pairs_later": None if pairs is None else pairs - stages[0]["pairs"],
            "last_distortion": last["stage"]["distortion"],
            "nodes_per_stage": None if result.get("nodes") is None else result["nodes"] / passes,
            "last_nodes": last["stage"].get("nodes"),
            "node_bound": _node_bound(data["n"], data["dim"], settings["k"], data.get("isolation")),
            PROBLEM: (cell.problem, settings["k"]),
            "seconds_per_stage": result["seconds"] / passes,
            "seconds_per_stage_with_build": (result["seconds"] + result["build_seconds"]) / passes,
            "repeat": cell.repeat,
            "cell": cell.name,
            **cell.labels,
        }
    except (OSError, ValueError, KeyError, TypeError):
        return None


def compare_with_brute(cells: Sequence[Cell], rows: dict[str, Row]) -> None:
    """Fill in `speedup` and the savings, where a cell differs from another only in that one's engine `brute`."""

    def rest(cell: Cell) -> tuple[Any, ...]:
        return cell.repeat, *(cell.labels | {"engine": None}).items()

    done = [cell for cell in cells if cell.name in rows]
    brute = {rest(cell): rows[cell.name] for cell in done if cell.labels.get("engine") == BRUTE.name}
    for cell in done:
        if other := brute.get(rest(cell)):
            row = rows[cell.name]
            for ratio, measure in _RATIOS_TO_BRUTE.items():
                row[ratio] = other[measure] / row[measure] if row[measure] and other[measure] else None


def fill_in_excess(
    rows: Sequence[Row], best_known: Mapping[tuple[str, int], float], note: Callable[[str], None]
) -> None:
    """Set each SSE beside the best known one for its data and k, or else beside the lowest of its problem."""

    def names_of(row: Row) -> list[tuple[str, int]]:
        return [(str(row.get(axis)), row[PROBLEM][1]) for axis in DATA_AXES]

    problems: dict[tuple[str, int], set[Any]] = {name: set() for name in best_known}
    for row in rows:
        for name in problems.keys() & names_of(row):
            problems[name].add(row[PROBLEM])
    for data, k in (name for name, some in problems.items() if len(some) > 1):
        note(f"note: best_known is not used for '{printable(data)}' at k = {k}, as its cells solve several problems")
    usable = {name: sse for name, sse in best_known.items() if len(problems[name]) == 1}
    for some in grouped(rows, [PROBLEM]).values():
        lowest = min(row["sse"] for row in some)
        for row in some:
            best = next((usable[name] for name in names_of(row) if name in usable), lowest)
            if "excess" in row:  # An axis has that name.
                continue
            if best > 0:
                excess = row["sse"] / best - 1
                row["excess"] = excess if abs(excess) > _ROUNDING else 0.0
            else:
                row["excess"] = 0.0 if row["sse"] == best else None


def share_lower_bounds(rows: Sequence[Row]) -> None:
    """Give each row the best bound that any cell has proven for its problem."""
    for some in grouped(rows, [PROBLEM]).values():
        bound = max((row["lower_bound"] for row in some if isinstance(row["lower_bound"], float)), default=0.0)
        for row in some if bound else ():
            if not isinstance(row["lower_bound"], str) and not isinstance(row["proven_within"], str):  # No axis' label.
                row |= {"lower_bound": bound, "proven_within": row["sse"] / bound - 1}


def grouped(rows: Iterable[Row], axes: Iterable[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    names = list(axes)
    for row in rows:
        groups.setdefault(tuple(row.get(name) for name in names), []).append(row)
    return groups


def statistics(rows: Iterable[Row], measure: str) -> Statistics | None:
    values = [row[measure] for row in rows if isinstance(row.get(measure), (int, float))]
    if not values:
        return None
    least, count = min(values), len(values)
    mean = least + math.fsum((value - least) / count for value in values)  # exact when all are alike
    deviation = math.hypot(*(value - mean for value in values)) / math.sqrt(count - 1) if count > 1 else None
    if deviation and deviation < _ROUNDING * abs(mean):
        deviation = 0.0
    return Statistics(mean, deviation, least, max(values))


def csv_table(lines: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([csv_text(cell) if isinstance(cell, str) else cell for cell in line] for line in lines)
    return text.getvalue()


def results_csv(rows: Sequence[Row], axes: Sequence[str]) -> str:
    columns = list(dict.fromkeys([*axes, *FACTS, *MEASURES, "cell"]))
    return csv_table([columns, *(map(row.get, columns) for row in rows)])


def summary_csv(rows: Sequence[Row], axes: Sequence[str]) -> str:
    lines: list[list[Any]] = [[*axes, "measure", "searches", *Statistics._fields]]
    for labels, some in grouped(rows, axes).items():
        lines += [[*labels, name, len(some), *found] for name in MEASURES if (found := statistics(some, name))]
    return csv_table(lines)
