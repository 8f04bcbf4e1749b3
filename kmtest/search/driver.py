"""The one way to start a search: check, fill in defaults, run the method, and make the result true to its centers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from kmtest.data.dense import Dataset, as_points
from kmtest.data.generators.random_stream import Stream
from kmtest.engines import make_engine
from kmtest.engines.support.distance import direct_costs
from kmtest.errors import InputError
from kmtest.runtime.interrupts import interrupt_set_aside
from kmtest.runtime.threads import available_threads
from kmtest.search.blockwise import block_settings, in_blocks
from kmtest.search.events import Interrupted, Listener, Result
from kmtest.search.settings import KMLTEST_METHODS, METHODS, Settings
from kmtest.search.state import OutOfTime, Search, Solution

_DEFAULT_STAGES = 1000
_QUICK_PASS_SECONDS = 0.3
_CANCELLATION = 1e-5


def run_search(
    data: Dataset, settings: Settings, stream: Stream, start: Any = None, listeners: Sequence[Listener] = ()
) -> Result:
    """Run one search. After Ctrl-C the listeners still get a result, and `Interrupted` carries it."""
    check_k(settings.k, data)
    centers = None if start is None else checked_centers(start, settings.k, data)
    if settings.engine != "dask":
        return _run(data, settings, METHODS[settings.method], stream, centers, listeners)
    settings = block_settings(settings)
    method = "coreset.best_on_summary" if settings.method == "best" else METHODS[settings.method]
    with in_blocks(data, None, settings.scheduler) as blocks:
        return _run(blocks, settings, method, stream, centers, listeners)


def _run(
    data: Dataset, settings: Settings, function: str, stream: Stream, centers: Any, listeners: Sequence[Listener]
) -> Result:
    module, _, name = function.rpartition(".")
    method = getattr(
        import_module(f"kmtest.{'distributed' if module == 'coreset' else 'search.methods'}.{module}"), name
    )
    search = Search(data, _with_defaults(settings, data), stream, centers, listeners)
    search.tell("started", data, replace(search.settings, engine=search.engine.name))
    try:
        try:
            solution, stop = method(search)
        except OutOfTime:
            assert search.lowest is not None
            solution, stop = search.lowest, "time_limit"
        result, warnings = _finish(search, solution, stop)
    except KeyboardInterrupt:
        if search.lowest is None:
            raise
        result = _salvage(search, search.lowest)
        search.tell("finished", result)
        raise Interrupted(result) from None
    search.tell("finished", result)
    for message in warnings:
        search.tell("warned", message)
    return result


def check_k(k: Any, data: Dataset) -> None:
    if isinstance(k, (int, np.integer)) and not 1 <= k <= data.n:
        raise InputError(f"k = {k} centers for n = {data.n} points: k must be from 1 to n")


def checked_centers(centers: Any, k: int, data: Dataset) -> np.ndarray:
    """Users' centers as an array of our own."""
    checked, magnitude = as_points(centers, "start centers")
    if checked.shape != (k, data.dim):
        raise InputError(
            f"the start centers have shape {np.shape(centers)}, but {k} centers for these data need {(k, data.dim)}"
        )
    data.check_range(magnitude)
    return checked.copy()


def _with_defaults(settings: Settings, data: Dataset) -> Settings:
    from_kmltest = settings.method in KMLTEST_METHODS
    # kmltest's methods never converge, so they need a limit.
    limit = min(10 * data.n, _DEFAULT_STAGES) if from_kmltest and not settings.time_limit else None
    return replace(
        settings,
        engine=settings.engine or ("classic" if from_kmltest else "auto"),
        init=settings.init or ("sample" if from_kmltest else "kmeans++"),
        max_stages=limit if settings.max_stages is None else settings.max_stages,
        threads=settings.threads or available_threads(),
    )


def _finish(search: Search, solution: Solution, stop: str) -> tuple[Result, list[str]]:
    data, centers = search.data, solution.centers
    totals = search.visit(solution)
    if search.settings.empty_clusters == "drop":
        if not totals.weights.all():
            centers = centers[totals.weights > 0]
            totals = search.engine.evaluate(centers)
    elif len(centers) < search.k:  # cut short while it was adding centers
        centers = np.concatenate([centers, data.sample(search.k - len(centers), search.stream)])
        totals = search.engine.evaluate(centers)
    labels = search.engine.labels()
    result = search.result(Solution(centers, totals.sse, totals), stop, at_engine=True)
    result.labels, result.smaller = labels, search.smaller
    warnings = _correct_cancellation(search, result) if search.engine.name == "classic" else []
    if not totals.weights.all() or len(centers) < search.k:
        distinct = data.count_distinct(search.k)
        if distinct < search.k:
            points = "is only 1 distinct point" if distinct == 1 else f"are only {distinct} distinct points"
            warnings.append(f"there {points}{' with weight' * (data.n_weighted < data.n)} for k = {search.k} centers")
    return result, warnings


def _correct_cancellation(search: Search, result: Result) -> list[str]:
    """kmltest's formula for the distortion cancels far from the origin. Where it has, report a direct sum."""
    costs = direct_costs(search.data, result.centers, result.labels, search.threads)
    sse = float(costs.sum())
    if abs(result.sse - sse) <= _CANCELLATION * sse:
        return []
    message = (
        f"the classic engine's distortion cancels for data this far from the origin (it found {result.sse:g}, a "
        f"direct sum {sse:g}), which may have misled the search; the direct figures are reported. Use engine auto"
    )
    result.costs, result.sse, result.distortion = costs, sse, sse / search.data.total_weight
    return [message] if sse else []


def _salvage(search: Search, solution: Solution) -> Result:
    """The result after Ctrl-C: whole if one more pass over the data is quick, otherwise without labels."""
    quick = search.first_pass_seconds is not None and search.first_pass_seconds < _QUICK_PASS_SECONDS
    if quick and search.engine.name != "dask":  # a terminal's Ctrl-C reaches local workers too
        with interrupt_set_aside():
            # The old engine may have been stopped halfway through a stage.
            search.engine = make_engine(search.engine.name, search.data, search.k, search.options)
            return _finish(search, solution, "interrupted")[0]
    return search.result(solution, "interrupted", at_engine=False)
