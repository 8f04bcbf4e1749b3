"""Connects to a Dask cluster, or starts a local one if the user has none."""

from __future__ import annotations

import asyncio
import logging
import multiprocessing
import signal
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

from kmtest import __version__
from kmtest.errors import InputError, KmtestError, import_extra, printable
from kmtest.runtime.interrupts import interrupts_held
from kmtest.runtime.threads import available_threads

CONNECT_SECONDS = 4  # how long to wait for a scheduler
_ANSWER_SECONDS = 2  # how long to wait for the workers to answer a small request
_ANY_LOOPBACK_PORT = "127.0.0.1:0"
_NOISY_LOGGERS = ("distributed", "tornado", "asyncio")
_GUARD_ADVICE = 'A program that starts one needs its code under `if __name__ == "__main__":`'


class ClusterError(KmtestError):
    """The Dask cluster could not finish the work."""


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """Yield a Dask client of the scheduler at `address`.

    If the address is None, yield the program's current client. If there is none, start a local cluster, which runs
    until the `with` block ends.
    """
    distributed = import_extra("distributed", "dask", "running on Dask")
    if address is not None:
        client = _connect_to(distributed, address)
        try:
            yield client
        finally:
            with _quiet():  # If the scheduler has gone, closing the client logs tracebacks.
                client.close()
        return
    client = _current_client(distributed)
    if client is not None:
        yield client
    else:
        with _LOCAL.shared(distributed) as client:
            yield client


def check_versions(client: Any, workers: Iterable[str]) -> None:
    """Raise unless the workers have this version of kmtest. Another version could silently give other results."""

    # A nested function is pickled with its code, so it also runs on a worker that has no kmtest.
    def version() -> str:
        try:
            return str(__import__("kmtest").__version__)
        except ImportError:
            return ""

    try:
        versions = client.run(version, workers=list(workers), on_error="ignore", callback_timeout=_ANSWER_SECONDS)
    except asyncio.TimeoutError:  # Dask will give up on a worker that hangs. It must not hold the others back.
        return
    for worker, found in versions.items():
        if found != __version__:
            has = f"kmtest {printable(str(found))}" if found else "no kmtest"
            raise ClusterError(f"the Dask worker {worker} has {has}, and this is {__version__}; install the same there")


class _LocalCluster:
    """The local cluster that all running searches of this process share.

    Two clusters would compete for the machine, and each would undo the other's changes to the logging levels.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._stack = ExitStack()

    @contextmanager
    def shared(self, distributed: Any) -> Iterator[Any]:
        """Yield a client of the cluster. The first user starts the cluster, and the last one closes it."""
        with ExitStack() as leaving:
            with self._lock, interrupts_held(), _interrupts_kept_from_children():
                if not self._users:
                    with ExitStack() as stack:
                        cluster = stack.enter_context(_start_local_cluster(distributed))
                        self._client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
                        self._client.run(_ignore_interrupts)
                        self._stack = stack.pop_all()
                self._users += 1
                leaving.callback(self._leave)
            yield self._client

    def _leave(self) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._close()

    def _close(self) -> None:
        """Close the cluster with logging off, or a worker's heartbeat to the closing scheduler logs a traceback."""
        with _quiet():
            with suppress(Exception):
                self._client.run(logging.disable, on_error="ignore", callback_timeout=_ANSWER_SECONDS)
            self._stack.close()


_LOCAL = _LocalCluster()


@contextmanager
def _interrupts_kept_from_children() -> Iterator[None]:
    """Block Ctrl-C in this thread, and so in the workers that it starts, which would die of it with a traceback."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # The first new process would start it, and that unblocks the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _ignore_interrupts() -> None:
    """Make a local worker ignore Ctrl-C. The terminal sends it to the workers too, but the result still needs them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _current_client(distributed: Any) -> Any:
    try:
        return distributed.Client.current()
    except ValueError:
        return None


def _connect_to(distributed: Any, address: str) -> Any:
    """Return a new client of the scheduler at `address`, or raise an error that says why there is none."""
    address = str(address)
    shown = printable(address, 200)
    host, _, port = address.rpartition("://")[2].rpartition(":")
    has_port = host and port.isascii() and port.isdigit() and len(port) <= 5 and 0 < int(port) < 65536
    if not has_port and not address.startswith("inproc://"):
        raise InputError(f"'{shown}' is not a scheduler's address, which looks like tcp://HOST:8786")
    try:
        _check_scheduler_answers(distributed, address)
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, asyncio.TimeoutError) as error:
        raise InputError(
            f"no Dask scheduler answered at {shown} within {CONNECT_SECONDS} seconds; `dask scheduler` starts one"
        ) from error
    except Exception as error:  # Dask raises many kinds of error for an unknown protocol or another program's reply.
        raise InputError(f"cannot use the Dask scheduler at {shown}: {printable(str(error), 200)}") from error


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence Dask's loggers, around code whose failure we report ourselves in one line.

    Each call adds a filter of its own, so calls from several threads may overlap.
    """
    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith(_NOISY_LOGGERS)]
    loggers = [logging.getLogger(name) for name in names]
    reject_all = logging.Filter("no logger's name")  # A filter passes only the records of the logger that it names.
    for logger in loggers:
        logger.addFilter(reject_all)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(reject_all)


def _check_scheduler_answers(distributed: Any, address: str) -> None:
    """Raise unless a scheduler answers at `address` in time.

    Dask's client would wait for ever on a port that accepts the connection and then says nothing.
    """

    async def ask() -> None:
        async with distributed.rpc(address, timeout=CONNECT_SECONDS) as scheduler:
            if (await scheduler.identity())["type"] != "Scheduler":
                raise ValueError("what listens there is not a scheduler")

    if not address.startswith("tls://"):  # Only a client has the certificates for TLS.
        with ThreadPoolExecutor(1) as thread:  # The current thread may already run an event loop, as in a notebook.
            thread.submit(asyncio.run, asyncio.wait_for(ask(), CONNECT_SECONDS)).result()


def _start_local_cluster(distributed: Any) -> Any:
    """Start a cluster on this machine, with one worker process for each CPU, that listens only on loopback."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        # This is a new worker that is importing the user's program, which has no `if __name__ == "__main__":`.
        raise SystemExit(1)
    try:
        # If a worker dies while it imports the user's program, some versions of Dask restart it for ever. So first
        # try that import in a process that does nothing else.
        trial = multiprocessing.get_context("spawn").Process(target=int)  # `int()` does nothing, quickly.
        trial.start()
        trial.join()
        if trial.exitcode:
            raise RuntimeError("a new process could not import this program")
        with _quiet():
            return distributed.LocalCluster(
                n_workers=available_threads(),
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                dashboard_address=None,
                # Even with no dashboard, schedulers and workers serve health pages, by default on every interface.
                scheduler_kwargs={"dashboard": False, "dashboard_address": _ANY_LOOPBACK_PORT},
                worker_dashboard_address=_ANY_LOOPBACK_PORT,
                silence_logs=logging.ERROR,
            )
    except Exception as error:
        cause = printable(str(error.__cause__ or error), 200)
        raise ClusterError(f"a local Dask cluster did not start ({cause}). {_GUARD_ADVICE}") from error
