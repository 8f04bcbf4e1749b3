"""A real Dask scheduler and real workers, each a process of its own on loopback."""

from __future__ import annotations

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Processes:
    def __init__(self, folder: Path):
        self.folder, self.started, self.scheduler, self.client = folder, [], None, None

    def start(self, program, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *LOOPBACK, *map(str, arguments)]
        environment = os.environ | {"MALLOC_TRIM_THRESHOLD_": "65536", "OPENBLAS_NUM_THREADS": "1"}
        with open(self.folder / f"{program}-{len(self.started)}.log", "w") as log:
            self.started.append(subprocess.Popen(command, cwd=self.folder, env=environment, stdout=log, stderr=log))
        return self.started[-1]

    def start_scheduler(self):
        (file := self.folder / "scheduler.json").unlink(missing_ok=True)
        self.scheduler = self.start("scheduler", "--port", 0, "--scheduler-file", file)
        while not (file.exists() and file.read_text().endswith("}")):
            assert self.scheduler.poll() is None, "the scheduler did not start"
            time.sleep(0.05)
        self.address = json.loads(file.read_text())["address"]

    def start_worker(self):
        """With no nanny, so that a killed worker stays dead."""
        return self.start("worker", self.address, "--no-nanny", "--nthreads", 1, "--local-directory", self.folder)

    @property
    def workers(self):
        return [each for each in self.started if each is not self.scheduler and each.poll() is None]

    def fill(self, workers):
        """Start what is not running. The `client` is nobody's default."""
        from distributed import Client

        if self.scheduler is None or self.scheduler.poll() is not None:
            self.stop()
            self.start_scheduler()
            self.client = Client(self.address, set_as_default=False)
        for _ in range(workers - len(self.workers)):
            self.start_worker()
        self.client.wait_for_workers(workers, timeout=120)

    def stop(self):
        if self.client:
            self.client.close()
        for process in self.started:
            process.kill()
            process.wait()


@contextmanager
def running_cluster(folder: Path, workers: int):
    processes = Processes(folder)
    try:
        processes.fill(workers)
        yield processes
    finally:
        processes.stop()


def closed_address():
    """A port of ours on which nobody listens any more."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"
