"""Which k each criterion would choose."""

from __future__ import annotations

from collections.abc import Sequence

from kmtest.evaluation import EVALUATIONS, SILHOUETTE
from kmtest.search.events import Result


def choices_of_criteria(results: Sequence[Result]) -> dict[str, int]:
    """Return the k that each criterion likes best, by the criterion's name. On a tie it is the smallest."""
    choices = {}
    for record in EVALUATIONS.values():
        scored = [result for result in results if result.figures.get(record.name) is not None]
        if record.best and scored:
            choices[record.name] = record.best(scored, key=lambda result, name=record.name: result.figures[name]).k
    return choices


def suggested_place(results: Sequence[Result]) -> int:
    """Return the place of the result with the highest silhouette, or 0 if none has one."""
    scores = [result.figures.get(SILHOUETTE.name) for result in results]
    return scores.index(max((score for score in scores if score is not None), default=None))
