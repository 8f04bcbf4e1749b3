"""Writes points, centers and labels to text files or to .npy files."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import TYPE_CHECKING, Any

from kmtest.errors import InputError
from kmtest.files.spool import chunks_of, open_spool
from kmtest.files.writer import FilePath, binary_output, csv_text, suffix_of, write_text

if TYPE_CHECKING:
    import numpy as np

    from kmtest.files.tables.column_choice import KnownColumns

_VALUES_AT_ONCE = 2**17  # how many values are turned into text at a time
_SEPARATOR_OF_SUFFIX = {".csv": ",", ".tsv": "\t"}
# A column name that needs no quotes, because a reader cannot take it for a number or for a missing value.
_PLAIN_NAME = re.compile(r"(?!(?:nan?|inf|infinity|null|none|missing)$)[a-z_][\w.]*", re.IGNORECASE)


def _write_npy(path: FilePath, array: np.ndarray) -> None:
    import numpy as np

    # numpy.save would need a file that can seek, and would hide the cause of a failed write.
    array = np.ascontiguousarray(array)
    with binary_output(path) as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
        file.write(array.reshape(-1).view(np.uint8).data)


def _row_slices(array: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the array's rows in consecutive slices of about `_VALUES_AT_ONCE` values."""
    step = max(1, _VALUES_AT_ONCE * len(array) // max(1, array.size))
    return (array[start : start + step] for start in range(0, len(array), step))


def _header_line(names: Sequence[str], separator: str) -> str:
    """Return the line of column names. A blank name becomes "column N"."""
    cells = [csv_text(name) if name.strip() else f"column {number}" for number, name in enumerate(names, 1)]
    if not all(_PLAIN_NAME.fullmatch(cell) for cell in cells):
        # Quotes around every name also tell a reader that a name such as 2024 is not data.
        cells = ['"' + cell.replace('"', '""') + '"' for cell in cells]
    return separator.join(cells) + "\n"


def write_points(path: FilePath, points: Any, names: Sequence[str] | None = None, dates: Sequence[int] = ()) -> None:
    """Write n x d points at full precision, in the format that the file's name asks for.

    A .npy file gets an array. A .csv or .tsv file gets `names` as its header. Any other file gets only numbers,
    separated by blanks. If the name ends in .gz, the file is compressed. Under a header, the columns `dates` are
    written as dates, to the second.
    """
    import numpy as np

    points = np.asarray(points, dtype=np.float64)
    if points.ndim == 1:
        points = points.reshape(-1, 1)
    if names is not None and len(names) != points.shape[1]:
        raise InputError(f"{len(names)} names were given for {points.shape[1]} columns")
    suffix = suffix_of(path)
    if suffix == ".npy":
        _write_npy(path, points)
        return
    separator = _SEPARATOR_OF_SUFFIX.get(suffix, " ")
    header = []
    if names and separator != " ":
        header.append(_header_line(names, separator))
    if header and dates:
        from kmtest.data.codings import date_text

        cells = (
            [date_text(x, with_time=True) if axis in dates and x == x else repr(x) for axis, x in enumerate(row)]
            for row in points.tolist()
        )
        write_text(path, chain(header, (separator.join(row) + "\n" for row in cells)))
        return
    row = separator.join(["%r"] * points.shape[1]) + "\n"
    write_text(path, chain(header, (row * len(part) % tuple(part.ravel().tolist()) for part in _row_slices(points))))


def write_centers(path: FilePath, centers: Any, columns: KnownColumns | None) -> None:
    """Write centers, or any points in the data's own units, under the names of their coordinates."""
    if columns is None:
        write_points(path, centers)
    else:
        write_points(path, centers, columns.coordinate_names, columns.date_coordinates())


def _label_lines(labels: np.ndarray, separator: str = " ") -> str:
    """Return the labels as text, with a line for each row."""
    import numpy as np

    if labels.ndim == 2:
        return (separator.join(["%d"] * labels.shape[1]) + "\n") * len(labels) % tuple(labels.ravel().tolist())
    low, high = int(labels.min()), int(labels.max())
    if high - low > len(labels):
        return "%d\n" * len(labels) % tuple(labels.tolist())
    # Each possible label is formatted only once. numpy pads the shorter ones with zero bytes, which are then removed.
    table = np.array([b"%d\n" % label for label in range(low, high + 1)])
    return table[labels.astype(np.int64) - low].tobytes().translate(None, b"\0").decode()


def _write_label_blocks(path: FilePath, blocks: Iterable[np.ndarray], shape: tuple[int, ...]) -> None:
    """Write int32 labels, which arrive in blocks, without holding them all in memory."""
    import numpy as np

    if suffix_of(path) != ".npy":
        separator = _SEPARATOR_OF_SUFFIX.get(suffix_of(path), " ")
        write_text(path, (_label_lines(part, separator) for block in blocks for part in _row_slices(block)))
        return
    with binary_output(path) as file:
        header = {"descr": np.dtype(np.int32).str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks:
            file.write(block.tobytes())


@contextmanager
def label_writer(path: FilePath, top: int | None = None) -> Iterator[Callable[[np.ndarray], Any]]:
    """Yield a function that takes int32 labels a block at a time. The file is written when the `with` block ends.

    With `top`, each row has that many labels.
    """
    import numpy as np

    with open_spool() as spool:
        yield lambda labels: spool.write(labels.tobytes())
        width = () if top is None else (top,)
        shape = spool.tell() // 4 // (top or 1), *width
        chunks = chunks_of(spool, 4 * (top or 1))
        _write_label_blocks(path, (np.frombuffer(chunk, np.int32).reshape(-1, *width) for chunk in chunks), shape)


def write_labels(path: FilePath, labels: Any) -> None:
    """Write labels as a .npy array, or as text with one integer on each line.

    Labels that have a method `in_blocks`, such as those on Dask's workers, are fetched a block at a time.
    """
    import numpy as np

    if hasattr(labels, "in_blocks"):
        _write_label_blocks(path, labels.in_blocks(), (len(labels),))
    elif suffix_of(path) == ".npy":
        _write_npy(path, np.ravel(labels))
    else:
        write_text(path, map(_label_lines, _row_slices(np.ravel(labels))))
