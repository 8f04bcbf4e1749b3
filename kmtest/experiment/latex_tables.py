"""Writes summary.tex: a LaTeX document whose tables have a row for each problem, and a column for each rival."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

from kmtest.errors import printable
from kmtest.experiment.comparison import TIE, rival_name, rivals_by_problem
from kmtest.experiment.directive_values import as_words
from kmtest.experiment.measures import HIGHER_IS_BETTER, MEASURES, NEITHER_IS_BETTER
from kmtest.experiment.result_rows import Row, Statistics, statistics
from kmtest.experiment.spec import Experiment, Part

_RIVALS_IN_A_TABLE = 4
_OPENING = r"""\documentclass{article}
\usepackage[a4paper,landscape,margin=2cm]{geometry}
\usepackage{array,longtable}
\begin{document}
\small"""
# Only what LaTeX's oldest fonts have is used, so that the smallest installation compiles it.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc"))
_SIGNS = {sign: f"\\{sign}" for sign in "&%#_{}"} | {sign: rf"\texttt{{\char{ord(sign)}}}" for sign in '\\$^~"<>|`'}
_SIGNS |= {"-": "-{}", "–": "--{}", "—": "---{}", "’": "'", "×": r"$\times$", "±": r"$\pm$", "ß": r"{\ss}"}
_SIGNS |= {letter: f"{{\\{name}}}" for letter, name in zip("øØæÆœŒłŁ", ("o", "O", "ae", "AE", "oe", "OE", "l", "L"))}
for _letter in "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ":
    _name = unicodedata.name(_letter).split()[-1].lower()
    _SIGNS[_letter] = f"$\\{_name if _letter.islower() else _name.capitalize()}$"
_SIGNS |= {"λ": r"$\lambda$", "Λ": r"$\Lambda$"}


def _character(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    if character.isascii():
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return rf"\allowbreak[U+{ord(character):04X}]"


def latex_text(text: str) -> str:
    """Return a user's text as LaTeX that only prints it. A character that the fonts lack is shown by its number."""
    return "{" + "".join(map(_character, printable(unicodedata.normalize("NFC", text), 100))) + "}"


def _number(value: float, digits: int) -> str:
    text = f"{value:.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"
    return re.sub(r"e\+?(-?)0*(\d+)", r"\\cdot10^{\1\2}", text)


def _cell(found: Statistics | None, best: float | None) -> str:
    if found is None:
        return "--"
    mean = _number(found.mean, 5)
    if best is not None and abs(found.mean - best) <= TIE * abs(best):
        mean = rf"\mathbf{{{mean}}}"
    return f"${mean}$" if found.deviation is None else rf"${mean} \pm {_number(found.deviation, 2)}$"


def _tables(part: Part, rows: Sequence[Row], measure: str) -> Iterator[str]:
    problems = rivals_by_problem(part, rows)
    rivals = list(dict.fromkeys(labels for some in problems.values() for labels in some))
    cells: dict[Any, list[str]] = {}
    for problem, some in problems.items():
        found = [statistics(some.get(labels, ()), measure) for labels in rivals]
        means = [each.mean for each in found if each]
        best = None
        if len(means) > 1 and measure not in NEITHER_IS_BETTER:
            best = max(means) if measure in HIGHER_IS_BETTER else min(means)
        cells[problem] = [_cell(each, best) for each in found]
    for first in range(0, len(rivals), _RIVALS_IN_A_TABLE):
        chosen = slice(first, first + _RIVALS_IN_A_TABLE)
        names = [rival_name(part, labels) or measure for labels in rivals[chosen]]
        columns = "l" * len(part.problem_axes) + r">{\raggedleft\arraybackslash}p{4.2cm}" * len(names)
        caption = latex_text(part.prefix + MEASURES[measure])
        yield rf"\begin{{longtable}}{{{columns}}}"
        yield rf"\caption{{{caption}: mean $\pm$ standard deviation. The best mean of a row is bold.}}\\ \hline"
        yield " & ".join(map(latex_text, [*part.problem_axes, *names])) + r" \\ \hline \endfirsthead"
        for problem, figures in cells.items():
            yield " & ".join([*(latex_text(as_words(label)) for label in problem), *figures[chosen]]) + r" \\"
        yield "\\hline\n\\end{longtable}\n"


def summary_tex(experiment: Experiment, rows: Sequence[Row]) -> str:
    tables = [line for part in experiment.parts for measure in part.summary for line in _tables(part, rows, measure)]
    return "\n".join([_OPENING, rf"\section*{latex_text(experiment.title)}", "", *tables, "\\end{document}\n"])
