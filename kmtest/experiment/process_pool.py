"""Cells in worker processes on this machine.

The standard pools cannot say which task a dead worker had, and their workers outlive a killed parent.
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
from kmtest.search import plugins


def _serve(pipe: Any, folder: str, threads: int) -> None:
    end_with_parent()
    plugins.is_command = True
    with suppress(EOFError, OSError):
        while True:
            pipe.send(run_cell(pipe.recv(), folder, threads))


class _Worker:
    def __init__(self, folder: str, threads: int) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, folder, threads))
        # Ctrl-C is the parent's to handle. A child is born ignoring what its parent ignores.
        in_main_thread = threading.current_thread() is threading.main_thread()
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if in_main_thread else None
        try:
            self.process.start()
        finally:
            if handler is not None:
                signal.signal(signal.SIGINT, handler)
        far_end.close()

    def give(self, cell: Cell) -> None:
        self.cell = cell
        with suppress(OSError):  # if it is dead, `outcome` says so
            self.pipe.send(cell)

    def outcome(self) -> Outcome:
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
    """Outcomes as they come. Closing the generator ends the workers."""
    waiting, jobs = deque(cells), min(jobs, len(cells))
    busy: dict[Any, _Worker] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                try:
                    worker = _Worker(folder, max(1, available_threads() // jobs))
                except OSError as error:  # a limit on processes, or on open files
                    if not (jobs := len(busy)):
                        raise KmtestError(f"cannot start a worker process: {error.strerror or error}") from None
                    break
                busy[worker.pipe] = worker
                worker.give(waiting.popleft())
            for pipe in wait(list(busy)):
                worker = busy[pipe]
                yield worker.cell, worker.outcome()
                if waiting and worker.process.is_alive():
                    worker.give(waiting.popleft())
                else:
                    busy.pop(pipe).stop()
    finally:
        for worker in busy.values():
            worker.stop()
