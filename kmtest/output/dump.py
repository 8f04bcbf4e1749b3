"""The dump: every stage of every search, for other programs to read. JSON Lines, or one flat CSV table."""

from __future__ import annotations

import csv
import gzip
import io
import json
import os
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from typing import IO, TYPE_CHECKING, Any

from kmtest import __version__
from kmtest.errors import InputError, KmtestWarning
from kmtest.files.writer import csv_text
from kmtest.output.limits_text import rule_record
from kmtest.output.sink import Sink
from kmtest.search.events import Listener, Result, Stage

if TYPE_CHECKING:
    import numpy as np

    from kmtest.data.points import Points
    from kmtest.preparation.prepared_rows import Preparation
    from kmtest.search.settings import Settings

FORMAT, VERSION = "kmtest-dump", 1
CSV_COLUMNS = ("search", "title", "method", "engine", "k", *Stage._fields)
_CSV_TYPES = dict(zip(CSV_COLUMNS, (int, str, str, str, int, int, int, str, float, float, int, int, float)))
_CSV_TYPES["nodes"] = int  # Earlier releases wrote no such column.
_encode = json.JSONEncoder(allow_nan=False).encode


def result_record(result: Result, search: int) -> dict[str, Any]:
    """Return a result as a record of the dump or of `--json`. `search` is the number of its search."""
    names = ("method", "engine", "k", "stages", "sse", "distortion", "pairs", "reclassified", "seconds")
    return {
        "record": "result",
        "search": search,
        **{name: getattr(result, name) for name in (*names, "build_seconds", "stop")},
        "centers": result.centers.tolist(),
        "sizes": None if result.sizes is None else result.sizes.tolist(),
        **({"strategy": result.strategy} if result.strategy else {}),
        **rule_record(result),
        **result.figures,
    }


def _csv_line(cells: Any) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue()


class Dump(Listener):
    """Writes records as the searches go. The caller may set `title` before each search, and must call `close`."""

    def __init__(self, sink: Sink, form: str = "auto") -> None:
        self.sink = sink
        self.title: str | None = None
        self.search = 0
        self._as_csv = form == "csv" or (form == "auto" and self.sink.name.lower().endswith((".csv", ".csv.gz")))
        self._in_own_units: Callable[[np.ndarray], np.ndarray] = lambda centers: centers
        self._has_centers = False
        self._of_stage: dict[str, Any] = {}  # What the next stage's record has besides the fields of `Stage`.
        self._nodes: int | None = None  # The search's total so far.
        self._described: dict[str, Any] | None = None  # The `source` of the last data, which identifies them.
        self._row_start = ""
        if self._as_csv:
            self.sink.write(_csv_line([*CSV_COLUMNS, "nodes"]))
        self._write({"record": "header", "format": FORMAT, "version": VERSION, "kmtest": __version__})

    def _write(self, record: dict[str, Any]) -> None:
        if not self._as_csv:
            self.sink.write(_encode(record) + "\n")

    def describe(self, data: Points) -> None:
        """Write a `data` record, unless the last one was of these data."""
        if data.source is not self._described and not self._as_csv:
            self._described = data.source
            source = dict(data.source)
            if "file" in source and "sha256" not in source:
                from kmtest.files.tables.reader import file_digest

                source["sha256"] = file_digest(source["file"])
            self._write({"record": "data", "n": data.n, "dim": data.dim, "weighted": data.is_weighted, **source})

    def starting_on(self, preparation: Preparation) -> None:
        self._in_own_units = preparation.undo

    def started(self, data: Points, settings: Settings) -> None:
        if settings.dump_centers and self._as_csv:
            raise InputError("a dump in CSV has no place for centers; dump_centers needs one in JSON Lines")
        self._has_centers, self._nodes = settings.dump_centers, None
        self.sink.release()
        self.describe(data)
        self.search += 1
        named = {"search": self.search, "title": self.title, "method": settings.method, "engine": settings.engine}
        values = {name: settings.value(name) for name in settings.keywords()}
        self._write({"record": "start", **named, "k": settings.k, "settings": values})
        if self._as_csv:
            self._row_start = _csv_line([*(named | {"title": csv_text(self.title or "")}).values(), settings.k])[:-1]
        self.sink.flush()

    def evaluated(self, centers: np.ndarray | None, nodes: int | None) -> None:
        self._of_stage = {"nodes": nodes}
        if nodes is not None:
            self._nodes = (self._nodes or 0) + nodes
        if self._has_centers:
            self._of_stage["centers"] = None if centers is None else self._in_own_units(centers).tolist()

    def staged(self, stage: Stage, details: dict[str, float]) -> None:
        if self._as_csv:
            cells = ("" if cell is None else str(cell) for cell in (*stage, self._of_stage.get("nodes")))
            self.sink.write(f"{self._row_start},{','.join(cells)}\n")
        else:
            self._write({"record": "stage", "search": self.search, **stage._asdict(), **self._of_stage})

    def reached(self, result: Result) -> None:
        self._write(result_record(result, self.search) | {"nodes": self._nodes})

    def finished(self, result: Result) -> None:
        self.reached(result)
        self.sink.flush()

    def close(self) -> None:
        self.sink.close()


