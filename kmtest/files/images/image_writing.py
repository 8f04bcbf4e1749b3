"""Writes a `Picture` in the format that the file's name asks for.

Only JPEG is allowed to change pixels. Any other format is refused if it would lose depth, colours, frames or
transparency.
"""

from __future__ import annotations

import io
import os
import struct
from dataclasses import replace
from typing import Any

import numpy as np

from kmtest.files.images.deep_tiff import encode_deep_tiff
from kmtest.files.images.netpbm import encode_netpbm
from kmtest.files.images.pictures import Picture, import_image_library
from kmtest.files.images.png_chunks import with_chunks
from kmtest.files.writer import FilePath, atomic_output, is_stream, write_refusal

_FORMAT_OF_SUFFIX = {".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".gif": "GIF", ".tif": "TIFF", ".tiff": "TIFF"}
_FORMAT_OF_SUFFIX |= {".bmp": "BMP", ".webp": "WEBP", ".ppm": "PPM", ".pgm": "PGM", ".apng": "PNG"}
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
    "GIF": {"optimize": False},
}
MOST_INDEXED = 256  # the most colours in the palette of a GIF or an indexed PNG


def _fits_16_bits(colors: np.ndarray) -> bool:
    return colors.dtype.kind != "f" and colors.min() >= 0 and colors.max() < 2**16


def _what_is_lost(form: str, picture: Picture, colors: int, is_grey: bool) -> str:
    """Return what the format `form` would lose of the picture, in words for a message, or "" if nothing."""
    alpha, values = picture.alpha, picture.colors
    holds_16_bits = form in ("PNG", "PPM", "PGM") and picture.frames == 1
    if values.dtype != np.uint8 and form != "TIFF" and not (holds_16_bits and _fits_16_bits(values)):
        signed = "signed " if values.dtype.kind == "i" else ""
        return f"{signed}{8 * values.itemsize}-bit values"
    if picture.frames > 1 and form in ("JPEG", "BMP", "PPM", "PGM"):
        return f"{picture.frames} frames"
    if alpha is not None and form in ("JPEG", "BMP", "PPM", "PGM"):
        return "transparency"
    if form == "PGM" and not is_grey and (values != values[:, :, :1]).any():
        return "colours"
    if form == "GIF" and alpha is not None and ((alpha > 0) & (alpha < 255)).any():
        return "partial transparency"
    palette_size = colors if alpha is None else colors + 1  # transparency needs an entry of its own
    if form == "GIF" and palette_size > MOST_INDEXED:
        return f"{colors} colours"
    return ""


def check_image_format(path: FilePath, picture: Picture | None = None, colors: int = 1, is_grey: bool = False) -> str:
    """Return the format that a name asks for ("-" is PNG), or refuse it if it cannot hold the picture.

    `colors` and `is_grey` describe the picture as it will be after quantizing, so that this can be called before.
    """
    name = os.fspath(path)
    suffix = os.path.splitext(name)[1].lower()
    form = _FORMAT_OF_SUFFIX.get(suffix, "PNG" if is_stream(name) else None)
    if form is None:
        raise write_refusal(name, f"an image's name ends in one of {', '.join(_FORMAT_OF_SUFFIX)}")
    if picture is None:
        return form
    if lost := _what_is_lost(form, picture, colors, is_grey):
        better = ".tif" if _what_is_lost("PNG", picture, colors, is_grey) else ".png"
        raise write_refusal(name, f"as {form} it would lose its {lost}; name it {better}")
    return form


def _stretch_to_full_range(picture: Picture) -> Picture:
    """Return the picture with its values stretched for a format in which white is always 255 or 65535."""
    depth, top = ("u1", 255) if picture.colors.dtype == np.uint8 else ("u2", 65535)
    if picture.white in (None, top) or picture.colors.itemsize > 2:
        scaled = [None if part is None else part.astype(depth, copy=False) for part in (picture.colors, picture.alpha)]
    else:
        stretched = np.rint(np.arange(picture.opaque + 1) * (top / picture.opaque)).astype(depth)
        scaled = [None if part is None else stretched[part] for part in (picture.colors, picture.alpha)]
    assert scaled[0] is not None
    return replace(picture, colors=scaled[0], alpha=scaled[1], white=None)


