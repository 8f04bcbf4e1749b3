"""Runs an experiment's cells on a Dask cluster. Its workers share no disk with us, so input files are sent along."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Generator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from kmtest.distributed.client import check_versions
from kmtest.errors import KmtestError, KmtestWarning, printable

_MOST_SUBMITTED = 2000  # At most this many cells are submitted at a time, so a large grid cannot swamp the scheduler.

Cell = TypeVar("Cell")
Outcome = TypeVar("Outcome")


def run_remotely(
    run: Callable[..., Outcome],
    cells: Sequence[tuple[Cell, Sequence[str]]],
    failure: Callable[[Cell, str], Outcome],
    client: Any,
) -> Generator[tuple[Cell, Outcome], None, None]:
    """Call `run(cell, *contents)` on the cluster for each cell, and yield the cell with its outcome as it finishes.

    `cells` pairs each cell with the paths of its input files, and `contents` are the bytes of those files. If a task
    fails, its outcome is `failure(cell, message)`. If a worker dies, Dask runs its cells again on another.
    """
    from distributed import as_completed

    if cells and not client.nthreads():
        warnings.warn("the scheduler has no workers yet; waiting for `dask worker`", KmtestWarning, stacklevel=2)
    check_versions(client, client.nthreads())
    files: dict[str, Any] = {}  # a future for the content of each file, by its path
    running: dict[Any, Cell] = {}  # by future
    waiting = iter(cells)
    finished = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for cell, paths in islice(waiting, count):
            for path in paths:
                if path not in files:
                    # The content is sent as a task, which the scheduler can repeat. Scattered data would be lost
                    # if their worker died.
                    with warnings.catch_warnings():
                        warnings.filterwarnings("ignore", "Sending large graph")
                        files[path] = client.submit(bytes, Path(path).read_bytes(), pure=False)
            future = client.submit(run, cell, *(files[path] for path in paths), pure=False)
            running[future] = cell
            finished.add(future)

    submit(_MOST_SUBMITTED)
    for future in finished:
        cell = running.pop(future)
        try:
            outcome = future.result()
        except Exception as error:
            if future.cancelled() or client.status != "running":
                raise KmtestError("the Dask scheduler has gone; the same command resumes") from None
            outcome = failure(cell, f"{type(error).__name__}: {printable(str(error), 400)}")
        future.release()
        yield cell, outcome
        submit(1)
