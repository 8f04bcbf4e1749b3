"""Runs one cell, in whatever process it has been sent to."""

from __future__ import annotations

import io
import math
import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from kmtest.data.generators.distributions import cluster_separation
from kmtest.data.points import LocalPoints
from kmtest.errors import KmtestError
from kmtest.experiment.grid_plan import Cell
from kmtest.experiment.machine import describe_machine
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.output.dump import Dump
from kmtest.script.host import Host
from kmtest.script.interpreter import Interpreter


class Outcome(NamedTuple):
    """A whole dump, or an error."""

    dump: bytes = b""
    error: str | None = None
    warnings: tuple[str, ...] = ()
    machine: dict[str, str] | None = None
    labels: Any = None  # if the cell keeps them


class _CellInterpreter(Interpreter):
    """Reads files as if it ran in `folder`. Threads of a remote worker share one working directory."""

    folder: str

    def _read(self, path: str, request: ReadSettings) -> Any:
        return super()._read(os.path.join(self.folder, path), request)

    def do_read_image(self, path: str) -> None:
        super().do_read_image(os.path.join(self.folder, path))

    def _use(self, data: LocalPoints, column_names: list[str] | None) -> None:
        from kmtest.files.tables.reader import file_digest

        source = data.source
        if "file" in source and "sha256" not in source:
            name = os.path.basename(source["file"])
            digest = str(file_digest(os.path.join(self.folder, "inputs", name)))
            if digest[:16] != name[:16]:
                raise KmtestError("the file has changed since the experiment began")
            source |= {"file": f"inputs/{name}", "sha256": digest}
        if source.get("distribution") == "clus_gauss" and source["colors"] > 1:
            # Kanungo et al.'s ρ: half the least distance between two means, over a cluster's dispersion.
            isolation = cluster_separation(self.sampler.clusters["clus_gauss"].means / 2, source["std_dev"])
            source["isolation"] = isolation if math.isfinite(isolation) else None
        super()._use(data, column_names)


def run_cell(cell: Cell, folder: str, threads: int) -> Outcome:
    """`folder` holds the cell's inputs."""
    text, warnings = io.StringIO(), list[str]()
    prefix = os.path.join(folder, "")
    try:
        if cell.own_method:
            cell.own_method[1].install(cell.own_method[0])
        with Host(warn=warnings.append) as host:
            host.dump = Dump(text)
            interpreter = _CellInterpreter(host, {"threads": threads})
            interpreter.folder = folder
            interpreter.run(f"cells/{cell.name}.in", io.BytesIO(cell.script.encode()))
            host.dump.close()
    except KmtestError as error:
        message = str(error).replace(prefix, "")
        return Outcome(error=message if message.startswith("cells/") else f"cells/{cell.name}.in: {message}")
    except Exception as error:  # even a fault of kmtest's must cost no more than this cell
        return Outcome(error=f"cells/{cell.name}.in: {type(error).__name__}: {error}")
    said = tuple(warning.partition(": ")[2].replace(prefix, "") for warning in warnings)
    labels = getattr(interpreter.current, "labels", None) if cell.keeps_labels else None
    return Outcome(text.getvalue().encode(), None, said, describe_machine(), labels)


def run_cell_with_files(cell: Cell, *contents: bytes) -> Outcome:
    """For a worker that shares no disk with the caller. Each of its tasks has one core."""
    with tempfile.TemporaryDirectory(prefix="kmtest-") as folder:
        Path(folder, "inputs").mkdir()
        for name, content in zip(cell.inputs, contents):
            Path(folder, name).write_bytes(content)
        return run_cell(cell, folder, 1)