def read_dump(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Return a dump's records in order. A CSV dump has only `stage` records. "-" is standard input."""
    return list(dump_records(path))


def dump_records(path: str | os.PathLike[str]) -> Iterator[dict[str, Any]]:
    """Yield the records of `read_dump` one at a time."""
    name = os.fspath(path)
    try:
        if name == "-" and sys.stdin is None:
            raise OSError("standard input is closed")
        with open(sys.stdin.fileno() if name == "-" else name, "rb", closefd=name != "-") as stored:
            raw: Any = gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == b"\x1f\x8b" else stored
            encoding = "utf-16" if raw.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
            file = io.TextIOWrapper(raw, encoding, errors="replace")
            first = file.readline(10_000)
            columns = [column.strip('" \n') for column in first.split(",")]
            if set(columns) >= set(CSV_COLUMNS):
                yield from _csv_records(name, file, columns)
            else:
                yield _header(name, first)
                yield from _json_records(name, file)
    except (EOFError, zlib.error) as error:
        raise InputError(f"{name}: the compressed data are damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None


def _parse_record(line: str) -> dict[str, Any] | None:
    """Return the record on a line, or None if there is none."""
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return record if isinstance(record, dict) and "record" in record else None


def _header(name: str, line: str) -> dict[str, Any]:
    header = _parse_record(line)
    if header is None or header.get("format") != FORMAT:
        raise InputError(f"{name}:1: this is not a kmtest dump; `--dump FILE` or the directive `dump FILE` writes one")
    if header.get("version") != VERSION:
        raise InputError(f"{name}:1: the dump has version {header.get('version')}, and this kmtest reads {VERSION}")
    return header


def _json_records(name: str, file: IO[str]) -> Iterator[dict[str, Any]]:
    for number, line in enumerate(file, 2):
        record = _parse_record(line)
        if record:
            yield record
        elif line.strip():
            if line.endswith("\n"):
                raise InputError(f"{name}:{number}: this line is not a JSON record of a dump")
            warnings.warn(f"{name}:{number}: the last line is cut short, and left out", KmtestWarning, stacklevel=2)


def _csv_records(name: str, file: IO[str], columns: list[str]) -> Iterator[dict[str, Any]]:
    rows = csv.reader(file)
    try:
        for row in filter(None, rows):
            cells = zip(columns, row, strict=True)
            yield {"record": "stage"} | {key: _CSV_TYPES.get(key, str)(cell) if cell else None for key, cell in cells}
    except (ValueError, csv.Error):
        raise InputError(f"{name}:{rows.line_num + 1}: this line is not a row of a dump") from None
