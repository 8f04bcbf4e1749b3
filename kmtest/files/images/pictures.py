"""Defines `Picture`, and turns a picture into points and back.

Transparency is not a coordinate of the points. It passes from the input to the output unchanged.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kmtest.data.limits import MOST_DIMENSIONS
from kmtest.errors import InputError, import_extra
from kmtest.runtime.memory import require_memory

MOST_PIXELS = 100_000_000  # in all frames together
SIDEWAYS = (5, 6, 7, 8)  # the EXIF orientations in which width and height are swapped
_LUMA = (0.299, 0.587, 0.114)  # the shares of red, green and blue in grey, by ITU-R BT.601


@dataclass(frozen=True)
class Picture:
    """An upright image. If it has several frames, they are stacked one below the other."""

    colors: np.ndarray  # height x width x 1 (grey) or 3, of the file's own type
    alpha: np.ndarray | None = None  # height x width, of the same type; None if every pixel is opaque
    profile: bytes | None = None  # the ICC colour profile
    white: int | None = None  # the value of white; None means the type's greatest value
    dpi: tuple[float, float] | None = None  # dots per inch, across and down
    chunks: tuple[tuple[bytes, bytes], ...] = ()  # the chunks in which a PNG describes its colours and resolution
    durations: tuple[float, ...] = (0,)  # how long each frame is shown, in milliseconds
    plays: int = 0  # how often an animation is played; 0 means for ever
    notes: tuple[str, ...] = ()  # messages about what was left out in reading

    @property
    def frames(self) -> int:
        return len(self.durations)

    @property
    def size(self) -> tuple[int, int]:
        """A frame's width and height."""
        return self.colors.shape[1], len(self.colors) // self.frames

    @property
    def opaque(self) -> float:
        """The alpha value of a fully opaque pixel, which is also the value of white."""
        return self.white or (1.0 if self.colors.dtype.kind == "f" else np.iinfo(self.colors.dtype).max)

    @property
    def peak(self) -> float:
        """The peak value for a signal-to-noise ratio: white for unsigned samples, else the largest magnitude."""
        if self.colors.dtype.kind == "u":
            return float(self.opaque)
        return max(float(self.colors.max()), -float(self.colors.min()))

    def samples(self) -> np.ndarray:
        """Return the samples as frames x height x width x channels. Alpha, if there is any, is the last channel."""
        samples = self.colors if self.alpha is None else np.dstack([self.colors, self.alpha])
        return samples.reshape(self.frames, -1, *samples.shape[1:])


def import_image_library(module: str) -> Any:
    """Import an optional image library, or raise an error that says how to install it."""
    return import_extra(module, "plot", "reading and writing images")


def check_size(width: int, height: int, frames: int = 1, pixel_bytes: int = 4) -> None:
    """Refuse an image that has too many pixels or needs too much memory. Call this before decoding the pixels."""
    if width * height * frames > MOST_PIXELS:
        where = " in all frames" if frames > 1 else ""
        raise InputError(f"the image is past the limit of {MOST_PIXELS:,} pixels{where}")
    require_memory(4.0 * pixel_bytes * width * height * frames, f"an image of {width} x {height} pixels")


def turn_upright(samples: np.ndarray, orientation: object) -> np.ndarray:
    """Return the samples turned and mirrored as the EXIF orientation (1 to 8) says."""
    if orientation in SIDEWAYS:
        samples = samples.swapaxes(0, 1)
    row_step = -1 if orientation in (3, 4, 7, 8) else 1
    column_step = -1 if orientation in (2, 3, 6, 7) else 1
    return samples[::row_step, ::column_step]


def as_picture(image: Any, **details: Any) -> Picture:
    """Check an array of pixels and return it as a `Picture`, whose other fields are `details`.

    The last of two or four channels is alpha. A `Picture` is returned unchanged.
    """
    if isinstance(image, Picture):
        return image
    samples = np.asarray(image)
    if samples.ndim not in (2, 3) or not samples.size or samples.dtype.kind not in "biuf":
        raise InputError(
            f"an image is height x width (x channels) numbers, not {samples.dtype} of shape {samples.shape}"
        )
    samples = np.atleast_3d(samples)
    if not np.isfinite(samples).all():
        row, column, _ = np.argwhere(~np.isfinite(samples))[0]
        raise InputError(f"row {row + 1}, column {column + 1}: the pixel is not a finite number")
    if samples.shape[2] not in (2, 4):
        return Picture(samples, **details)
    alpha = samples[:, :, -1]
    picture = Picture(samples[:, :, :-1], alpha, **details)
    return replace(picture, alpha=None) if alpha.min() == picture.opaque else picture


