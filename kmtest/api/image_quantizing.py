"""`quantize`: colour palettes, and vector quantisation of blocks. The command `kmtest quantize` is a call of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kmtest.api import assign
from kmtest.api.search_series import SearchSeries, search_settings
from kmtest.data.dense import DensePoints
from kmtest.engines import AUTO
from kmtest.errors import InputError, python_warning
from kmtest.files.bundled import IMAGE_BLOCK
from kmtest.files.images import pictures
from kmtest.files.images.image_reading import load_image
from kmtest.files.images.image_writing import MOST_INDEXED, check_image_format, save_image
from kmtest.files.images.palette import Palette, mean_squared_error, palette_of
from kmtest.files.images.pictures import Picture
from kmtest.files.source import shown_name
from kmtest.files.writer import FilePath, check_outputs, file_name
from kmtest.output.result_summary import counted, search_line
from kmtest.search.dithering import dithered_labels
from kmtest.search.events import Listener, Result


class Quantized(NamedTuple):
    image: str
    figures: dict[str, Any]  # width, height, frames, block, distinct, k, mse, psnr and bits_per_pixel
    result: Result | None  # of the search on the distinct colours or blocks, if there were more than k

    def records(self) -> list[dict[str, Any]]:
        return [{"record": "quantize", **self.figures, "stop": self.result and self.result.stop}]

    def summary(self) -> str:
        figures = self.figures
        block, psnr = figures["block"], figures["psnr"]
        noun, table = ("colour", "palette") if block == 1 else (f"{block} x {block} block", "codebook")
        before, after = (counted(figures[name], noun) for name in ("distinct", "k"))
        frames = f"{figures['frames']} frames, " * (figures["frames"] > 1)
        lines = [
            f"{shown_name(self.image)}: {figures['width']} x {figures['height']} pixels, {frames}{before} -> {after}",
            "",
            f"MSE             {figures['mse']:.6g} ({'per channel' if block == 1 else 'against the grey image'})",
            f"PSNR            {'infinite' if psnr is None else f'{psnr:.2f} dB'}",
            f"bits per pixel  {figures['bits_per_pixel']:.4g} (without the {table})",
            f"search          {search_line(self.result) if self.result else 'none needed'}",
        ]
        return "\n".join(lines)


def quantize(
    image: FilePath,
    k: int,
    output: FilePath,
    *,
    block: int = IMAGE_BLOCK.default,
    dither: bool = False,
    seed: int | None = 1,
    dump: FilePath | None = None,
    strict: bool = False,
    say: Callable[[str], None] = python_warning,
    show: Callable[[Quantized], None] = lambda _: None,
    listeners: Sequence[Listener] = (),
    **settings: Any,
) -> Quantized:
    """Reduce an image to k colours, or to k blocks of grey. The arguments are as for `cluster_file`."""
    path, output, block = file_name(image), file_name(output), int(IMAGE_BLOCK.kind.check("block", block))
    searches = SearchSeries(search_settings(k=k, **settings)[0], seed, dump, strict, say, listeners)
    check_outputs({"output": output, "dump": dump}, [path])
    if dither and block > 1:
        raise InputError("dithering is for colours, not for blocks")
    check_image_format(output)
    picture = load_image(path)
    searches.pass_on([f"{shown_name(path)}: {note}" for note in picture.notes], [])
    palette = palette_of(picture, block)
    check_image_format(output, picture, min(k, len(palette.points)) if block == 1 else 1, is_grey=block > 1)
    source = {"source": "image", "file": path, "image_block": block}
    codes, labels = _codebook(palette, picture.colors.dtype.kind != "f", searches, source)
    if dither and len(codes) < len(palette.points):
        labels = dithered_labels(picture.colors, pictures.image_weights(picture), codes, picture.frames)
    else:
        labels = labels[palette.places]
    copy, used = pictures.rebuild_image(picture, codes, labels, block), int(np.count_nonzero(np.bincount(labels)))
    notes = save_image(output, copy, has_palette=block == 1 and used <= MOST_INDEXED)

    original = picture if block == 1 else pictures.rebuild_image(picture, palette.points, palette.places, block)
    figures = _figures(original, copy, block, len(palette.points), used)
    quantized = Quantized(path, figures, searches.results[0] if searches.results else None)
    show(quantized)
    searches.pass_on(notes, [])
    if quantized.result:
        searches.end(quantized.result)
    return quantized


def _codebook(
    palette: Palette, whole: bool, searches: SearchSeries, source: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """At most k colours or blocks, and which of them stands for each of the palette's."""
    data, k = DensePoints(palette.points, palette.weights, source), searches.settings.k
    searches.run(data, range(k, k + 1) if data.n_weighted > k else range(0))
    if data.n <= k:
        return palette.points, np.arange(data.n)
    if searches.results:
        codes, engine = searches.results[0].centers, searches.results[0].engine
    else:  # only hidden pixels have further colours
        codes, engine = palette.points[palette.weights > 0], AUTO.name
    # Rounding moves the borders between clusters, so each point chooses again.
    codes = np.rint(codes) if whole else codes
    return codes, assign(data, codes, engine, searches.settings.threads)[0]


def _figures(original: Picture, copy: Picture, block: int, distinct: int, used: int) -> dict[str, Any]:
    (width, height), error = original.size, mean_squared_error(original, copy)
    return {
        "width": width,
        "height": height,
        "frames": original.frames,
        "block": block,
        "distinct": distinct,
        "k": used,
        "mse": error,
        "psnr": 10 * math.log10(original.peak**2 / error) if error else None,
        "bits_per_pixel": (used - 1).bit_length() / block**2,
    }
