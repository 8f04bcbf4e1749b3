"""Runs cells in worker processes on this machine.

Python's own pools are not used, for two reasons. They cannot tell which task a worker was running when it died, and
their workers keep running after the parent is killed.
"""

from __future__ import annotations

import multiprocessing
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from kmtest.errors import KmtestError
from kmtest.experiment.cell_runner import Outcome, run_cell
from kmtest.experiment.grid_plan import Cell
from kmtest.runtime.threads import available_threads, end_with_parent
from kmtest.search import print_redirection


def _run_cells_from(pipe: Any, folder: str, threads: int) -> None:
    """The main loop of a worker process: receive a cell, run it, and send back the outcome."""
    end_with_parent()
    print_redirection.is_command = True
    with suppress(EOFError, OSError):
        while True:
            pipe.send(run_cell(pipe.recv(), folder, threads))


class _Worker:
    """The parent's handle on one worker process, which runs one cell at a time."""

    def __init__(self, folder: str, threads: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_run_cells_from, args=(far_end, folder, threads))
        # Only the parent should handle Ctrl-C. A child inherits ignored signals, so ignore it while the child starts.
        in_main_thread = threading.current_thread() is threading.main_thread()
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if in_main_thread else None
        try:
            self.process.start()
        finally:
            if handler is not None:
                signal.signal(signal.SIGINT, handler)
        far_end.close()

    def send_cell(self, cell: Cell) -> None:
        self.cell = cell
        with suppress(OSError):  # If the process has died, `receive_outcome` reports that.
            self.pipe.send(cell)

    def receive_outcome(self) -> Outcome:
        """Wait for the outcome of the current cell. If the process has died, the outcome is an error."""
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.process.join(5)
            self.stop()
            status = self.process.exitcode or 0
            cause = f"signal {-status}" if status < 0 else f"exit status {status}"
            return Outcome(error=f"cells/{self.cell.name}.in: its worker process died ({cause})")

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def run_locally(cells: Sequence[Cell], folder: str, jobs: int) -> Generator[tuple[Cell, Outcome], None, None]:
    """Run up to `jobs` cells at a time, and yield each with its outcome as it finishes.

    Closing the generator stops the workers.
    """
    waiting = deque(cells)
    jobs = min(jobs, len(cells))
    busy: dict[Any, _Worker] = {}  # by their pipes
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                try:
                    worker = _Worker(folder, max(1, available_threads() // jobs))
                except OSError as error:
                    # The system limits processes or open files, so go on with the workers that there are.
                    jobs = len(busy)
                    if not jobs:
                        raise KmtestError(f"cannot start a worker process: {error.strerror or error}") from None
                    break
                busy[worker.pipe] = worker
                worker.send_cell(waiting.popleft())
            for pipe in wait(list(busy)):
                worker = busy[pipe]
                yield worker.cell, worker.receive_outcome()
                if waiting and worker.process.is_alive():
                    worker.send_cell(waiting.popleft())
                else:
                    busy.pop(pipe).stop()
    finally:
        for worker in busy.values():
            worker.stop()
