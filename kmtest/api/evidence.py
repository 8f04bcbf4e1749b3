"""`evaluate` and `choose_k`: how far a clustering of data in memory can be trusted."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kmtest.api.array_clustering import cluster_for_each_k, keywords_with_defaults
from kmtest.api.row_search import points_for_model
from kmtest.assignment.fixed_centers import assign_points
from kmtest.data.missing_rules import MISSING
from kmtest.data.point_kinds import is_lazy
from kmtest.data.value_kinds import Number
from kmtest.engines import AUTO, EngineSettings
from kmtest.errors import InputError
from kmtest.evaluation.choice_of_k import choices_of_criteria, suggested_place
from kmtest.evaluation.context import EvaluationContext
from kmtest.files.tables.cell_syntax import cell_of
from kmtest.options import options_among
from kmtest.output.dump import result_record
from kmtest.runtime.threads import available_threads
from kmtest.search.events import Result
from kmtest.search.seeds import chosen_seed

_MOST_KS = 10_000


@dataclass(frozen=True, eq=False, repr=False)
class ChoiceOfK:
    """What `choose_k` has found.

    Attributes:
        results: A `Result` for each k, in rising order.
        suggested: The one with the highest silhouette.
        figures: For each k, a dictionary with the keys of `kmtest cluster --json`.
        choices: The k that each criterion would choose, by the criterion's name.
        has_clusters: False if the data cluster no better than a single cloud, so that no k is a natural one.
    """

    results: list[Result]
    suggested: Result
    figures: list[dict[str, Any]]
    choices: dict[str, int]
    has_clusters: bool | None

    def __repr__(self) -> str:
        return f"ChoiceOfK(suggested k={self.suggested.k}, has_clusters={self.has_clusters}, choices={self.choices})"


def choose_k(points: Any, ks: Iterable[int], **settings: Any) -> ChoiceOfK:
    """Search for each k, and return the results with the evidence for choosing among them.

    Args:
        points: As for `cluster`.
        ks: The values of k to try, such as range(2, 11).
        settings: Any keywords of `cluster`, such as standardize=True or stability=20. Each k gets the result that
            `cluster` gives for it alone.
    """
    if not isinstance(ks, Iterable) or isinstance(ks, str):
        raise InputError(f"choose_k takes several values of k, such as range(2, 11); got {ks!r}")
    values = sorted({Number(whole=True).check("k", k) for k, _ in zip(ks, range(_MOST_KS + 1))})
    if not 0 < len(values) <= _MOST_KS:
        raise InputError(f"choose_k takes from 1 to {_MOST_KS:,} values of k")
    keywords = keywords_with_defaults(settings | {"evaluate": True})
    if len(values) > 1 and not (keywords["init"] is None or isinstance(keywords["init"], str)):
        raise InputError("start centers fix k, so they cannot be given with several values of k")
    results = cluster_for_each_k(points, values, keywords)
    chosen = suggested_place(results)
    figures = [result_record(each, place + 1) | {"suggested": place == chosen} for place, each in enumerate(results)]
    return ChoiceOfK(results, results[chosen], figures, choices_of_criteria(results), figures[0].get("has_clusters"))


def evaluate(
    points: Any,
    result: Result,
    stability: int = 0,
    *,
    weights: Any = None,
    truth: Any = None,
    missing: str | None = None,
    seed: int | None = 1,
    threads: int | None = None,
) -> dict[str, Any]:
    """Score a result on some rows, and return a dictionary with the keys of `kmtest cluster --evaluate --json`.

    Args:
        points: The rows from which the result was found, or others with the same columns. They are prepared and
            labelled by the result's model, so the figures are in the units of the search.
        stability: The number of resamples by which each cluster's stability is measured.
        weights: A weight for each row. A result does not remember its own.
        truth: Each row's true class, for `ari` and `nmi`.
        missing: The rule for missing values, in place of the result's own.
        seed, threads: As for `cluster`.
    """
    if not isinstance(result, Result):
        raise InputError(f"evaluate takes the points and then a Result, but got {type(result).__name__}")
    if is_lazy(points):
        raise InputError("evaluate needs rows in memory; for data on Dask, give evaluate=True to `cluster`")
    options = options_among({"evaluate": True, "stability": stability})
    threads = EngineSettings(threads=threads).threads or available_threads()
    model = result.current_model()
    prepared, row_map = points_for_model(model, points, weights, MISSING.check(missing or model.missing))
    context = EvaluationContext(prepared, options, chosen_seed(seed), threads)
    if truth is not None:
        if np.shape(truth) != (row_map.count,):
            raise InputError(
                f"truth has shape {np.shape(truth)}, but {row_map.count} rows need shape {(row_map.count,)}"
            )
        context.classes = row_map.of_points(np.array([cell_of(each) for each in np.asarray(truth).tolist()], object))

    assignment = assign_points(prepared, model.searched_centers, EngineSettings(threads=threads), model.rule)
    labels = assignment.labels()
    scored = replace(
        result,
        model=model,
        sse=assignment.sse,
        distortion=assignment.distortion,
        sizes=np.bincount(labels[labels >= 0], minlength=result.k),
        loads=assignment.totals.weights * assignment.weight_unit,
        trimmed=int(np.count_nonzero(labels < 0)),
    )
    searched = replace(scored, centers=model.searched_centers, labels=labels, engine=AUTO.name, stop="finished")
    return result_record(replace(scored, figures=context.evaluate(searched)), 1)
