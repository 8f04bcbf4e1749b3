"""Labelling data in blocks by a model."""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from kmtest.distributed.block_sources import as_dask_array
from kmtest.distributed.client import connect
from kmtest.distributed.workers import Workers, new_key
from kmtest.errors import InputError, KmtestError

_BLOCKS_UNDER_WAY = 16


def lazy_labels(points: Any, predict: Callable[[Any], np.ndarray], dim: int) -> Any:
    """Return the labels of a lazy array or frame as a Dask array, in the points' own chunks."""
    array = as_dask_array(points, "points")
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.shape[1] != dim:
        raise InputError(f"the model has {dim} columns, but the points have shape {array.shape}")

    def labels(rows: Any, block_id: Any = None) -> np.ndarray:
        try:
            return predict(rows)
        except InputError as error:
            raise InputError(f"block {block_id[0] + 1}: {error}") from None

    return array.map_blocks(labels, drop_axis=1, chunks=array.chunks[:1], meta=np.empty(0, np.int32))


def _or_error(function: Callable[[Any], Any], rows: Any) -> Any:
    """Call a function, and return any error of ours as its result. Dask would log a traceback for a raised one."""
    try:
        return function(rows)
    except KmtestError as error:
        return error


def _call(block: Any, function: Callable[[Any], Any]) -> Any:
    return function(block)


@contextmanager
def map_on_workers(scheduler: str | None) -> Iterator[Callable[..., Iterator[Any]]]:
    """Give a function like `map`, which keeps a few calls under way on the workers."""
    with connect(scheduler) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        workers = Workers(client)

        def answer(future: Any) -> Any:
            with workers.explain_failures():
                answers = workers.gather([future])
                if answers is None:
                    raise KmtestError("the Dask cluster has cancelled a task")
            if isinstance(answers[0], KmtestError):
                raise answers[0]
            return answers[0]

        def mapped(function: Callable[[Any], Any], blocks: Iterable[Any]) -> Iterator[Any]:
            with workers.explain_failures():
                workers.at_least_one()
            under_way: deque[Any] = deque()
            # The function is sent once, as the model in it may be large.
            sent = client.submit(partial(partial, _or_error, function), key=new_key("model"))
            for block in blocks:
                under_way.append(client.submit(partial(_call, block), sent, key=new_key("labels")))
                if len(under_way) == _BLOCKS_UNDER_WAY:
                    yield answer(under_way.popleft())
            yield from map(answer, under_way)

        yield mapped
