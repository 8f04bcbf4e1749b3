"""Runs the script of one cell. This is the code that a local worker process or a Dask worker executes."""

from __future__ import annotations

import io
import math
import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from kmtest.data.generators.distributions import cluster_separation
from kmtest.errors import KmtestError
from kmtest.experiment.grid_plan import Cell
from kmtest.experiment.machine import describe_machine
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.output.dump import Dump
from kmtest.output.sink import Sink
from kmtest.preparation.prepared_rows import InputRows
from kmtest.script.host import Host
from kmtest.script.interpreter import Interpreter


class Outcome(NamedTuple):
    """What running a cell gave: either a complete dump or an error message."""

    dump: bytes = b""
    error: str | None = None
    warnings: tuple[str, ...] = ()
    machine: dict[str, str] | None = None
    labels: Any = None  # the label of each point, if the experiment asks to keep them


class _CellInterpreter(Interpreter):
    """An interpreter that looks for input files in `folder`.

    It cannot simply change into that folder, because all threads of a Dask worker share one working directory.
    """

    folder: str

    def _read(self, path: str, request: ReadSettings) -> Any:
        return super()._read(os.path.join(self.folder, path), request)

    def do_read_image(self, path: str) -> None:
        super().do_read_image(os.path.join(self.folder, path))

    def _use(self, rows: InputRows, truth: Any) -> None:
        """Check that an input file is unchanged, and add its digest and the clusters' isolation to the dump."""
        from kmtest.files.tables.reader import file_digest

        source = rows.points.source
        if "file" in source and "sha256" not in source:
            name = os.path.basename(source["file"])
            digest = str(file_digest(os.path.join(self.folder, "inputs", name)))
            if digest[:16] != name[:16]:  # The plan begins the name of each input with its digest.
                raise KmtestError("the file has changed since the experiment began")
            source |= {"file": f"inputs/{name}", "sha256": digest}
        if source.get("distribution") == "clus_gauss" and source["colors"] > 1:
            # This is ρ of Kanungo et al.: half the least distance between two means, divided by a cluster's dispersion.
            isolation = cluster_separation(self.sampler.clusters["clus_gauss"].means / 2, source["std_dev"])
            source["isolation"] = isolation if math.isfinite(isolation) else None
        super()._use(rows, truth)


def run_cell(cell: Cell, folder: str, threads: int) -> Outcome:
    """Run a cell whose input files are in `folder`. A failure is returned in the outcome, not raised."""
    dump_text = io.StringIO()
    warnings: list[str] = []
    prefix = os.path.join(folder, "")  # It is removed from messages, because a worker's folder means nothing to users.
    try:
        for key, code in cell.own_code:
            code.install(key)
        with Host(warn=warnings.append) as host:
            host.dump = Dump(Sink(dump_text))
            interpreter = _CellInterpreter(host, {"threads": threads})
            interpreter.folder = folder
            interpreter.run(f"cells/{cell.name}.in", io.BytesIO(cell.script.encode()))
            host.dump.close()
    except KmtestError as error:
        message = str(error).replace(prefix, "")
        return Outcome(error=message if message.startswith("cells/") else f"cells/{cell.name}.in: {message}")
    except Exception as error:  # Even a bug in kmtest must fail only this cell, not the whole experiment.
        return Outcome(error=f"cells/{cell.name}.in: {type(error).__name__}: {error}")
    # Without the place in the script, the same warning from many cells is the same text, and is shown once.
    messages = tuple(warning.partition(": ")[2].replace(prefix, "") for warning in warnings)
    labels = getattr(interpreter.current, "labels", None) if cell.keeps_labels else None
    return Outcome(dump_text.getvalue().encode(), None, messages, describe_machine(), labels)


def run_cell_with_files(cell: Cell, *contents: bytes) -> Outcome:
    """Run a cell on a Dask worker, which shares no disk with the caller and so gets the `contents` of the inputs.

    The search uses one thread, because Dask gives each task one core.
    """
    with tempfile.TemporaryDirectory(prefix="kmtest-") as folder:
        Path(folder, "inputs").mkdir()
        for name, content in zip(cell.inputs, contents):
            Path(folder, name).write_bytes(content)
        return run_cell(cell, folder, 1)
