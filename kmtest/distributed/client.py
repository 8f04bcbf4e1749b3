"""Reaching a Dask cluster."""

from __future__ import annotations

import asyncio
import logging
import signal
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from kmtest.errors import InputError, import_extra, printable

CONNECT_SECONDS = 4


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """A client of the scheduler at `address`. With None: the current client, else a local cluster for now."""
    distributed = import_extra("distributed", "dask", "running on Dask")
    if address is not None:
        client = _client_of(distributed, address)
        try:
            yield client
        finally:
            _close_quietly(client)
    elif (client := _current_client(distributed)) is not None:
        yield client
    else:
        with _local_cluster(distributed) as cluster, distributed.Client(cluster, set_as_default=False) as client:
            client.run(_ignore_interrupts)
            yield client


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


def _close_quietly(client: Any) -> None:
    """If the scheduler has gone, closing logs tracebacks about a failure that the caller reports in one line."""
    level = logging.root.manager.disable
    logging.disable()
    try:
        client.close()
    finally:
        logging.disable(level)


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
    from kmtest.runtime.threads import available_threads

    return distributed.LocalCluster(
        n_workers=available_threads(),
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard a scheduler serves health pages, by default on port 8787 of every interface.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.ERROR,
    )
