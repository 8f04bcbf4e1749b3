"""One search on prepared rows, with its evaluation: the step that scripts, arrays and files share."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from kmtest.assignment.rules import rule_for
from kmtest.data.array_checks import as_points, as_weights
from kmtest.data.declarations import Options
from kmtest.data.generators.random_stream import Stream
from kmtest.data.points import LocalPoints
from kmtest.data.row_map import RowMap
from kmtest.errors import InputError
from kmtest.evaluation import AGREEMENT
from kmtest.evaluation.context import EvaluationContext
from kmtest.evaluation.extents import measure_extents
from kmtest.model import Model
from kmtest.model_rows import read_rows
from kmtest.preparation.prepared_rows import PreparedRows
from kmtest.search.driver import checked_centers, run_search
from kmtest.search.events import Figures, History, Listener, Result
from kmtest.search.settings import Settings


def search_rows(
    prepared: PreparedRows,
    settings: Settings,
    context: EvaluationContext,
    stream: Stream,
    start: np.ndarray | None = None,
    listeners: Sequence[Listener] = (),
    keeps_history: bool = False,
    smaller_ks: Collection[int] = (),
    measures_extents: bool = True,
) -> Result:
    """Search, evaluate, and return a result that speaks of the user's rows, columns and units.

    Args:
        context: It has the options, which also choose the assignment rule.
        start: Start centers in the units of the search.
        listeners: They get the same results as the caller.
        keeps_history: Whether `Result.history` gets the stages, which can be millions.
        smaller_ks: The values of k whose results are evaluated too, if the method passes them on its way.
        measures_extents: Whether the model gets the clusters' shares and radii, which takes one more pass.
    """
    context.check()
    history = History()

    def conclude(searched: Result, is_final: bool) -> Result:
        figures: Figures = {}
        if is_final or searched.k in smaller_ks:
            figures = context.evaluate(searched)
            if measures_extents:
                searched = _with_extents(searched, context)
        result = _result_for_rows(searched, prepared, figures)
        return replace(result, history=history.stages) if is_final else result

    for listener in listeners:
        listener.starting_on(prepared.preparation)
    if keeps_history:
        listeners = [history, *listeners]
    return run_search(prepared.points, settings, stream, start, listeners, rule_for(context.options), conclude)


def check_rule_for_each_k(prepared: PreparedRows, options: Options, ks: Sequence[int]) -> None:
    """Refuse at once an assignment rule that cannot be met for some value of k."""
    rule = rule_for(options)
    for k in (ks[0], ks[-1]):
        try:
            rule.check(prepared.points, k)
        except InputError as error:
            raise InputError(f"at k = {k}: {error}" if len(ks) > 1 else str(error)) from None


def _with_extents(searched: Result, context: EvaluationContext) -> Result:
    """Return the result with a model that knows its clusters' extents, unless that would keep a user waiting."""
    is_remote = context.points.kind.is_remote
    if searched.stop == "interrupted" and (searched.labels is None or is_remote):
        return searched
    if is_remote and not context.is_for_a_file:  # The workers would have to send a sample.
        return searched
    labels = np.asarray(context.excerpt_labels_of(searched))
    sizes = None if is_remote else searched.sizes
    extents = measure_extents(context.excerpt, searched.centers, labels, context.threads, sizes)
    if is_remote and searched.sizes is not None:
        extents = extents._replace(shares=searched.sizes / searched.sizes.sum())
    return replace(searched, model=replace(searched.model, extents=extents))


def points_for_model(model: Model, rows: Any, weights: Any, missing: str) -> tuple[LocalPoints, RowMap]:
    """Prepare a user's rows as the model's own were, and return them as weighted points, with their map."""
    points, row_map = model.prepare(*read_rows(rows, model.known, missing))
    if points is None:
        raise InputError("no row can have a cluster")
    if weights is not None:
        points = points.some_with_weights(np.arange(points.n), row_map.of_points(as_weights(weights, row_map.count)))
    return points, row_map


def model_for_rows(searched: Result, prepared: PreparedRows) -> Model:
    """Return the model that takes rows as the user has them, for a result on the prepared points."""
    return replace(searched.model, known=prepared.input.columns, preparation=prepared.preparation)


def _result_for_rows(searched: Result, prepared: PreparedRows, figures: Figures) -> Result:
    """Return a result in the user's terms. Only the centers change their units: the cost stays the one minimised."""
    model = model_for_rows(searched, prepared)
    return replace(
        searched,
        centers=model.centers,
        labels=None if searched.labels is None else prepared.row_map.spread(searched.labels),
        columns=model.columns,
        missing=model.missing,
        model=model,
        figures=figures,
        agreement={name: figures[name] for name in AGREEMENT.figures if name in figures} or None,
    )


def prepare_centers(centers: Any, k: int, prepared: PreparedRows) -> np.ndarray:
    """Check start centers that are in the data's own units, and return them in those of the search."""
    if not prepared.preparation.transforms:
        return checked_centers(centers, k, prepared.points)
    checked_centers(centers, k, prepared.input.points)
    try:
        return checked_centers(prepared.preparation.apply(as_points(centers, "start centers")[0]), k, prepared.points)
    except InputError as error:
        raise prepared.preparation.error_after_transforms(error) from None
