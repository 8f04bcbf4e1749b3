"""Reads an image file into a `Picture`: all its frames, turned upright, at the file's own bit depth."""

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
from kmtest.files.images.pictures import (
    MOST_PIXELS,
    SIDEWAYS,
    Picture,
    as_picture,
    check_size,
    import_image_library,
    turn_upright,
)
from kmtest.files.images.png_chunks import kept_chunks
from kmtest.files.source import open_source, whole_content
from kmtest.files.writer import FilePath
from kmtest.runtime.memory import require_memory

# These are formats that Pillow decodes itself. For others, such as PostScript, it would run another program.
_READABLE = ("PNG", "JPEG", "GIF", "TIFF", "BMP", "WEBP", "PPM", "JPEG2000", "AVIF")
_ORIENTATION_TAG = 0x0112  # in EXIF
_PNG_DEPTH_AT = 24  # the position of the byte that gives a PNG's bits per sample
_MOST_FRAMES = 100_000

# Without a handler, Python would print what these libraries log about a file that we then refuse.
for _name in ("tifffile", "imagecodecs"):
    logging.getLogger(_name).addHandler(logging.NullHandler())


def _frame_samples(image: Any, data: bytes) -> np.ndarray:
    """Return Pillow's current frame as height x width x channels (grey, grey and alpha, RGB or RGBA)."""
    bits = data[_PNG_DEPTH_AT] if image.format == "PNG" else 8
    transparent = image.info.get("transparency")  # the one colour that stands for a transparent pixel
    if bits == 16:  # Pillow would keep only the high byte of each colour sample
        return np.atleast_3d(import_image_library("imagecodecs").png_decode(data))
    if image.mode.startswith(("I", "F")):
        return np.atleast_3d(image)
    if image.mode not in ("1", "L", "LA", "RGB"):
        return np.asarray(image.convert("RGBA" if image.mode in ("P", "PA", "RGBA", "RGBa") else "RGB"))
    samples = np.atleast_3d(image.convert("L") if image.mode == "1" else image)
    if transparent is None or image.mode == "LA":
        return samples
    # Pillow stretches greys of fewer bits to 8 bits, but does not stretch the grey that stands for transparency.
    if isinstance(transparent, int) and transparent < 2**bits:
        transparent *= 255 // (2**bits - 1)
    return np.dstack([samples, (samples != np.array(transparent)).any(axis=2) * np.uint8(255)])


def _stack_frames(frames: list[np.ndarray]) -> np.ndarray:
    """Stack frames one below the other. If their channels differ, as they can in a GIF, all become RGBA."""
    if len({frame.shape[2] for frame in frames}) > 1:
        frames = [
            np.asarray(
                import_image_library("PIL.Image")
                .fromarray(each[:, :, 0] if each.shape[2] == 1 else each)
                .convert("RGBA")
            )
            for each in frames
        ]
    return frames[0] if len(frames) == 1 else np.concatenate(frames)


def _frame_numbers(image: Any, data: bytes) -> tuple[Sequence[int], tuple[str, ...]]:
    """Return the numbers of the frames to read, and a note if some are left out."""
    if image.format == "TIFF":
        alike, count = plain_pages(data)
        return alike, pages_note(len(alike), count)
    # The further frames of a camera's MPO file are only previews.
    count = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)
    # An animated PNG may begin with a default image, for viewers that cannot animate. It is not a frame.
    first = 1 if count > 1 and image.info.get("default_image") else 0
    return range(first, count), ()


def _decode_with_pillow(image: Any, data: bytes) -> Picture:
    """Decode all the frames of an image that Pillow has opened from `data`."""
    check_size(*image.size)
    is_deep_png = image.format == "PNG" and data[_PNG_DEPTH_AT] == 16
    numbers, notes = _frame_numbers(image, data)
    count = len(numbers)
    if count > 1 and is_deep_png:
        raise InputError("an animation of 16 bits is not read; save it with 8, or as the pages of a TIFF")
    if count > _MOST_FRAMES:
        raise InputError(f"{count:,} frames are past the limit of {_MOST_FRAMES:,}")
    check_size(image.width, image.height, count)
    info = dict(image.info)
    is_tiff = image.format == "TIFF"
    orientation = image.getexif().get(_ORIENTATION_TAG)
    profile = None if image.mode in ("CMYK", "LAB") else info.get("icc_profile")
    frames, durations = [], []
    for number in numbers:
        image.seek(number)
        check_size(image.width, image.height, count)  # a GIF's later frames can enlarge it
        # Pillow has already turned a TIFF upright.
        frames.append(turn_upright(_frame_samples(image, data), None if is_tiff else orientation))
        durations.append(image.info.get("duration", 0))
    dpi = tuple(map(float, info.get("dpi", (0, 0))))
    if orientation in SIDEWAYS:
        dpi = dpi[::-1]
    plays = info.get("loop")
    if plays is None:
        plays = 1
    elif image.format == "GIF" and plays > 0:
        plays += 1  # a GIF counts only the repeats
    return as_picture(
        _stack_frames(frames),
        profile=profile,
        dpi=dpi if all(1 < each < 2**16 for each in dpi) else None,
        chunks=kept_chunks(data, orientation in SIDEWAYS) if image.format == "PNG" else (),
        durations=tuple(durations),
        plays=plays,
        notes=notes,
    )


def _decode(data: bytes) -> Picture:
    """Decode an image in any supported format. An error of a decoder becomes an InputError."""
    pillow = import_image_library("PIL.Image")
    pillow.init()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Pillow warns of odd metadata, and of sizes that we check ourselves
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
    """Refuse a file of `size` bytes if it is too long for an image, or for the free memory."""
    if size > 10 * MOST_PIXELS:
        raise InputError(f"the file is too long for an image within the limit of {MOST_PIXELS:,} pixels")
    require_memory(2.0 * size, "reading the image")


def load_image(path: FilePath) -> Picture:
    """Read an image from a file, or from standard input if the path is "-"."""
    with open_source(os.fspath(path)) as source:
        return _decode(whole_content(source, _check_length))
