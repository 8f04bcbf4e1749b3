"""Turning arrays and files into blocks on a cluster, for as long as they are needed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from kmtest.data.dense import DensePoints
from kmtest.data.point_kinds import is_lazy
from kmtest.distributed.block_points import BlockPoints
from kmtest.distributed.block_sources import ArraySource, BlockSource, FileSource, MemorySource
from kmtest.distributed.client import connect
from kmtest.distributed.placement import Placement
from kmtest.files.tables.read_settings import ReadSettings


@contextmanager
def _open_blocks(source: BlockSource, scheduler: str | None) -> Iterator[BlockPoints]:
    """Load and check the blocks. On leaving, the workers drop them, and all that they have built on them."""
    with connect(scheduler) as client:
        placement = Placement(client)
        try:
            placement.load(source)
            yield BlockPoints(placement)
        finally:
            placement.release()


def open_values(values: Any, weights: Any, scheduler: str | None) -> AbstractContextManager[BlockPoints]:
    """Make blocks of a Dask array with its weights, or of `Points`."""
    if isinstance(values, BlockPoints):
        return nullcontext(values)
    if is_lazy(values):
        return _open_blocks(ArraySource(values, weights), scheduler)
    assert isinstance(values, DensePoints)
    return _open_blocks(MemorySource(values), scheduler)


def open_files(
    paths: Sequence[str], request: ReadSettings, scheduler: str | None
) -> AbstractContextManager[BlockPoints]:
    """Make blocks of files, which only the workers read."""
    return _open_blocks(FileSource(paths, request), scheduler)


@contextmanager
def shared_cluster(scheduler: str | None) -> Iterator[None]:
    """If no scheduler is named, start one local cluster for all the searches within, as the current client."""
    if scheduler is None:
        with connect(None) as client, client.as_current():
            yield
    else:
        yield
