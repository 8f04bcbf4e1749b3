"""An image file's pixels, upright and at their own depth, in all its frames."""

from __future__ import annotations

import io
import logging
import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from kmtest.errors import InputError, KmtestError, printable
from kmtest.files.images.deep_tiff import decode_deep_tiff, pages_note, plain_pages
from kmtest.files.images.netpbm import decode_netpbm
from kmtest.files.images.pictures import MOST_PIXELS, SIDEWAYS, Picture, as_picture, check_size, library, upright
from kmtest.files.images.png_chunks import kept_chunks
from kmtest.files.source import open_source, whole_content
from kmtest.files.writer import FilePath
from kmtest.runtime.memory import require_memory

# Only formats that Pillow decodes itself: for PostScript it would run another program.
_READABLE = ("PNG", "JPEG", "GIF", "TIFF", "BMP", "WEBP", "PPM", "JPEG2000", "AVIF")
_ORIENTATION_TAG = 0x0112
_PNG_DEPTH_AT = 24
_MOST_FRAMES = 100_000

for _name in ("tifffile", "imagecodecs"):  # or Python would print what they log of a file that we then refuse
    logging.getLogger(_name).addHandler(logging.NullHandler())


def _frame(image: Any, data: bytes) -> np.ndarray:
    """Height x width x (grey, grey and alpha, RGB or RGBA)."""
    bits, key = data[_PNG_DEPTH_AT] if image.format == "PNG" else 8, image.info.get("transparency")
    if bits == 16:  # Pillow keeps only the high bytes of colour
        return np.atleast_3d(library("imagecodecs").png_decode(data))
    if image.mode.startswith(("I", "F")):
        return np.atleast_3d(image)
    if image.mode not in ("1", "L", "LA", "RGB"):
        return np.asarray(image.convert("RGBA" if image.mode in ("P", "PA", "RGBA", "RGBa") else "RGB"))
    samples = np.atleast_3d(image.convert("L") if image.mode == "1" else image)
    if key is None or image.mode == "LA":
        return samples
    # Pillow stretches shallow greys to 8 bits, but not the one that stands for transparency.
    key = key * (255 // (2**bits - 1)) if isinstance(key, int) and key < 2**bits else key
    return np.dstack([samples, (samples != np.array(key)).any(axis=2) * np.uint8(255)])


def _alike(frames: list[np.ndarray]) -> np.ndarray:
    """One below the other. A GIF's frames can differ in their channels."""
    if len({frame.shape[2] for frame in frames}) > 1:
        frames = [
            np.asarray(library("PIL.Image").fromarray(each[:, :, 0] if each.shape[2] == 1 else each).convert("RGBA"))
            for each in frames
        ]
    return frames[0] if len(frames) == 1 else np.concatenate(frames)


def _frame_numbers(image: Any, data: bytes) -> tuple[Sequence[int], tuple[str, ...]]:
    """With a note on those that are left out."""
    if image.format == "TIFF":
        alike, count = plain_pages(data)
        return alike, pages_note(len(alike), count)
    count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)  # a camera's further ones are previews
    return range(count > 1 and bool(image.info.get("default_image")), count), ()  # that one stands in for the rest


def _decode_with_pillow(image: Any, data: bytes) -> Picture:
    check_size(*image.size)
    is_deep_png = image.format == "PNG" and data[_PNG_DEPTH_AT] == 16
    numbers, notes = _frame_numbers(image, data)
    if (count := len(numbers)) > 1 and is_deep_png:
        raise InputError("an animation of 16 bits is not read; save it with 8, or as the pages of a TIFF")
    if count > _MOST_FRAMES:
        raise InputError(f"{count:,} frames are past the limit of {_MOST_FRAMES:,}")
    check_size(image.width, image.height, count)
    info, is_tiff = dict(image.info), image.format == "TIFF"
    orientation = image.getexif().get(_ORIENTATION_TAG)
    profile = None if image.mode in ("CMYK", "LAB") else info.get("icc_profile")
    frames, durations = [], []
    for number in numbers:
        image.seek(number)
        check_size(image.width, image.height, count)  # a GIF's later frames can enlarge it
        frames.append(upright(_frame(image, data), None if is_tiff else orientation))  # Pillow turns a TIFF itself
        durations.append(image.info.get("duration", 0))
    dpi, loop = tuple(map(float, info.get("dpi", (0, 0)))), info.get("loop")
    return as_picture(
        _alike(frames),
        profile=profile,
        dpi=(dpi[::-1] if orientation in SIDEWAYS else dpi) if all(1 < each < 2**16 for each in dpi) else None,
        chunks=kept_chunks(data, orientation in SIDEWAYS) if image.format == "PNG" else (),
        durations=tuple(durations),
        plays=1 if loop is None else loop + (image.format == "GIF" and loop > 0),  # a GIF counts its repeats
        notes=notes,
    )


def _decode(data: bytes) -> Picture:
    pillow = library("PIL.Image")
    pillow.init()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about its size, which is checked here, and about odd metadata
            formats = [name for name in _READABLE if name in pillow.OPEN]
            picture = decode_netpbm(data) or decode_deep_tiff(data)
            return picture or _decode_with_pillow(pillow.open(io.BytesIO(data), formats=formats), data)
    except pillow.DecompressionBombError:
        raise InputError(f"the image is past the limit of {MOST_PIXELS:,} pixels") from None
    except pillow.UnidentifiedImageError:
        raise InputError(f"this is not an image in a known format ({', '.join(_READABLE)})") from None
    except (KmtestError, MemoryError):
        raise
    except Exception as error:  # each decoder has its own errors
        raise InputError(f"the image is damaged or cut short ({printable(str(error), 100)})") from None


def _check_length(size: int) -> None:
    if size > 10 * MOST_PIXELS:
        raise InputError(f"the file is too long for an image within the limit of {MOST_PIXELS:,} pixels")
    require_memory(2.0 * size, "reading the image")


def load_image(path: FilePath) -> Picture:
    """Of a file, or of standard input for "-"."""
    with open_source(os.fspath(path)) as source:
        return _decode(whole_content(source, _check_length))
