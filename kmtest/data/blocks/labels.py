"""Writing labels that are never all in one place."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from kmtest.data.writer import FilePath, _binary_output, _label_lines, _slices, _suffix, _write_text


def write_label_blocks(path: FilePath, blocks: Iterable[np.ndarray], n: int) -> None:
    """The file that `write_labels` would make of these n int32 labels, written a block at a time."""
    if _suffix(path) != ".npy":
        _write_text(path, (_label_lines(part) for block in blocks for part in _slices(block)))
        return
    with _binary_output(path) as file:
        header = {"descr": np.dtype(np.int32).str, "fortran_order": False, "shape": (n,)}
        np.lib.format.write_array_header_1_0(file, header)
        for block in blocks:
            file.write(block.tobytes())