def _indexed_frames(picture: Picture, form: str) -> list[Any] | None:
    """Return the frames as Pillow images with one palette of exactly their colours, or None if there are too many."""
    pixels = np.empty((*picture.colors.shape[:2], 4), np.uint8)
    pixels[:, :, :3], pixels[:, :, 3] = picture.colors, 255 if picture.alpha is None else picture.alpha
    keys = pixels.view("<u4")[:, :, 0]  # each pixel as one integer, with alpha as its highest byte
    table = None if form == "GIF" else np.unique(keys)
    if table is None or len(table) > MOST_INDEXED:
        keys[pixels[:, :, 3] == 0] = 0  # fully transparent pixels can all share one colour
        table = np.unique(keys)
    if len(table) > MOST_INDEXED:
        return None
    entries = table.view(np.uint8).reshape(-1, 4)  # the most transparent entries come first
    frames = []
    for indices in np.split(np.searchsorted(table, keys).astype(np.uint8), picture.frames):
        frames.append(import_image_library("PIL.Image").frombytes("P", picture.size, indices.tobytes()))
        frames[-1].putpalette(entries[:, :3].tobytes())
        if entries[0, 3] < 255:
            frames[-1].info["transparency"] = 0 if form == "GIF" else entries[entries[:, 3] < 255, 3].tobytes()
    return frames


def _animation_options(picture: Picture, form: str, frames: list[Any]) -> dict[str, Any]:
    """Return the options with which Pillow saves the frames as an animation."""
    # Times are multiples of `tick` milliseconds. Each frame's end is rounded, and not its duration, so that the whole
    # animation keeps its length.
    tick = 10 if form == "GIF" else 1
    durations = np.diff(np.rint(np.cumsum([0, *picture.durations]) / tick)).astype(int) * tick
    options = {"save_all": True, "append_images": frames[1:], "duration": durations.tolist()}
    if form != "GIF":
        return options | {"loop": picture.plays}
    options |= {"palette": frames[0].getpalette(), "disposal": 1 if picture.alpha is None else 2}
    if picture.plays != 1:
        options["loop"] = max(picture.plays - 1, 0)  # a GIF counts only the repeats
    return options


def _encode(picture: Picture, form: str, has_palette: bool, notes: list[str]) -> bytes:
    """Return the bytes of the picture in the format `form`. Notes for the user are appended to `notes`."""
    if form == "TIFF" and picture.colors.dtype != np.uint8:
        return encode_deep_tiff(picture)
    if form in ("PPM", "PGM"):
        plain = picture if picture.colors.dtype in (np.uint8, np.uint16) else _stretch_to_full_range(picture)
        return encode_netpbm(plain, 3 if form == "PPM" else 1)
    picture = _stretch_to_full_range(picture)
    samples = picture.samples()
    samples = np.ascontiguousarray(samples[..., 0] if samples.shape[3] == 1 else samples)
    if picture.colors.itemsize == 2:
        return with_chunks(bytes(import_image_library("imagecodecs").png_encode(samples[0])), picture)
    has_grey_profile = bool(picture.profile) and picture.colors.shape[2] == 1  # a palette would need an RGB profile
    frames = None
    if form == "GIF" or (form == "PNG" and has_palette and not has_grey_profile):
        frames = _indexed_frames(picture, form)
        if frames is None and form == "GIF":
            raise ValueError(f"a GIF holds only {MOST_INDEXED} colours; name it .png")
        if frames is None:
            notes.append(
                f"with their levels of transparency there are over {MOST_INDEXED} colours, so the PNG is not indexed"
            )
    frames = frames or list(map(import_image_library("PIL.Image").fromarray, samples))
    options = dict(_SAVE_OPTIONS.get(form, {}))
    if len(frames) > 1:
        options |= _animation_options(picture, form, frames)
    if form != "PNG":
        options |= {name: value for name, value in (("icc_profile", picture.profile), ("dpi", picture.dpi)) if value}
    encoded = io.BytesIO()
    frames[0].save(encoded, form, **options)
    return with_chunks(encoded.getvalue(), picture) if form == "PNG" else encoded.getvalue()


def save_image(path: FilePath, picture: Picture, has_palette: bool = False) -> list[str]:
    """Write a picture atomically, and return notes on what the format changes. `has_palette` makes a PNG indexed."""
    form = check_image_format(path, picture)
    notes: list[str] = []
    import_image_library("PIL.Image")
    try:
        data = _encode(picture, form, has_palette, notes)
    except (OSError, ValueError, KeyError, RuntimeError, struct.error) as error:  # such as a side that is too long
        raise write_refusal(os.fspath(path), f"as {form}, {error}") from None
    with atomic_output(path, "wb") as file:
        file.write(data)
    if form == "JPEG":
        notes.append("JPEG alters the pixels again, beyond the error reported; PNG would keep them")
    chunk_types = dict(picture.chunks).keys()
    if form != "PNG" and chunk_types - {b"pHYs"} and b"sRGB" not in chunk_types and not picture.profile:
        notes.append(f"{form} has no place for the image's gamma and primaries; PNG would keep them")
    if picture.profile and form in ("GIF", "BMP", "PPM", "PGM"):
        notes.append(f"{form} has no place for the image's ICC profile; PNG would keep it")
    return notes
