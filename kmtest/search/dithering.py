"""Floyd and Steinberg's error diffusion: what a pixel's colour misses is handed on to the pixels that follow it."""

from __future__ import annotations

import numpy as np

from kmtest.engines.support.tiles import nearest_row, paged
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1


@kernel
def _diffuse(
    row: Floats2, opacity: Floats1, codes: Floats2, pages: Floats3, box: Floats2, errors: Floats3, labels: Ints1
) -> None:
    """`errors` are those due to this row and to the next, with a margin of one pixel."""
    for x in range(len(row)):
        for axis in range(row.shape[1]):
            # Without the box, the error of a colour that the palette cannot mix would grow, and smear.
            row[x, axis] = min(max(row[x, axis] + errors[0, x + 1, axis], box[0, axis]), box[1, axis])
        labels[x] = nearest_row(pages, row, x)[0]
        for axis in range(row.shape[1]):
            sixteenth = (row[x, axis] - codes[labels[x], axis]) * opacity[x] / 16
            errors[0, x + 2, axis] += 7 * sixteenth
            errors[1, x, axis] += 3 * sixteenth
            errors[1, x + 1, axis] += 5 * sixteenth
            errors[1, x + 2, axis] += sixteenth


def dithered_labels(colors: np.ndarray, opacity: np.ndarray | None, codes: np.ndarray, frames: int = 1) -> np.ndarray:
    """For the pixels of height x width x channels, row by row. No error crosses from one frame to the next."""
    height, width, channels = colors.shape
    opacity = np.broadcast_to(1.0, (height, width)) if opacity is None else opacity.reshape(height, width)
    box = np.array([colors.min(axis=0).min(axis=0), colors.max(axis=0).max(axis=0)], np.float64)
    labels, errors, pages = np.empty((height, width), np.int32), np.zeros((2, width + 2, channels)), paged(codes)
    for y in range(height):
        check_interrupt()
        errors[0], errors[1] = errors[1] if y % (height // frames) else 0, 0
        _diffuse(np.array(colors[y], np.float64, order="C"), opacity[y].copy(), codes, pages, box, errors, labels[y])
    return labels.ravel()
