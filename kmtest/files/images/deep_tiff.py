"""Reads and writes "deep" TIFF files, whose samples are signed, are floats, or have more than 8 bits.

Pillow misreads or refuses most of these, so tifffile is used.
"""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from kmtest.errors import InputError
from kmtest.files.images.pictures import SIDEWAYS, Picture, as_picture, check_size, import_image_library, turn_upright

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _CMYK = 0, 1, 2, 5  # values of the tag PhotometricInterpretation
_PREMULTIPLIED, _ALPHA = 1, 2  # values of the tag ExtraSamples: colours are already multiplied by alpha, or are not
_UNITS_PER_INCH = {2: 1, 3: 2.54}  # by the tag ResolutionUnit, in which 2 is an inch and 3 is a centimetre
_PROFILE_TAG = 34675  # holds the ICC colour profile


def pages_note(read: int, count: int) -> tuple[str, ...]:
    """Return a note if only `read` of a TIFF's `count` pages are read, and otherwise no note."""
    if read >= count:
        return ()
    return (f"{count - read:,} of its {count:,} pages are not like the first, and are left out",)


def _page_samples(page: Any, samples: np.ndarray, white: float) -> np.ndarray:
    """Return a page's samples, upright, as height x width x channels. The channels are grey or RGB, and maybe alpha."""
    if samples.shape[1] > 1 or samples.dtype.kind not in "iuf":
        raise InputError("volumes and complex values are not read")
    samples = np.moveaxis(samples[:, 0], 0, 2).reshape(*samples.shape[2:4], -1)  # separate planes become channels
    count = {_WHITE_IS_ZERO: 1, _BLACK_IS_ZERO: 1, _RGB: 3, _CMYK: 4}.get(page.photometric)
    extra = page.extrasamples[:1]
    alpha_count = 1 if extra in ((_PREMULTIPLIED,), (_ALPHA,)) else 0
    if count is None or (count == 1 and samples.shape[2] > 1 + alpha_count):
        raise InputError("at this depth, a TIFF must be grey, RGB or CMYK, with at most an alpha channel beside")
    colors, alpha = samples[:, :, :count], samples[:, :, count : count + alpha_count]
    values = colors
    if extra == (_PREMULTIPLIED,):
        values = np.minimum(colors * (white / np.where(alpha > 0, alpha, white)), max(white, colors.max()))
    if page.photometric == _WHITE_IS_ZERO:
        values = (-1 if colors.dtype.kind == "i" else white) - values
    elif page.photometric == _CMYK:
        values = (white - values[:, :, :3]) * (1 - values[:, :, 3:] / white)
    if values is not colors:
        colors = (values if colors.dtype.kind == "f" else np.rint(values)).astype(colors.dtype)
    return turn_upright(np.dstack([colors, alpha]), page.tags.valueof("Orientation"))


def _pages_like_the_first(file: Any) -> tuple[list[int], int]:
    """Return the numbers of the pages that have the first page's shape and type, and the count of all pages.

    Thumbnails do not count as pages.
    """
    pages = {number: page for number, page in enumerate(file.pages) if not number or not page.is_reduced}
    kinds = {number: (page.shape, page.dtype, page.photometric) for number, page in pages.items()}
    return [number for number, kind in kinds.items() if kind == kinds[0]], len(pages)


def plain_pages(data: bytes) -> tuple[list[int], int]:
    """Return the result of `_pages_like_the_first` for an ordinary TIFF, whose pixels Pillow reads."""
    with import_image_library("tifffile").TiffFile(io.BytesIO(data)) as file:
        return _pages_like_the_first(file)


def _dpi(page: Any) -> tuple[float, float] | None:
    """Return the upright page's dots per inch, across and down, or None if the file does not give them."""
    unit = page.tags.valueof("ResolutionUnit", 2)
    ratios = [page.tags.valueof(f"{axis}Resolution") for axis in "XY"]
    if unit not in _UNITS_PER_INCH or not all(ratio and all(ratio) for ratio in ratios):
        return None
    across, down = (_UNITS_PER_INCH[unit] * ratio[0] / ratio[1] for ratio in ratios)
    return (down, across) if page.tags.valueof("Orientation") in SIDEWAYS else (across, down)


def decode_deep_tiff(data: bytes) -> Picture | None:
    """Decode a deep TIFF. Return None for another format, or for a TIFF of unsigned 8-bit samples."""
    if data[:4] not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return None
    with import_image_library("tifffile").TiffFile(io.BytesIO(data)) as file:
        first = file.pages[0]
        bits = int(np.max(first.bitspersample))
        # ImageJ stores a whole stack of images behind the directory of a single page.
        is_stack = len(file.pages) == 1 and file.series[0].size > first.size
        if bits <= 8 and first.sampleformat == 1 and not is_stack:
            return None
        alike, page_count = _pages_like_the_first(file)
        count = file.series[0].size // first.size if is_stack else len(alike)
        check_size(first.imagewidth, first.imagelength, count, first.samplesperpixel * -(-bits // 8))
        value_bits = bits - 1 if first.dtype.kind == "i" else bits  # one bit of a signed integer is its sign
        white = 1.0 if first.dtype.kind == "f" else 2**value_bits - 1
        frames = (
            file.series[0].asarray().reshape(-1, *first.shaped)
            if is_stack
            else (file.pages[number].asarray(squeeze=False) for number in alike)
        )
        return as_picture(
            np.concatenate([_page_samples(first, frame, white) for frame in frames]),
            profile=None if first.photometric == _CMYK else first.tags.valueof(_PROFILE_TAG),
            white=white if first.dtype.kind == "u" else None,
            dpi=_dpi(first),
            durations=(0,) * count,
            notes=pages_note(len(alike), page_count),
        )


def encode_deep_tiff(picture: Picture) -> bytes:
    """Return the bytes of a TIFF that has the picture's own sample type, with one page for each frame."""
    options: dict[str, Any] = {"photometric": _RGB if picture.colors.shape[2] == 3 else _BLACK_IS_ZERO}
    if picture.alpha is not None:
        options["extrasamples"] = [_ALPHA]
    if picture.dpi:
        options |= {"resolution": picture.dpi, "resolutionunit": "inch"}
    profile = picture.profile
    options["extratags"] = [(_PROFILE_TAG, 7, len(profile), profile, True)] if profile else []
    encoded = io.BytesIO()
    with import_image_library("tifffile").TiffWriter(encoded) as file:
        for frame in picture.samples():
            file.write(frame[:, :, 0] if frame.shape[2] == 1 else frame, metadata=None, software=False, **options)
    return encoded.getvalue()
