"""`lower_bound`: a proof of how low the cost of k centers can be."""

from __future__ import annotations

from typing import Any

import numpy as np

from kmtest.api.row_search import points_for_model
from kmtest.data.metrics import EUCLIDEAN
from kmtest.data.point_kinds import is_lazy
from kmtest.data.value_kinds import Number
from kmtest.engines import EngineSettings
from kmtest.errors import InputError, python_warning
from kmtest.evaluation.proof import TRIMMED
from kmtest.preparation.prepared_rows import InputRows
from kmtest.proof.prover import LowerBound, prove
from kmtest.runtime.clock import clock
from kmtest.runtime.threads import available_threads
from kmtest.search.driver import check_k
from kmtest.search.events import Result


def lower_bound(
    points: Any,
    k: int,
    result: Result | None = None,
    weights: Any = None,
    time_limit: float = 10,
    *,
    threads: int | None = None,
) -> LowerBound:
    """Prove that no k centers have an SSE below some value, and return it with its `method` and `seconds`.

    Args:
        points, weights, threads: As for `cluster`. No value may be missing.
        result: A result for these points. The bound is then in the units of its `sse`: the points are prepared as its
            own were, for example standardized. Its centers are only a hint, and the bound is true whatever they are.
        time_limit: Seconds. Less time, or Ctrl-C, gives a weaker bound.
    """
    began = clock()
    k, seconds = Number(whole=True).check("k", k), Number(0).check("time_limit", time_limit)
    threads = EngineSettings(threads=threads).threads or available_threads()
    if result is not None and not isinstance(result, Result):
        raise InputError(f"result must be a Result or None, but is {type(result).__name__}")
    if is_lazy(points):
        raise InputError("a lower bound needs all the points in one process, and not on Dask")
    if result is not None and result.trimmed:
        raise InputError(TRIMMED)
    model = None if result is None else result.model
    data: Any
    if model and (
        model.preparation.transforms
        or model.known.encoding
        or model.metric != EUCLIDEAN
        or model.missing in ("drop", "zero")
    ):
        data = points_for_model(model, points, weights, model.missing)[0]
    else:
        data = InputRows.of_array(points, weights, "partial", needs_every_column=False).points
        if np.shape(points)[0] > data.n:
            raise InputError("a lower bound needs complete rows, and some of these have no value at all")
    check_k(k, data)
    hint = None if model is None else model.searched_centers
    bound = prove(data, k, hint, seconds - (clock() - began), threads)[0]
    if result is not None and result.k == k and bound.value > result.sse:
        python_warning("the bound is above the result's SSE, so that result is not for these points and these weights")
    return bound._replace(seconds=clock() - began)
