"""Images as points, and back again.

    picture = load_image(path)
    check_image_format(out, picture, k)
    points, weights = image_points(picture, block), image_weights(picture, block)
    save_image(out, rebuild_image(picture, centers, labels, block))

Transparency is no coordinate: it passes through unchanged.
"""

from __future__ import annotations

import io
import math
import os
import struct
import warnings
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kmtest.data.limits import MOST_DIMENSIONS
from kmtest.errors import InputError, OutputError, import_extra, printable
from kmtest.files.source import open_source
from kmtest.files.writer import FilePath, atomic_output
from kmtest.runtime.memory import require_memory

MOST_PIXELS = 100_000_000
# Only formats that Pillow decodes itself: for PostScript it would run another program.
_READABLE = ("PNG", "JPEG", "GIF", "TIFF", "BMP", "WEBP", "PPM", "JPEG2000", "AVIF")
_FORMAT_OF_SUFFIX = {
    ".png": "PNG",
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".gif": "GIF",
    ".tif": "TIFF",
    ".tiff": "TIFF",
    ".bmp": "BMP",
    ".webp": "WEBP",
    ".ppm": "PPM",
    ".pgm": "PPM",
}
_SAVE_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}
_LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601
_ORIENTATION_TAG = 0x0112


@dataclass(frozen=True)
class Picture:
    """An upright image."""

    colors: np.ndarray  # height x width x 1 (grey) or 3; uint8 or uint16, or 32 bits from a TIFF
    alpha: np.ndarray | None = None  # height x width, of the same type; None if all is opaque
    profile: bytes | None = None  # ICC
    indexed: bool = False  # it had a palette

    @property
    def peak(self) -> float:
        """The value of white, for a signal-to-noise ratio."""
        return float(np.iinfo(self.colors.dtype).max if self.colors.dtype.kind == "u" else np.abs(self.colors).max())


def _pillow() -> Any:
    return import_extra("PIL.Image", "plot", "reading and writing images")


def _decode_png_as(data: bytes, raw_mode: str) -> np.ndarray:
    image = _pillow().open(io.BytesIO(data), formats=["PNG"])
    tile = image.tile[0]
    image.tile = [tile._replace(args=raw_mode) if hasattr(tile, "_replace") else (*tile[:3], raw_mode)]
    return np.asarray(image)


