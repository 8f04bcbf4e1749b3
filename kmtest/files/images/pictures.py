"""Images as points, and back again. Transparency is no coordinate: it passes through unchanged."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kmtest.data.limits import MOST_DIMENSIONS
from kmtest.errors import InputError, import_extra
from kmtest.runtime.memory import require_memory

MOST_PIXELS = 100_000_000  # in all frames together
SIDEWAYS = (5, 6, 7, 8)  # orientations
_LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601


@dataclass(frozen=True)
class Picture:
    """An upright image. Its frames, if it has several, stand one below the other."""

    colors: np.ndarray  # height x width x 1 (grey) or 3, of the file's own type
    alpha: np.ndarray | None = None  # height x width, of the same type; None if all is opaque
    profile: bytes | None = None  # ICC
    white: int | None = None  # if it is not the type's greatest value
    dpi: tuple[float, float] | None = None
    chunks: tuple[tuple[bytes, bytes], ...] = ()  # a PNG's own on its colours and resolution
    durations: tuple[float, ...] = (0,)  # of each frame, in milliseconds
    plays: int = 0  # of an animation; 0 is for ever
    notes: tuple[str, ...] = ()  # on what was left out

    @property
    def frames(self) -> int:
        return len(self.durations)

    @property
    def size(self) -> tuple[int, int]:
        """A frame's width and height."""
        return self.colors.shape[1], len(self.colors) // self.frames

    @property
    def opaque(self) -> float:
        return self.white or (1.0 if self.colors.dtype.kind == "f" else np.iinfo(self.colors.dtype).max)

    @property
    def peak(self) -> float:
        """The value of white, for a signal-to-noise ratio."""
        if self.colors.dtype.kind == "u":
            return float(self.opaque)
        return max(float(self.colors.max()), -float(self.colors.min()))

    def samples(self) -> np.ndarray:
        """Frames x height x width x channels, with alpha as the last."""
        samples = self.colors if self.alpha is None else np.dstack([self.colors, self.alpha])
        return samples.reshape(self.frames, -1, *samples.shape[1:])


def library(module: str) -> Any:
    return import_extra(module, "plot", "reading and writing images")


def check_size(width: int, height: int, frames: int = 1, pixel_bytes: int = 4) -> None:
    """Before the pixels are decoded."""
    if width * height * frames > MOST_PIXELS:
        raise InputError(f"the image is past the limit of {MOST_PIXELS:,} pixels{' in all frames' * (frames > 1)}")
    require_memory(4.0 * pixel_bytes * width * height * frames, f"an image of {width} x {height} pixels")


def upright(samples: np.ndarray, orientation: object) -> np.ndarray:
    """By EXIF's numbers."""
    if orientation in SIDEWAYS:
        samples = samples.swapaxes(0, 1)
    return samples[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def as_picture(image: Any, **details: Any) -> Picture:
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
    picture = Picture(samples[:, :, :-1], alpha := samples[:, :, -1], **details)
    return replace(picture, alpha=None) if alpha.min() == picture.opaque else picture


def _grid(picture: Picture, block: int) -> tuple[int, int]:
    """How many tiles cover a frame, down and across."""
    width, height = picture.size
    most = min(max(height, width), math.isqrt(MOST_DIMENSIONS))
    if not 1 <= block <= most:
        raise InputError(f"the block is {block}, but for an image of {width} x {height} pixels it must be 1 to {most}")
    return -(-height // block), -(-width // block)


def _tiles(plane: np.ndarray, picture: Picture, block: int) -> np.ndarray:
    (down, across), (width, height) = _grid(picture, block), picture.size
    margins = (0, 0), (0, down * block - height), (0, across * block - width)
    padded = np.pad(plane.reshape(-1, height, width), margins, mode="edge")
    tiles = padded.reshape(-1, block, across, block).swapaxes(1, 2)
    return np.array(tiles, dtype=np.float64, order="C").reshape(-1, block * block)


def _grey(colors: np.ndarray) -> np.ndarray:
    if colors.shape[2] == 1:
        return colors[:, :, 0]
    if colors.shape[2] != 3:
        raise InputError(f"blocks need a grey or a colour image, not one of {colors.shape[2]} channels")
    grey = sum(np.multiply(colors[:, :, channel], share, dtype=np.float64) for channel, share in enumerate(_LUMA))
    return np.asarray(grey) if colors.dtype.kind == "f" else np.rint(grey)


def image_points(array: Any, block: int = 1) -> np.ndarray:
    """A Picture's or an array's pixels as points, row by row. The last of two or four channels is transparency.

    With block > 1 a point is a block x block tile of the grey image; tiles at the edge repeat its last pixels.
    """
    picture = as_picture(array)
    grid = _grid(picture, block)
    channels = picture.colors.shape[2]
    require_memory(
        8.0 * picture.frames * math.prod(grid) * (channels if block == 1 else 3 * block * block), "the image's points"
    )
    if block == 1:
        return np.array(picture.colors, dtype=np.float64, order="C").reshape(-1, channels)
    return _tiles(_grey(picture.colors), picture, block)


def image_weights(picture: Picture, block: int = 1) -> np.ndarray | None:
    """How opaque each point is, from 0 to 1, so that hidden pixels claim no colour. None if all are alike."""
    if picture.alpha is None or picture.alpha.min() == picture.alpha.max():
        return None
    return _tiles(picture.alpha, picture, block).mean(axis=1).clip(0) / picture.opaque


def rebuild_image(picture: Picture, centers: np.ndarray, labels: np.ndarray, block: int = 1) -> Picture:
    """The picture with each of its points replaced by its center, rounded to the picture's depth."""
    height, width, channels = picture.colors.shape
    depth = picture.colors.dtype
    if depth.kind != "f":
        centers = np.clip(np.rint(centers), np.iinfo(depth).min, np.iinfo(depth).max)
    points = np.asarray(centers).astype(depth)[labels]
    if block == 1:
        return replace(picture, colors=points.reshape(height, width, channels))
    down, across = _grid(picture, block)
    grey = points.reshape(-1, across, block, block).swapaxes(1, 2).reshape(picture.frames, down * block, -1)
    grey = grey[:, : picture.size[1], :width].reshape(height, width, 1)
    return replace(picture, colors=grey, profile=picture.profile if channels == 1 else None)
