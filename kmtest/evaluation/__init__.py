"""Evaluations: figures that say how good a result is.

One entry in the registry here puts a figure into `Result.figures`, the summary, `--json`, the page, a script's report,
the dump and experiments. This module does not import numpy, so that `kmtest help` is quick.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from kmtest.data.declarations import OptionalStep, switch
from kmtest.runtime.registry import Registry

EVALUATE = switch("evaluate", "Score a result by the figures that a range of k gets, such as the silhouette.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EvaluationRecord(OptionalStep):
    """The record of an evaluation.

    Its code is called with the prepared points, a result in their units and an `EvaluationContext`, and returns its
    figures by name. It runs for a range of k and with `evaluate`, unless it has options of its own or needs classes.
    """

    figures: Mapping[str, str]  # The name and the meaning of each figure.
    scale: str = ""  # How to read the figures, for the summary.
    needs_classes: bool = False  # If so, it runs whenever the points' true classes are known.


EVALUATIONS: Registry[EvaluationRecord] = Registry("evaluation")

# fmt: off
SILHOUETTE = EVALUATIONS.add(EvaluationRecord(
    "silhouette", "kmtest.evaluation.silhouette:silhouette",
    figures={"silhouette": "mean silhouette"}, scale="from -1 to 1, and higher is better",
))
AGREEMENT = EVALUATIONS.add(EvaluationRecord(
    "agreement", "kmtest.evaluation.agreement:agreement",
    figures={"ari": "adjusted Rand index", "nmi": "normalised mutual information"},
    scale="1 is full agreement with the truth", needs_classes=True,
))
# fmt: on


def figure_meanings() -> dict[str, str]:
    """Return the meaning of every figure that an evaluation can give, by its name."""
    return {name: meaning for record in EVALUATIONS.values() for name, meaning in record.figures.items()}
