"""Cells on a Dask cluster, whose workers share no disk with us."""

from __future__ import annotations

import warnings
from collections.abc import Generator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from kmtest.errors import KmtestError, KmtestWarning, printable
from kmtest.experiment.cell_runner import Outcome, run_cell_with_files
from kmtest.experiment.grid_plan import Cell

_MOST_SUBMITTED = 2000


def run_remotely(
    cells: Sequence[Cell], inputs: dict[str, str], client: Any
) -> Generator[tuple[Cell, Outcome], None, None]:
    """Outcomes as they come. Dask runs a dead worker's cells again elsewhere."""
    from distributed import as_completed

    if cells and not client.nthreads():
        warnings.warn("the scheduler has no workers yet; waiting for `dask worker`", KmtestWarning, stacklevel=2)
    files: dict[str, Any] = {}
    running: dict[Any, Cell] = {}
    waiting, finished = iter(cells), as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for cell in islice(waiting, count):
            for name in cell.inputs:
                if name not in files:
                    # A task, which the scheduler can repeat: scattered data would die with their worker.
                    with warnings.catch_warnings():
                        warnings.filterwarnings("ignore", "Sending large graph")
                        files[name] = client.submit(bytes, Path(inputs[name]).read_bytes(), pure=False)
            future = client.submit(run_cell_with_files, cell, *(files[name] for name in cell.inputs), pure=False)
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
            outcome = Outcome(error=f"cells/{cell.name}.in: {type(error).__name__}: {printable(str(error), 400)}")
        future.release()
        yield cell, outcome
        submit(1)
