"""Shows a progress bar and notices on a terminal while a search runs.

Nothing is shown if standard error is a pipe, because programs often merge it into the output that they parse.
"""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kmtest.data.points import Points
from kmtest.engines import ENGINES
from kmtest.errors import to_stderr
from kmtest.output.sink import Sink
from kmtest.runtime import interrupts, kernels
from kmtest.runtime.clock import clock
from kmtest.search.events import Listener, Result, Stage
from kmtest.search.methods import METHODS
from kmtest.search.settings import NO_LIMIT, Settings

_QUIET_SECONDS = 0.5  # The bar appears only after this long without other output.
_SECONDS_BETWEEN_DRAWS = 0.1
_LONG_SECONDS = 3.0  # After this long, a slow engine's advice is printed.
_SLOW_STAGE_SECONDS = 1.0  # If a stage has run this long at Ctrl-C, the user is told why the program goes on.


class Progress(Listener):
    """Shows a bar for each search that takes a while, and hides it whenever the report goes to the same terminal."""

    def __init__(self) -> None:
        self._bar: Any = None
        self._said: set[str] = set()
        self._next_draw = time.monotonic()

    def say_once(self, message: str) -> None:
        """Print a notice, unless the same one has been printed before."""
        if message not in self._said:
            self._said.add(message)
            self.hide()
            to_stderr(message)

    def explain_wait(self) -> None:
        """Tell the user, at the first Ctrl-C, that a slow stage has to end first.

        This runs in the signal handler. It avoids `sys.stderr`, which may be in the middle of a write.
        """
        if time.monotonic() > self._next_draw + _SLOW_STAGE_SECONDS:
            with suppress(OSError):
                os.write(2, b"\nStopping when this stage ends; Ctrl-C again stops at once.\n")

    def started(self, data: Points, settings: Settings) -> None:
        self._settings = settings
        self._began = clock()
        self._share: float | None = None  # how much of the search is done, from 0 to 1, if that is known
        self._status = ""
        self._next_draw = time.monotonic() + _QUIET_SECONDS

    def seeding(self, count: int, k: int) -> None:
        self._status = f"start center {count:,} of {k:,}"
        self._draw()

    def staged(self, stage: Stage, details: dict[str, float]) -> None:
        limit = self._settings.max_stages
        if METHODS[self._settings.method].is_endless and limit and limit != NO_LIMIT:
            self._share = stage.stage / limit
        self._status = f"stage {stage.stage:,}, best {stage.best:.6g}"
        self._draw()

    def progressed(self, share: float) -> None:
        self._share = share
        self._draw()

    def _draw(self) -> None:
        if time.monotonic() < self._next_draw:
            return
        settings = self._settings
        seconds = clock() - self._began
        advice = ENGINES[str(settings.engine)].when_slow
        if advice and seconds > _LONG_SECONDS:
            self.say_once(advice)
        # The search ends at whichever limit it reaches first, so the bar shows the larger share.
        share_of_time = seconds / settings.time_limit if settings.time_limit else None
        shares = [share for share in (self._share, share_of_time) if share]
        if self._bar is None:
            self._bar = _new_bar()
            self._task = self._bar.add_task(f"{settings.method}, k = {settings.k}", total=None, status="")
            self._bar.start()
        total = 1 if shares else None
        self._bar.update(self._task, total=total, completed=min(max(shares, default=0), 1), status=self._status)
        self._bar.refresh()
        self._next_draw = time.monotonic() + _SECONDS_BETWEEN_DRAWS

    def finished(self, result: Result) -> None:
        self.hide()

    def hide(self) -> None:
        """Remove the bar. It comes back if the search goes on without other output."""
        self._next_draw = time.monotonic() + _QUIET_SECONDS
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def _new_bar() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        "{task.description}",
        progress.BarColumn(bar_width=24),
        progress.TaskProgressColumn(),
        "{task.fields[status]}",
        console=Console(stderr=True),
        transient=True,
        auto_refresh=False,
        redirect_stdout=False,
        redirect_stderr=False,
    )


@contextmanager
def terminal_progress() -> Iterator[list[Listener]]:
    """Yield the listeners that show progress, and announce compiling. There are none unless stderr is a terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield []
        return
    progress = Progress()
    kernels.on_compile = lambda: progress.say_once("Compiling kernels for this machine; later runs reuse them.")
    Sink.before_terminal_output = progress.hide
    interrupts.on_hold = progress.explain_wait
    try:
        yield [progress]
    finally:
        progress.hide()
        kernels.on_compile = Sink.before_terminal_output = interrupts.on_hold = None
