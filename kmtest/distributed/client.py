"""Reaching a Dask cluster."""

from __future__ import annotations

import asyncio
import logging
import multiprocessing
import signal
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from kmtest import __version__
from kmtest.errors import InputError, KmtestError, import_extra, printable
from kmtest.runtime.threads import available_threads

CONNECT_SECONDS = 4
_ANSWER_SECONDS = 2
_ANY_LOOPBACK_PORT = "127.0.0.1:0"
_NOISY = ("distributed", "tornado", "asyncio")
_GUARD_ADVICE = 'A program that starts one needs its code under `if __name__ == "__main__":`'


class ClusterError(KmtestError):
    """The cluster could not finish the work."""


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`. With None: the current client, else a local cluster for now."""
    distributed = import_extra("distributed", "dask", "running on Dask")
    if address is not None:
        client = _client_of(distributed, address)
        try:
            yield client
        finally:
            with _quiet():  # if the scheduler has gone, closing logs tracebacks
                client.close()
    elif (client := _current_client(distributed)) is not None:
        yield client
    else:
        with _LOCAL.shared(distributed) as client:
            yield client


def check_versions(client: Any, workers: Iterable[str]) -> None:
    """Another kmtest may well take our tasks, and answer otherwise."""

    def version() -> str:  # sent as code, since it is no function of a module
        try:
            return str(__import__("kmtest").__version__)
        except ImportError:
            return ""

    try:
        versions = client.run(version, workers=list(workers), on_error="ignore", callback_timeout=_ANSWER_SECONDS)
    except asyncio.TimeoutError:  # one that hangs is for Dask to give up, and must not hold the others back
        return
    for worker, found in versions.items():
        if found != __version__:
            has = f"kmtest {printable(str(found))}" if found else "no kmtest"
            raise ClusterError(f"the Dask worker {worker} has {has}, and this is {__version__}; install the same there")


class _LocalCluster:
    """One for all the searches under way. Two would crowd the machine, and undo each other's levels of logging."""

    def __init__(self) -> None:
        self._lock, self._users, self._stack = threading.Lock(), 0, ExitStack()

    @contextmanager
    def shared(self, distributed: Any) -> Iterator[Any]:
        with self._lock:
            if not self._users:
                with ExitStack() as stack:
                    cluster = stack.enter_context(_local_cluster(distributed))
                    self._client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
                    self._client.run(_ignore_interrupts)
                    self._stack = stack.pop_all()
            self._users += 1
        try:
            yield self._client
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._close()

    def _close(self) -> None:
        """A heartbeat that is under way as the scheduler goes would be logged with a traceback."""
        with _quiet():
            with suppress(Exception):
                self._client.run(logging.disable, on_error="ignore", callback_timeout=_ANSWER_SECONDS)
            self._stack.close()


_LOCAL = _LocalCluster()


def _ignore_interrupts() -> None:
    """A terminal's Ctrl-C reaches local workers too, and they are still needed for the result."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _current_client(distributed: Any) -> Any:
    try:
        return distributed.Client.current()
    except ValueError:
        return None


def _client_of(distributed: Any, address: str) -> Any:
    address = str(address)
    shown = printable(address, 200)
    host, _, port = address.rpartition("://")[2].rpartition(":")
    has_port = host and port.isascii() and port.isdigit() and len(port) <= 5 and 0 < int(port) < 65536
    if not has_port and not address.startswith("inproc://"):
        raise InputError(f"'{shown}' is not a scheduler's address, which looks like tcp://HOST:8786")
    try:
        _greet(distributed, address)
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, asyncio.TimeoutError) as error:
        raise InputError(
            f"no Dask scheduler answered at {shown} within {CONNECT_SECONDS} seconds; `dask scheduler` starts one"
        ) from error
    except Exception as error:  # what Dask raises for an unknown protocol, or a stranger's reply, varies
        raise InputError(f"cannot use the Dask scheduler at {shown}: {printable(str(error), 200)}") from error


@contextmanager
def _quiet() -> Iterator[None]:
    """For a failure that we report in one line. Each caller has its own filter, so that several may overlap."""
    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith(_NOISY)]
    loggers, nothing = list(map(logging.getLogger, names)), logging.Filter("no logger's name")
    for logger in loggers:
        logger.addFilter(nothing)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(nothing)


def _greet(distributed: Any, address: str) -> None:
    """A client waits for ever on a port that accepts and then says nothing, so ask first, against the clock."""

    async def ask() -> None:
        async with distributed.rpc(address, timeout=CONNECT_SECONDS) as scheduler:
            if (await scheduler.identity())["type"] != "Scheduler":
                raise ValueError("what listens there is not a scheduler")

    if not address.startswith("tls://"):  # only a client has the certificates
        with ThreadPoolExecutor(1) as thread:  # this one may be running a loop already, as in a notebook
            thread.submit(asyncio.run, asyncio.wait_for(ask(), CONNECT_SECONDS)).result()


def _local_cluster(distributed: Any) -> Any:
    if getattr(multiprocessing.current_process(), "_inheriting", False):  # a new worker is importing the caller
        raise SystemExit(1)
    try:
        # Some versions of Dask would start for ever anew a worker that dies while it imports the caller.
        (trial := multiprocessing.get_context("spawn").Process(target=int)).start()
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
