"""Arrays and files, made into blocks for as long as they are needed."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from kmtest.data.dense import DensePoints
from kmtest.data.point_kinds import is_lazy
from kmtest.distributed.block_points import BlockPoints
from kmtest.distributed.block_sources import ArraySource, BlockSource, FileSource, MemorySource
from kmtest.distributed.client import connect
from kmtest.distributed.placement import Placement
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.tables.reader import PointsRead

_MOST_NOTES = 3  # many files mostly have the same to say


@contextmanager
def _opened(source: BlockSource, scheduler: str | None) -> Iterator[BlockPoints]:
    """Load and check the blocks. On leaving, the workers drop them, and all that they have built on them."""
    with connect(scheduler) as client:
        placement = Placement(client)
        try:
            placement.load(source)
            yield BlockPoints(placement)
        finally:
            placement.release()


@contextmanager
def opened_values(values: Any, weights: Any, scheduler: str | None) -> Iterator[BlockPoints]:
    """A Dask array with its weights, or `Points`."""
    if isinstance(values, BlockPoints):
        yield values
        return
    assert is_lazy(values) or isinstance(values, DensePoints)
    with _opened(ArraySource(values, weights) if is_lazy(values) else MemorySource(values), scheduler) as data:
        yield data


@contextmanager
def opened_files(
    paths: Sequence[str], request: ReadSettings, scheduler: str | None, keeps_cells: bool
) -> Iterator[PointsRead]:
    """Files that only the workers read."""
    with _opened(FileSource(paths, request), scheduler) as data:
        notes = list(dict.fromkeys(data.notes))
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES:,} more notes on other files"]
        yield PointsRead(
            data, list(data.names) if data.names else None, notes, list(data.warnings), files=(paths, request)
        )


@contextmanager
def shared_cluster(scheduler: str | None) -> Iterator[None]:
    """With no scheduler named, one local cluster, as the current client, serves all the searches within."""
    if scheduler is None:
        with connect(None) as client, client.as_current():
            yield
    else:
        yield
