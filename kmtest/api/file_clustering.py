"""`FileClustering`, which `cluster_file` returns."""

from __future__ import annotations

from typing import Any

from kmtest.api.file_outputs import write_outputs
from kmtest.files.writer import FilePath
from kmtest.output.clustered_file import ClusteredFile
from kmtest.output.file_summary import file_records, file_summary


class FileClustering(ClusteredFile):
    """What `cluster_file` has found.

    Attributes:
        result: The only or the suggested `Result`, with its centers in the file's units.
        labels: Each row's cluster in `result`, or -1.
        columns: The names of the columns that were used.
        results, silhouettes: For a range of k, one for each k.
    """

    def summary(self) -> str:
        """Return what `kmtest cluster` prints for a person to read."""
        return file_summary(self)

    def records(self) -> list[dict[str, Any]]:
        """Return what `kmtest cluster --json` prints: a record for each k."""
        return file_records(self)

    def write(self, **paths: FilePath | None) -> None:
        """Write outputs, which are named like their flags, as in `write(labels="labels.txt")`."""
        write_outputs(self, paths)
