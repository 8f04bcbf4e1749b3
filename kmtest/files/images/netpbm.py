"""Reads and writes PGM and PPM images.

Their header says which value is white. Pillow would stretch the values to its own range, or cut them to 8 bits.
"""

from __future__ import annotations

import re

import numpy as np

from kmtest.errors import InputError
from kmtest.files.images.pictures import Picture, as_picture, check_size

_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d{1,9})"  # after white space or comments
# The kind, width, height and white. Kinds 2 and 5 are grey, 3 and 6 are RGB; 2 and 3 are text, 5 and 6 are binary.
_HEADER = re.compile(rb"P([2356])" + 3 * _NUMBER + rb"(?:#[^\r\n]*)?\s")


def decode_netpbm(data: bytes) -> Picture | None:
    """Decode a PGM or PPM image. Return None for another format."""
    header = _HEADER.match(data)
    if not header:
        return None
    kind, width, height, white = map(int, header.groups())
    if not 0 < white < 2**16:
        raise InputError(f"the image's greatest value is given as {white}, and may be 1 to 65535")
    check_size(width, height)
    count = width * height * (3 if kind in (3, 6) else 1)
    depth = np.dtype(np.uint8 if white < 256 else np.uint16)
    if kind in (5, 6):
        values = np.frombuffer(data, depth.newbyteorder(">"), count, header.end())
    else:
        values = np.array(re.sub(rb"#[^\r\n]*", b"", data[header.end() :]).split()[:count], np.int64)
        if len(values) < count or not 0 <= values.min() <= values.max() <= white:
            raise ValueError(f"it needs {count:,} values from 0 to {white}")
    has_more = kind in (5, 6) and _HEADER.match(data, header.end() + values.nbytes)
    notes = ("only the first of its images is read",) if has_more else ()
    return as_picture(values.clip(0, white).astype(depth).reshape(height, width, -1), white=white, notes=notes)


def encode_netpbm(picture: Picture, channels: int) -> bytes:
    """Return the bytes of a binary PGM (1 channel) or PPM (3 channels)."""
    width, height = picture.size
    white = int(picture.opaque)
    values = np.broadcast_to(picture.colors[:, :, :channels], (height, width, channels))
    header = b"P%d\n%d %d\n%d\n" % (5 if channels == 1 else 6, width, height, white)
    return header + values.astype(">u2" if white > 255 else "u1").tobytes()