def _samples(image: Any, data: bytes) -> np.ndarray:
    """Height x width x (grey, grey and alpha, RGB or RGBA), at the file's full depth."""
    raw_mode = image.tile[0][3] if image.format == "PNG" else None
    key = image.info.get("transparency")
    # Pillow keeps only the high bytes of 16-bit colour. Told the wrong byte order, it gives the low ones.
    if raw_mode in ("RGB;16B", "RGBA;16B"):
        samples = np.asarray(image).astype(np.uint16) << 8 | _decode_png_as(data, raw_mode[:-1] + "L")
    elif raw_mode == "LA;16B":
        samples = _decode_png_as(data, "RGBA").view(">u2").astype(np.uint16)
    elif image.mode.startswith(("I", "F")):
        samples = np.asarray(image)
        if samples.dtype.kind != "f" and samples.min() >= 0 and samples.max() < 2**16:
            samples = samples.astype(np.uint16)
    elif image.mode in ("1", "L", "LA", "RGB"):
        samples = np.asarray(image.convert("L") if image.mode == "1" else image)
        # Pillow stretches shallow greys to 8 bits, but not the one that stands for transparency.
        top = {"1": 1, "L;2": 3, "L;4": 15}.get(raw_mode or "", 255)
        key = key * (255 // top) if isinstance(key, int) and key <= top else key
    else:
        return np.asarray(image.convert("RGBA" if image.mode in ("P", "PA", "RGBA", "RGBa") else "RGB"))
    samples = np.atleast_3d(samples)
    if key is None or samples.shape[2] in (2, 4):
        return samples
    opaque = (samples != np.array(key)).any(axis=2, keepdims=True)
    return np.dstack([samples, opaque.astype(samples.dtype) * np.iinfo(samples.dtype).max])


def _upright(samples: np.ndarray, orientation: object) -> np.ndarray:
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    return samples[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def _decode(data: bytes) -> Picture:
    pillow = _pillow()
    pillow.init()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about its size, which is checked here, and about odd metadata
            image = pillow.open(io.BytesIO(data), formats=[name for name in _READABLE if name in pillow.OPEN])
            if image.width * image.height > MOST_PIXELS:
                raise pillow.DecompressionBombError
            require_memory(16.0 * image.width * image.height, f"an image of {image.width} x {image.height} pixels")
            samples = _upright(_samples(image, data), image.getexif().get(_ORIENTATION_TAG))
    except pillow.DecompressionBombError:
        raise InputError(f"the image is past the limit of {MOST_PIXELS:,} pixels") from None
    except pillow.UnidentifiedImageError:
        raise InputError(f"this is not an image in a known format ({', '.join(_READABLE)})") from None
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each of Pillow's decoders has its own errors
        raise InputError(f"the image is damaged or cut short ({printable(str(error), 100)})") from None
    profile = None if image.mode in ("CMYK", "LAB") else image.info.get("icc_profile")
    return replace(_as_picture(samples), profile=profile, indexed=image.mode[0] == "P")


def load_image(path: FilePath) -> Picture:
    """Read an image ("-" is standard input); of an animation, the first frame."""
    with open_source(os.fspath(path)) as source:
        data = bytearray(source.head)
        while chunk := source.file.read(2**24):
            data += chunk
            if len(data) > 10 * MOST_PIXELS:
                raise InputError(f"the file is too long for an image within the limit of {MOST_PIXELS:,} pixels")
            require_memory(2.0 * len(data), "reading the image")
        return _decode(bytes(data))


def _as_picture(image: Any) -> Picture:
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
        return Picture(samples)
    alpha = samples[:, :, -1]
    opaque = samples.dtype.kind == "u" and alpha.min() == np.iinfo(samples.dtype).max
    return Picture(samples[:, :, :-1], None if opaque else alpha)


def _grid(picture: Picture, block: int) -> tuple[int, int]:
    """How many tiles cover the image, down and across."""
    height, width = picture.colors.shape[:2]
    most = min(max(height, width), math.isqrt(MOST_DIMENSIONS))
    if not 1 <= block <= most:
        raise InputError(f"the block is {block}, but for an image of {width} x {height} pixels it must be 1 to {most}")
    return -(-height // block), -(-width // block)


def _tiles(plane: np.ndarray, grid: tuple[int, int], block: int) -> np.ndarray:
    down, across = grid
    padded = np.pad(plane, ((0, down * block - plane.shape[0]), (0, across * block - plane.shape[1])), mode="edge")
    tiles = padded.reshape(down, block, across, block).swapaxes(1, 2)
    return np.array(tiles, dtype=np.float64, order="C").reshape(down * across, -1)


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
    picture = _as_picture(array)
    grid = _grid(picture, block)
    channels = picture.colors.shape[2]
    require_memory(8.0 * math.prod(grid) * (channels if block == 1 else 3 * block * block), "the image's points")
    if block == 1:
        return np.array(picture.colors, dtype=np.float64, order="C").reshape(-1, channels)
    return _tiles(_grey(picture.colors), grid, block)


def image_weights(picture: Picture, block: int = 1) -> np.ndarray | None:
    """How opaque each point is, from 0 to 1, so that hidden pixels claim no colour. None if all are alike."""
    if picture.alpha is None or picture.alpha.min() == picture.alpha.max():
        return None
    return _tiles(picture.alpha, _grid(picture, block), block).mean(axis=1) / picture.peak


def read_image(path: FilePath, block: int = 1) -> np.ndarray:
    """An image file's pixels, or block x block tiles of its grey version, as points."""
    return image_points(load_image(path), block)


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
    grey = points.reshape(down, across, block, block).swapaxes(1, 2).reshape(down * block, across * block, 1)
    return Picture(grey[:height, :width], picture.alpha, picture.profile if channels == 1 else None)


def check_image_format(path: FilePath, picture: Picture | None = None, colors: int = 1) -> str:
    """The format that a name asks for ("-" is PNG). Refuses one that would lose transparency, depth or colours."""
    name = os.fspath(path)
    suffix = os.path.splitext(name)[1].lower()
    form = "PNG" if name == "-" or name.startswith("/dev/") else _FORMAT_OF_SUFFIX.get(suffix)
    refusal = f"cannot write '{printable(name, 200)}'"
    if form is None:
        raise OutputError(f"{refusal}: an image's name ends in one of {', '.join(_FORMAT_OF_SUFFIX)}")
    if picture is None:
        return form
    bits, alpha = 8 * picture.colors.itemsize, picture.alpha
    plain_grey = picture.colors.shape[2] == 1 and alpha is None
    if bits > 8 and not (form == "TIFF" and plain_grey) and not (form == "PNG" and bits == 16):
        lost = f"{bits}-bit values"
    elif alpha is not None and form in ("JPEG", "BMP", "PPM"):
        lost = "transparency"
    elif form == "GIF" and alpha is not None and ((alpha > 0) & (alpha < 255)).any():
        lost = "partial transparency"
    elif form == "GIF" and colors + (alpha is not None) > 256:
        lost = f"{colors} colours"
    else:
        return form
    raise OutputError(f"{refusal}: as {form} it would lose its {lost}; name it {'.tif' if bits > 16 else '.png'}")


def _deep_png(samples: np.ndarray, profile: bytes | None) -> bytes:
    """A 16-bit PNG, which Pillow writes only in opaque grey."""
    height, width, channels = samples.shape
    rows = np.zeros((height, 1 + 2 * width * channels), np.uint8)  # each begins with its filter: none
    rows[:, 1:] = samples.astype(">u2", order="C").reshape(height, -1).view(np.uint8)
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 16, (0, 4, 2, 6)[channels - 1], 0, 0, 0),
        *([b"iCCPprofile\0\0" + zlib.compress(profile)] if profile else []),
        b"IDAT" + zlib.compress(rows.data),
        b"IEND",
    ]
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def _with_palette(image: Any, one_clear_colour: bool) -> Any:
    """The same pixels under a palette of exactly their colours, or None if there are more than 256."""
    pixels = np.array(image.convert("RGBA"))
    if one_clear_colour:
        pixels[pixels[:, :, 3] == 0] = 0
    colors, indices = np.unique(pixels.view(np.uint32), return_inverse=True)
    if len(colors) > 256:
        return None
    table = colors.view(np.uint8).reshape(-1, 4)
    indexed = _pillow().frombytes("P", image.size, indices.astype(np.uint8).tobytes())
    indexed.putpalette(table[:, :3].tobytes())
    if table[:, 3].min() < 255:
        indexed.info["transparency"] = int(table[:, 3].argmin()) if one_clear_colour else table[:, 3].tobytes()
    return indexed


def _encode(picture: Picture, form: str) -> bytes:
    samples = picture.colors if picture.alpha is None else np.dstack([picture.colors, picture.alpha])
    if form == "PNG" and samples.itemsize == 2:
        return _deep_png(samples, picture.profile)
    image = _pillow().fromarray(np.ascontiguousarray(samples[:, :, 0] if samples.shape[2] == 1 else samples))
    if form == "GIF" or (form == "PNG" and picture.indexed):
        indexed = _with_palette(image, one_clear_colour=form == "GIF")
        if indexed is None and form == "GIF":
            raise ValueError("a GIF holds only 256 colours; name it .png")
        image = indexed or image
    encoded = io.BytesIO()
    profile = {"icc_profile": picture.profile} if picture.profile else {}
    image.save(encoded, form, **profile, **_SAVE_OPTIONS.get(form, {}))
    return encoded.getvalue()


def save_image(path: FilePath, picture: Picture) -> None:
    """Write a picture atomically, in the format that its name asks for. Only JPEG alters pixels."""
    form = check_image_format(path, picture)
    _pillow()
    try:
        data = _encode(picture, form)
    except (OSError, ValueError, KeyError, struct.error) as error:  # such as a side too long for the format
        raise OutputError(f"cannot write '{printable(os.fspath(path), 200)}' as {form}: {error}") from None
    with atomic_output(path, "wb") as file:
        file.write(data)
