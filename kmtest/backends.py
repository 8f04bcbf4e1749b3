"""Where the points are kept and the work is done: in this process, or on the workers of a Dask cluster.

The code of each backend is imported on first use, as most runs need neither the reader nor Dask.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from kmtest.data.point_kinds import PointsKind
from kmtest.data.points import Points

if TYPE_CHECKING:
    from kmtest.files.tables.read_settings import ReadSettings
    from kmtest.preparation.file_rows import FileRows

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
Sample = tuple[int, int] | None  # The size and the seed of a sample that is read in place of all rows.
_MOST_NOTES = 3  # Many files mostly have the same to say.


class Backend(ABC):
    """Every method returns a context manager, since a backend may hold on to workers as well as memory."""

    @abstractmethod
    def open_points(self, values: Any, weights: Any = None) -> AbstractContextManager[Points]:
        """Put `Points`, or a lazy array with its weights, where this backend works on them."""

    @abstractmethod
    def open_files(
        self, paths: Sequence[str], request: ReadSettings, keeps_cells: bool, sample: Sample = None
    ) -> AbstractContextManager[FileRows]:
        """Read files as one data set. `keeps_cells` asks for the cells as they were written, where that is possible."""

    @abstractmethod
    def open_map(self) -> AbstractContextManager[Map]:
        """Give a function like `map`, whose calls run where this backend works."""

    @abstractmethod
    def session(self) -> AbstractContextManager[None]:
        """Let all the searches within share one set-up."""


class LocalBackend(Backend):
    """Works in this process."""

    def open_points(self, values: Any, weights: Any = None) -> AbstractContextManager[Points]:
        return nullcontext(values)

    @contextmanager
    def open_files(
        self, paths: Sequence[str], request: ReadSettings, keeps_cells: bool, sample: Sample = None
    ) -> Iterator[FileRows]:
        from kmtest.files.tables.shards import read_files
        from kmtest.preparation.file_rows import rows_of_table

        table = read_files(paths, request, keeps_cells, sample)
        source: dict[str, Any] = {"source": "files", "files": list(paths)}
        if len(paths) == 1:
            source = {"source": "file", "file": paths[0]}
        if table.sampled_from:
            source["sampled_from"] = table.sampled_from
        read = rows_of_table(table, paths[0] if len(paths) == 1 else None, request, source | request.choices_for_dump())
        yield read if len(paths) == 1 and not read.sampled_from else read._replace(files=(paths, request))

    def open_map(self) -> AbstractContextManager[Map]:
        return nullcontext(map)

    def session(self) -> AbstractContextManager[None]:
        return nullcontext()


@dataclass(frozen=True, eq=False, repr=False)
class DaskBackend(Backend):
    """Works on the cluster of `scheduler`. Without one, on the current client's, or else on a local cluster."""

    scheduler: str | None

    def open_points(self, values: Any, weights: Any = None) -> AbstractContextManager[Points]:
        from kmtest.distributed.opening import open_values

        return open_values(values, weights, self.scheduler)

    @contextmanager
    def open_files(
        self, paths: Sequence[str], request: ReadSettings, keeps_cells: bool, sample: Sample = None
    ) -> Iterator[FileRows]:
        from kmtest.distributed.opening import open_files
        from kmtest.preparation.file_rows import FileRows
        from kmtest.preparation.prepared_rows import InputRows

        with open_files(paths, request, self.scheduler) as points:
            notes = list(dict.fromkeys(points.notes))
            if len(notes) > _MOST_NOTES:
                notes[_MOST_NOTES:] = [f"and {len(notes) - _MOST_NOTES:,} more notes on other files"]
            rows = InputRows.of_points(points, list(points.names) if points.names else None)
            yield FileRows(rows, notes, list(points.warnings), files=(paths, request))

    def open_map(self) -> AbstractContextManager[Map]:
        from kmtest.distributed.block_prediction import map_on_workers

        return map_on_workers(self.scheduler)

    def session(self) -> AbstractContextManager[None]:
        from kmtest.distributed.opening import shared_cluster

        return shared_cluster(self.scheduler)


def backend_for(kind: PointsKind, scheduler: str | None) -> Backend:
    """Return the backend that works on this kind of points."""
    return DaskBackend(scheduler) if kind.is_remote else LocalBackend()