def _count_blocks(picture: Picture, block: int) -> tuple[int, int]:
    """Return how many blocks of this side cover a frame, down and across."""
    width, height = picture.size
    most = min(max(height, width), math.isqrt(MOST_DIMENSIONS))
    if not 1 <= block <= most:
        raise InputError(f"the block is {block}, but for an image of {width} x {height} pixels it must be 1 to {most}")
    return -(-height // block), -(-width // block)


def _cut_into_blocks(plane: np.ndarray, picture: Picture, block: int) -> np.ndarray:
    """Cut one channel of the picture into squares of side `block`, and return each square as a row."""
    down, across = _count_blocks(picture, block)
    width, height = picture.size
    margins = (0, 0), (0, down * block - height), (0, across * block - width)
    padded = np.pad(plane.reshape(-1, height, width), margins, mode="edge")
    tiles = padded.reshape(-1, block, across, block).swapaxes(1, 2)
    return np.array(tiles, dtype=np.float64, order="C").reshape(-1, block * block)


def _grey_values(colors: np.ndarray) -> np.ndarray:
    """Return the grey version of an image, as height x width. Integer colours give whole numbers."""
    if colors.shape[2] == 1:
        return colors[:, :, 0]
    if colors.shape[2] != 3:
        raise InputError(f"blocks need a grey or a colour image, not one of {colors.shape[2]} channels")
    grey = sum(np.multiply(colors[:, :, channel], share, dtype=np.float64) for channel, share in enumerate(_LUMA))
    return np.asarray(grey) if colors.dtype.kind == "f" else np.rint(grey)


def image_points(array: Any, block: int = 1) -> np.ndarray:
    """Return the pixels of a `Picture` or an array as points, row by row.

    The last of two or four channels is transparency, and is left out. If `block` is above 1, each point is a
    block x block square of the grey image. Squares that reach past the edge repeat the image's last pixels.
    """
    picture = as_picture(array)
    grid = _count_blocks(picture, block)
    channels = picture.colors.shape[2]
    require_memory(
        8.0 * picture.frames * math.prod(grid) * (channels if block == 1 else 3 * block * block), "the image's points"
    )
    if block == 1:
        return np.array(picture.colors, dtype=np.float64, order="C").reshape(-1, channels)
    return _cut_into_blocks(_grey_values(picture.colors), picture, block)


def image_weights(picture: Picture, block: int = 1) -> np.ndarray | None:
    """Return each point's opacity, from 0 to 1, or None if all are equal.

    Used as weights, these keep invisible pixels from attracting a center.
    """
    if picture.alpha is None or picture.alpha.min() == picture.alpha.max():
        return None
    return _cut_into_blocks(picture.alpha, picture, block).mean(axis=1).clip(0) / picture.opaque


def rebuild_image(picture: Picture, centers: np.ndarray, labels: np.ndarray, block: int = 1) -> Picture:
    """Return the picture with each of its points replaced by its center, rounded to the picture's sample type."""
    height, width, channels = picture.colors.shape
    depth = picture.colors.dtype
    if depth.kind != "f":
        centers = np.clip(np.rint(centers), np.iinfo(depth).min, np.iinfo(depth).max)
    points = np.asarray(centers).astype(depth)[labels]
    if block == 1:
        return replace(picture, colors=points.reshape(height, width, channels))
    down, across = _count_blocks(picture, block)
    grey = points.reshape(-1, across, block, block).swapaxes(1, 2).reshape(picture.frames, down * block, -1)
    grey = grey[:, : picture.size[1], :width].reshape(height, width, 1)
    return replace(picture, colors=grey, profile=picture.profile if channels == 1 else None)
