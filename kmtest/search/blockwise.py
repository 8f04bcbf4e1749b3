"""What changes when a search runs on data in blocks: the defaults, and what cannot be done at all."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from kmtest.data.dense import Dataset
from kmtest.distributed import is_lazy
from kmtest.errors import InputError
from kmtest.search.settings import KMLTEST_METHODS, Settings

METHODS = ("best", "kmeans", *KMLTEST_METHODS)
SEEDINGS = ("kmeans-parallel", "sample", "box")


def block_settings(settings: Settings) -> Settings:
    """The settings for the dask engine. Call it before reading the data, so that a refusal comes at once."""
    if settings.engine not in (None, "auto", "dask"):
        raise InputError(f"engine {settings.engine} needs all the points in one process; data on Dask need engine dask")
    if settings.method not in METHODS:
        raise InputError(
            f"method {settings.method} needs all the points in one process; engine dask serves {', '.join(METHODS)}"
        )
    init = settings.init or ("sample" if settings.method in KMLTEST_METHODS else "kmeans++")
    init = "kmeans-parallel" if init == "kmeans++" else init
    if init not in SEEDINGS:
        raise InputError(f"init {init} needs all the points in one process; engine dask serves {', '.join(SEEDINGS)}")
    return replace(settings, engine="dask", init=init)


@contextmanager
def in_blocks(points: Any, weights: Any, scheduler: str | None) -> Iterator[Dataset]:
    """A Dask array with its weights, or a `Dataset`, as blocks on the workers."""
    from kmtest.distributed.block_points import BlockData, open_blocks
    from kmtest.distributed.block_sources import ArraySource, MemorySource

    if isinstance(points, BlockData):
        yield points
    else:
        with open_blocks(ArraySource(points, weights) if is_lazy(points) else MemorySource(points), scheduler) as data:
            yield data
