"""Label the pixels of an image with Floyd and Steinberg's dithering.

Each pixel gets the nearest colour of the palette. The difference from its true colour, its error, is then added to the
neighbouring pixels that are not labelled yet, so that the average colour of an area stays right.
"""

from __future__ import annotations

import numpy as np

from kmtest.engines.support.tiles import as_tiles, nearest_row
from kmtest.runtime.interrupts import check_interrupt
from kmtest.runtime.kernels import kernel
from kmtest.runtime.signatures import Floats1, Floats2, Floats3, Ints1


@kernel
def _dither_row(
    row: Floats2, opacity: Floats1, palette: Floats2, tiles: Floats3, box: Floats2, errors: Floats3, labels: Ints1
) -> None:
    """Label one row of pixels, and pass their errors on.

    `tiles` is the palette in tiles, and `box` holds the lowest and the highest value of each channel in the image.
    errors[0] is to be added to this row, and errors[1] to the next. Both have one extra pixel at each end.
    """
    for x in range(len(row)):
        for axis in range(row.shape[1]):
            # The colour is clipped to the box. Otherwise the error of a colour that the palette cannot mix would keep
            # growing, and would smear across the image.
            row[x, axis] = min(max(row[x, axis] + errors[0, x + 1, axis], box[0, axis]), box[1, axis])
        labels[x] = nearest_row(tiles, row, x)[0]
        for axis in range(row.shape[1]):
            sixteenth = (row[x, axis] - palette[labels[x], axis]) * opacity[x] / 16
            errors[0, x + 2, axis] += 7 * sixteenth
            errors[1, x, axis] += 3 * sixteenth
            errors[1, x + 1, axis] += 5 * sixteenth
            errors[1, x + 2, axis] += sixteenth


def dithered_labels(colors: np.ndarray, opacity: np.ndarray | None, codes: np.ndarray, frames: int = 1) -> np.ndarray:
    """Return for each pixel, row by row, the number of its colour in the palette `codes`.

    `colors` has the shape (height, width, channels). The frames of an animation lie one below the other, and no error
    passes from one frame to the next.
    """
    height, width, channels = colors.shape
    opacity = np.broadcast_to(1.0, (height, width)) if opacity is None else opacity.reshape(height, width)
    box = np.array([colors.min(axis=0).min(axis=0), colors.max(axis=0).max(axis=0)], np.float64)
    labels = np.empty((height, width), np.int32)
    errors = np.zeros((2, width + 2, channels))
    tiles = as_tiles(codes)
    for y in range(height):
        check_interrupt()
        starts_frame = y % (height // frames) == 0
        errors[0] = 0 if starts_frame else errors[1]
        errors[1] = 0
        row = np.array(colors[y], np.float64, order="C")
        _dither_row(row, opacity[y].copy(), codes, tiles, box, errors, labels[y])
    return labels.ravel()
