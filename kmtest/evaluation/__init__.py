"""Evaluations: figures that say how good a result is.

One entry in the registry here puts a figure into `Result.figures`, the summary, `--json`, the page, a script's report,
the dump and experiments. This module does not import numpy, so that `kmtest help` is quick.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from kmtest.data.declarations import OptionalStep, Setting, switch
from kmtest.data.value_kinds import Number, whole
from kmtest.runtime.registry import Code, Registry

EVALUATE = switch("evaluate", "Score a result by the figures that a range of k gets, such as the silhouette.")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class EvaluationRecord(OptionalStep):
    """The record of an evaluation.

    Its code is called with the prepared points, a result in their units and an `EvaluationContext`, and returns its
    figures by name. It runs for a range of k and with `evaluate`, unless its fields or its options say otherwise.
    """

    figures: Mapping[str, str]  # The name and the meaning of each figure.
    scale: str = ""  # How to read the figures, for the summary.
    needs_classes: bool = False  # If so, it runs whenever the points' true classes are known.
    needs_true_centers: bool = False  # If so, it runs whenever those are known.
    needs_range: bool = False  # If so, it runs only for a range of k.
    is_routine: bool = False  # If so, it is quick enough to run for every file that is clustered.
    check: Code | None = None  # It gets the context before a search, and refuses what cannot be evaluated.
    best: Callable[..., Any] | None = None  # `max` or `min`, if its figure is a criterion for choosing k.


EVALUATIONS: Registry[EvaluationRecord] = Registry("evaluation")

# fmt: off
EVALUATIONS.add(EvaluationRecord(
    "explained", "kmtest.evaluation.criteria:explained",
    figures={"explained": "share of the total sum of squares that lies between clusters"}, is_routine=True,
))
SILHOUETTE = EVALUATIONS.add(EvaluationRecord(
    "silhouette", "kmtest.evaluation.silhouette:silhouette",
    figures={"silhouette": "mean silhouette"}, scale="from -1 to 1, and higher is better", best=max,
))
EVALUATIONS.add(EvaluationRecord(
    "calinski_harabasz", "kmtest.evaluation.criteria:calinski_harabasz",
    figures={"calinski_harabasz": "Calinski-Harabasz index"}, scale="higher is better", best=max,
))
EVALUATIONS.add(EvaluationRecord(
    "davies_bouldin", "kmtest.evaluation.criteria:davies_bouldin",
    figures={"davies_bouldin": "Davies-Bouldin index"}, scale="lower is better", best=min,
))
EVALUATIONS.add(EvaluationRecord(
    "bic", "kmtest.evaluation.criteria:bic",
    figures={"bic": "Bayesian information criterion"}, scale="lower is better", best=min,
))
STABILITY = EVALUATIONS.add(EvaluationRecord(
    "stability", "kmtest.evaluation.stability:stability",
    figures={"stability": "each cluster's mean Jaccard index over resamples"},
    scale="under 0.6 is doubtful, and from 0.75 stable",
    options=(Setting("stability", 0, whole(0, 10_000),
                     "Search this many resamples of the rows, and say how well each cluster comes back."),),
))
EVALUATIONS.add(EvaluationRecord(
    "clusterability", "kmtest.evaluation.single_cloud:has_clusters",
    figures={"has_clusters": "whether the data cluster better than a single cloud of their shape"}, needs_range=True,
))
AGREEMENT = EVALUATIONS.add(EvaluationRecord(
    "agreement", "kmtest.evaluation.agreement:agreement",
    figures={"ari": "adjusted Rand index", "nmi": "normalised mutual information"},
    scale="1 is full agreement with the truth", needs_classes=True,
))
EVALUATIONS.add(EvaluationRecord(
    "centroid_index", "kmtest.evaluation.centroid_index:centroid_index",
    figures={"centroid_index": "centroid index"}, needs_true_centers=True,
))
PROOF = EVALUATIONS.add(EvaluationRecord(
    "proof", "kmtest.evaluation.proof:proof", check="kmtest.evaluation.proof:check",
    figures={"lower_bound": "no k centers have a lower SSE",
             "proven_within": "the most by which the SSE can exceed the optimum, as a share",
             "proof_sse": "the SSE of the centers that the proof found for itself"},
    options=(Setting("prove", 0, Number(0, 1e6), "Seconds for a proof of how near the optimum a result is."),),
))
# fmt: on


def figure_meanings() -> dict[str, str]:
    """Return the meaning of every figure that a single search can get, by its name."""
    records = (record for record in EVALUATIONS.values() if not record.needs_range)
    return {name: meaning for record in records for name, meaning in record.figures.items()}
