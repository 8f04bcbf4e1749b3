"""The formats that pyarrow reads: Parquet, and Arrow's own files and streams."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from kmtest.errors import import_extra
from kmtest.files.source import Source, seekable
from kmtest.files.tables.arrow_table import ArrowTable


class Parquet(ArrowTable):
    """An open Parquet file."""

    format_name = "Parquet"

    def open(self, source: Source, stack: ExitStack) -> tuple[Any, int | None]:
        parquet = import_extra("pyarrow.parquet", "tables", "reading Parquet")
        self._file = parquet.ParquetFile(stack.enter_context(seekable(source)), buffer_size=2**20, pre_buffer=False)
        return self._file.schema_arrow, self._file.metadata.num_rows

    def batches(self, size: int) -> Iterator[Any]:
        return self._file.iter_batches(size, use_threads=False)


class ArrowFile(ArrowTable):
    """An open Arrow file, which is also called Feather."""

    format_name = "Arrow"

    def open(self, source: Source, stack: ExitStack) -> tuple[Any, int | None]:
        self._file = stack.enter_context(seekable(source))
        return self._open_reader().schema, None

    def _open_reader(self) -> Any:
        return self.arrow.ipc.open_file(self._file)

    def _stored_batches(self) -> Iterator[Any]:
        reader = self._open_reader()
        return map(reader.get_batch, range(reader.num_record_batches))

    def batches(self, size: int) -> Iterator[Any]:
        for batch in self._stored_batches():
            batch.validate(full=True)  # Arrow takes a file's offsets on trust, and would read outside its buffers.
            for start in range(0, batch.num_rows, size):
                yield batch.slice(start, size)


class ArrowStream(ArrowFile):
    """An open Arrow stream, as Hugging Face's `datasets` saves them."""

    def _open_reader(self) -> Any:
        self._file.seek(0)
        return self.arrow.ipc.open_stream(self._file)

    def _stored_batches(self) -> Iterator[Any]:
        return iter(self._open_reader())
