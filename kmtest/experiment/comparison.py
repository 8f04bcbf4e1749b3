"""Sets the rivals of an experiment beside each other. Rivals are the cells that solve the same problem."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from statistics import fmean
from typing import Any

from kmtest.experiment.directive_values import as_words
from kmtest.experiment.result_rows import PROBLEM, Row, csv_table, grouped
from kmtest.experiment.significance import holm_corrected, wilcoxon_p
from kmtest.experiment.spec import Experiment, Part
from kmtest.script.directives import DIRECTIVES

MOST_RIVALS = 60
TIE = 1e-9  # Values that differ by less than this share tie. Two engines' sums for one clustering do.
CRITERIA: dict[str, Callable[[Row], float]] = {
    "sse": lambda row: row["sse"],
    "seconds": lambda row: row["seconds"] + row["build_seconds"],
}
_COLUMNS = ("k", "measure", "first", "second", "repeats", "wins", "ties", "losses", "first_mean", "second_mean")


def _is_clear_alone(axis: str, label: Any) -> bool:
    return isinstance(label, str) and (axis in ("run_kmeans", "engine", "init") or axis not in DIRECTIVES)


def rival_name(part: Part, labels: Sequence[Any]) -> str:
    """Return a name such as "hybrid" or "spaced, power 2"."""
    phrases = [
        label if _is_clear_alone(axis, label) else f"{axis} {as_words(label)}"
        for axis, label in zip(part.rival_axes, labels)
    ]
    return ", ".join(phrases)


def rivals_by_problem(part: Part, rows: Sequence[Row]) -> dict[tuple[Any, ...], dict[tuple[Any, ...], list[Row]]]:
    """Return a part's rows by their labels on the problem axes, and then by those on the others."""
    problems = grouped((row for row in rows if row["part"] == part.name), part.problem_axes)
    return {problem: grouped(some, part.rival_axes) for problem, some in problems.items()}


def _comparisons(part: Part, rivals: dict[tuple[Any, ...], list[Row]], measure: str) -> Iterator[list[Any]]:
    """Yield a line for each pair of rivals on one problem. These tests are one family for Holm's correction."""
    values = {
        labels: {(row["repeat"], row[PROBLEM]): CRITERIA[measure](row) for row in rows}
        for labels, rows in rivals.items()
    }
    lines, p_values = [], []
    for first, second in combinations(rivals, 2):
        paired = [(value, values[second][key]) for key, value in values[first].items() if key in values[second]]
        if not paired:
            continue
        differences = [0.0 if abs(a - b) <= TIE * max(a, b) else a - b for a, b in paired]
        wins, ties = sum(each < 0 for each in differences), differences.count(0.0)
        names = rival_name(part, first), rival_name(part, second)
        counts = len(paired), wins, ties, len(paired) - wins - ties
        lines.append([rivals[first][0][PROBLEM][1], measure, *names, *counts, *map(fmean, zip(*paired))])
        p_values.append(wilcoxon_p(differences))
    for line, p, corrected in zip(lines, p_values, holm_corrected(p_values)):
        yield [*line, p, corrected]


def comparison_csv(experiment: Experiment, rows: Sequence[Row], note: Callable[[str], None]) -> str:
    """Return the text of comparison.csv."""
    of_problems = {"part", *(axis for part in experiment.parts for axis in part.problem_axes)}
    axes = [axis for axis in experiment.axes if axis in of_problems]
    lines: list[list[Any]] = [[*axes, *_COLUMNS, "p", "p_holm"]]
    for part in experiment.parts:
        for rivals in rivals_by_problem(part, rows).values():
            if len(rivals) > MOST_RIVALS:
                note(f"note: comparison.csv leaves out problems that have more than {MOST_RIVALS} rivals")
                continue
            labels = [*map(next(iter(rivals.values()))[0].get, axes)]
            lines += [labels + line for measure in CRITERIA for line in _comparisons(part, rivals, measure)]
    return csv_table(lines)
