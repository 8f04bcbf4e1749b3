"""An experiment's cells on a Dask cluster, whose workers share no disk with us."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Generator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from kmtest.distributed.client import check_versions
from kmtest.errors import KmtestError, KmtestWarning, printable

_MOST_SUBMITTED = 2000  # at a time, or a large grid would swamp the scheduler

Cell = TypeVar("Cell")
Outcome = TypeVar("Outcome")


def run_remotely(
    run: Callable[..., Outcome],
    cells: Sequence[tuple[Cell, Sequence[str]]],
    failure: Callable[[Cell, str], Outcome],
    client: Any,
) -> Generator[tuple[Cell, Outcome], None, None]:
    """`run(cell, *contents)` for each cell and its files, as they end. Dask runs a dead worker's cells again."""
    from distributed import as_completed

    if cells and not client.nthreads():
        warnings.warn("the scheduler has no workers yet; waiting for `dask worker`", KmtestWarning, stacklevel=2)
    check_versions(client, client.nthreads())
    files: dict[str, Any] = {}
    running: dict[Any, Cell] = {}
    waiting, finished = iter(cells), as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for cell, paths in islice(waiting, count):
            for path in paths:
                if path not in files:
                    # A task, which the scheduler can repeat: scattered data would die with their worker.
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
