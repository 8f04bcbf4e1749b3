"""TIFF whose samples are signed, floats or of more than 8 bits. Pillow misreads or refuses most of these."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from kmtest.errors import InputError
from kmtest.files.images.pictures import SIDEWAYS, Picture, as_picture, check_size, library, upright

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _CMYK = 0, 1, 2, 5
_PREMULTIPLIED, _ALPHA = 1, 2
_INCHES = {2: 1, 3: 2.54}  # in a unit of resolution
_PROFILE_TAG = 34675


def pages_note(read: int, count: int) -> tuple[str, ...]:
    return (f"{count - read:,} of its {count:,} pages are not like the first, and are left out",) * (read < count)


def _samples(page: Any, samples: np.ndarray, white: float) -> np.ndarray:
    """Height x width x (grey or RGB, and perhaps alpha)."""
    if samples.shape[1] > 1 or samples.dtype.kind not in "iuf":
        raise InputError("volumes and complex values are not read")
    samples = np.moveaxis(samples[:, 0], 0, 2).reshape(*samples.shape[2:4], -1)  # planes come first
    count = {_WHITE_IS_ZERO: 1, _BLACK_IS_ZERO: 1, _RGB: 3, _CMYK: 4}.get(page.photometric)
    extra = page.extrasamples[:1]
    if count is None or (count == 1 and samples.shape[2] > 1 + (extra in ((_PREMULTIPLIED,), (_ALPHA,)))):
        raise InputError("at this depth, a TIFF must be grey, RGB or CMYK, with at most an alpha channel beside")
    colors, alpha = samples[:, :, :count], samples[:, :, count : count + (extra in ((_PREMULTIPLIED,), (_ALPHA,)))]
    values = colors
    if extra == (_PREMULTIPLIED,):
        values = np.minimum(colors * (white / np.where(alpha > 0, alpha, white)), max(white, colors.max()))
    if page.photometric == _WHITE_IS_ZERO:
        values = (-1 if colors.dtype.kind == "i" else white) - values
    elif page.photometric == _CMYK:
        values = (white - values[:, :, :3]) * (1 - values[:, :, 3:] / white)
    if values is not colors:
        colors = (values if colors.dtype.kind == "f" else np.rint(values)).astype(colors.dtype)
    return upright(np.dstack([colors, alpha]), page.tags.valueof("Orientation"))


def _like_the_first(file: Any) -> tuple[list[int], int]:
    """The numbers of such pages, and how many pages there are. Thumbnails count as none."""
    pages = {number: page for number, page in enumerate(file.pages) if not number or not page.is_reduced}
    kinds = {number: (page.shape, page.dtype, page.photometric) for number, page in pages.items()}
    return [number for number, kind in kinds.items() if kind == kinds[0]], len(pages)


def plain_pages(data: bytes) -> tuple[list[int], int]:
    """`_like_the_first`, for a TIFF that Pillow reads."""
    with library("tifffile").TiffFile(io.BytesIO(data)) as file:
        return _like_the_first(file)


def _dpi(page: Any) -> tuple[float, float] | None:
    unit, ratios = page.tags.valueof("ResolutionUnit", 2), [page.tags.valueof(f"{axis}Resolution") for axis in "XY"]
    if unit not in _INCHES or not all(ratio and all(ratio) for ratio in ratios):
        return None
    across, down = (_INCHES[unit] * ratio[0] / ratio[1] for ratio in ratios)
    return (down, across) if page.tags.valueof("Orientation") in SIDEWAYS else (across, down)


def decode_deep_tiff(data: bytes) -> Picture | None:
    """None for another format, or a TIFF of plain bytes."""
    if data[:4] not in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return None
    with library("tifffile").TiffFile(io.BytesIO(data)) as file:
        first = file.pages[0]
        bits = int(np.max(first.bitspersample))
        is_stack = len(file.pages) == 1 and file.series[0].size > first.size  # ImageJ's, behind one directory
        if bits <= 8 and first.sampleformat == 1 and not is_stack:
            return None
        alike, page_count = _like_the_first(file)
        count = file.series[0].size // first.size if is_stack else len(alike)
        check_size(first.imagewidth, first.imagelength, count, first.samplesperpixel * -(-bits // 8))
        white = 1.0 if first.dtype.kind == "f" else 2 ** (bits - (first.dtype.kind == "i")) - 1
        frames = (
            file.series[0].asarray().reshape(-1, *first.shaped)
            if is_stack
            else (file.pages[number].asarray(squeeze=False) for number in alike)
        )
        return as_picture(
            np.concatenate([_samples(first, frame, white) for frame in frames]),
            profile=None if first.photometric == _CMYK else first.tags.valueof(_PROFILE_TAG),
            white=white if first.dtype.kind == "u" else None,
            dpi=_dpi(first),
            durations=(0,) * count,
            notes=pages_note(len(alike), page_count),
        )


def encode_deep_tiff(picture: Picture) -> bytes:
    options: dict[str, Any] = {"photometric": _RGB if picture.colors.shape[2] == 3 else _BLACK_IS_ZERO}
    options |= {} if picture.alpha is None else {"extrasamples": [_ALPHA]}
    options |= {"resolution": picture.dpi, "resolutionunit": "inch"} if picture.dpi else {}
    profile = picture.profile
    options["extratags"] = [(_PROFILE_TAG, 7, len(profile), profile, True)] if profile else []
    with library("tifffile").TiffWriter(encoded := io.BytesIO()) as file:
        for frame in picture.samples():
            file.write(frame[:, :, 0] if frame.shape[2] == 1 else frame, metadata=None, software=False, **options)
    return encoded.getvalue()
