"""Points, centers and labels as text or .npy."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import TYPE_CHECKING, Any

from kmtest.errors import InputError
from kmtest.files.spool import chunks_of, spooled
from kmtest.files.writer import FilePath, binary_output, csv_text, suffix_of, write_text

if TYPE_CHECKING:
    import numpy as np

_VALUES_AT_ONCE = 2**17
_SEPARATOR_OF_SUFFIX = {".csv": ",", ".tsv": "\t"}
_PLAIN_NAME = re.compile(r"(?!(?:nan?|inf|infinity|null|none|missing)$)[a-z_][\w.]*", re.IGNORECASE)


def _write_npy(path: FilePath, array: np.ndarray) -> None:
    import numpy as np

    # numpy.save would need a file that can seek, and would hide the cause of a failed write.
    array = np.ascontiguousarray(array)
    with binary_output(path) as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
        file.write(array.reshape(-1).view(np.uint8).data)


def _slices(array: np.ndarray) -> Iterator[np.ndarray]:
    step = max(1, _VALUES_AT_ONCE * len(array) // max(1, array.size))
    return (array[start : start + step] for start in range(0, len(array), step))


def _header(names: Sequence[str], separator: str) -> str:
    cells = [csv_text(name) if name.strip() else f"column {number}" for number, name in enumerate(names, 1)]
    if not all(_PLAIN_NAME.fullmatch(cell) for cell in cells):
        # Quotes on every name also tell the reader that names such as 2024 are no data.
        cells = ['"' + cell.replace('"', '""') + '"' for cell in cells]
    return separator.join(cells) + "\n"


def write_points(path: FilePath, points: Any, names: Sequence[str] | None = None) -> None:
    """Write n x d points at full precision: .npy, .csv or .tsv (under their names), else bare numbers; .gz packs."""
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
    header = [_header(names, separator)] if names and separator != " " else []
    row = separator.join(["%r"] * points.shape[1]) + "\n"
    write_text(path, chain(header, (row * len(part) % tuple(part.ravel().tolist()) for part in _slices(points))))


def _label_lines(labels: np.ndarray) -> str:
    import numpy as np

    low, high = int(labels.min()), int(labels.max())
    if high - low > len(labels):
        return "%d\n" * len(labels) % tuple(labels.tolist())
    # Each label is formatted once; the zeros that pad the table are then cut out.
    table = np.array([b"%d\n" % label for label in range(low, high + 1)])
    return table[labels.astype(np.int64) - low].tobytes().translate(None, b"\0").decode()


def _write_label_blocks(path: FilePath, blocks: Iterable[np.ndarray], n: int) -> None:
    import numpy as np

    if suffix_of(path) != ".npy":
        write_text(path, (_label_lines(part) for block in blocks for part in _slices(block)))
        return
    with binary_output(path) as file:
        header = {"descr": np.dtype(np.int32).str, "fortran_order": False, "shape": (n,)}
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks:
            file.write(block.tobytes())


@contextmanager
def label_writer(path: FilePath) -> Iterator[Callable[[np.ndarray], Any]]:
    """Takes int32 labels a block at a time, and writes them once there are all."""
    import numpy as np

    with spooled() as spool:
        yield lambda labels: spool.write(labels.tobytes())
        count = spool.tell() // 4
        _write_label_blocks(path, (np.frombuffer(chunk, np.int32) for chunk in chunks_of(spool)), count)


def write_labels(path: FilePath, labels: Any) -> None:
    """Write one integer to a line, or a .npy array. Labels that have `in_blocks` are fetched a few at a time."""
    import numpy as np

    if hasattr(labels, "in_blocks"):
        _write_label_blocks(path, labels.in_blocks(), len(labels))
    elif suffix_of(path) == ".npy":
        _write_npy(path, np.ravel(labels))
    else:
        write_text(path, map(_label_lines, _slices(np.ravel(labels))))
