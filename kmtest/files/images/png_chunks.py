"""What a PNG says of its colours and its size in print, carried over byte for byte."""

from __future__ import annotations

import io
import struct
import zlib

from kmtest.files.images.pictures import Picture, library

_KEPT = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"pHYs")
_INCHES_IN_A_METRE = 1 / 0.0254


def kept_chunks(data: bytes, is_turned: bool) -> tuple[tuple[bytes, bytes], ...]:
    reader, kept = library("png").Reader(bytes=data), {}
    while (chunk := reader.chunk(lenient=True))[0] != b"IDAT":
        kind, content = chunk
        if kind in _KEPT:
            kept[kind] = content[4:8] + content[:4] + content[8:] if kind == b"pHYs" and is_turned else content
    return tuple(kept.items())


def with_chunks(png: bytes, picture: Picture) -> bytes:
    """For a PNG that has no such chunks yet."""
    added = dict(picture.chunks)
    if picture.dpi and max(picture.dpi) < 2**25:
        added.setdefault(b"pHYs", struct.pack(">IIB", *(round(dpi * _INCHES_IN_A_METRE) for dpi in picture.dpi), 1))
    if picture.profile:
        added[b"iCCP"] = b"profile\0\0" + zlib.compress(picture.profile)
    header, *rest = library("png").Reader(bytes=png).chunks()
    library("png").write_chunks(out := io.BytesIO(), [header, *added.items(), *rest])
    return out.getvalue()
