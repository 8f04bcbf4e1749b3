"""Copies the chunks in which a PNG describes its colours and its printed size from input to output, byte for byte."""

from __future__ import annotations

import io
import struct
import zlib

from kmtest.files.images.pictures import Picture, import_image_library

_KEPT_CHUNKS = (
    b"gAMA",
    b"cHRM",
    b"sRGB",
    b"cICP",
    b"pHYs",
)  # gamma, primaries, two ways to name a colour space, resolution
_INCHES_IN_A_METRE = 1 / 0.0254


def kept_chunks(data: bytes, is_turned: bool) -> tuple[tuple[bytes, bytes], ...]:
    """Return the type and content of each chunk to keep. `is_turned` swaps the resolutions across and down."""
    reader = import_image_library("png").Reader(bytes=data)
    kept = {}
    while True:
        kind, content = reader.chunk(lenient=True)
        if kind == b"IDAT":  # the pixels begin, and all the chunks to keep come before them
            break
        if kind == b"pHYs" and is_turned:
            content = content[4:8] + content[:4] + content[8:]
        if kind in _KEPT_CHUNKS:
            kept[kind] = content
    return tuple(kept.items())


def with_chunks(png: bytes, picture: Picture) -> bytes:
    """Return a PNG with the picture's chunks, resolution and ICC profile added. It must not have such chunks yet."""
    added = dict(picture.chunks)
    if picture.dpi and max(picture.dpi) < 2**25:
        added.setdefault(b"pHYs", struct.pack(">IIB", *(round(dpi * _INCHES_IN_A_METRE) for dpi in picture.dpi), 1))
    if picture.profile:
        added[b"iCCP"] = b"profile\0\0" + zlib.compress(picture.profile)
    header, *rest = import_image_library("png").Reader(bytes=png).chunks()
    out = io.BytesIO()
    import_image_library("png").write_chunks(out, [header, *added.items(), *rest])
    return out.getvalue()
