"""`quantize`: colour palettes, and vector quantisation of blocks. The command `kmtest quantize` is a call of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kmtest.api.keywords import gather_keywords
from kmtest.api.remarks import Remarks
from kmtest.api.search_series import search_each_k, search_settings
from kmtest.assignment.fixed_centers import assign_points
from kmtest.data.dense import DensePoints
from kmtest.engines import AUTO, EngineSettings
from kmtest.errors import InputError, python_warning
from kmtest.evaluation.context import EvaluationContext
from kmtest.files.bundled import IMAGE_BLOCK
from kmtest.files.failed_outputs import FailedOutputs
from kmtest.files.images import pictures
from kmtest.files.images.image_reading import load_image
from kmtest.files.images.image_writing import MOST_INDEXED, check_image_format, save_image
from kmtest.files.images.palette import mean_squared_error, palette_of
from kmtest.files.images.pictures import Picture
from kmtest.files.source import shown_name
from kmtest.files.writer import FilePath, check_outputs, file_name
from kmtest.output.result_summary import counted, search_line
from kmtest.preparation.prepared_rows import InputRows, prepare_rows
from kmtest.runtime.threads import available_threads
from kmtest.search.dithering import dithered_labels
from kmtest.search.events import Interrupted, Listener, Result
from kmtest.search.methods import BEST
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.seeds import chosen_seed
from kmtest.search.settings import Settings


class Quantized(NamedTuple):
    """What `quantize` has done."""

    image: str
    figures: dict[str, Any]  # width, height, frames, block, distinct, k, mse, psnr and bits_per_pixel.
    result: Result | None  # That of the search on the distinct colours or blocks, if there were more than k.

    def records(self) -> list[dict[str, Any]]:
        """Return what `kmtest quantize --json` prints."""
        return [{"record": "quantize", **self.figures, "stop": None if self.result is None else self.result.stop}]

    def summary(self) -> str:
        """Return what `kmtest quantize` prints for a person to read."""
        figures = self.figures
        block = figures["block"]
        psnr = figures["psnr"]
        noun, table = ("colour", "palette") if block == 1 else (f"{block} x {block} block", "codebook")
        before, after = (counted(figures[name], noun) for name in ("distinct", "k"))
        frames = f"{figures['frames']} frames, " if figures["frames"] > 1 else ""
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
    method: str = BEST.name,
    engine: str | None = AUTO.name,
    init: str | None = PLUS_PLUS.name,
    seed: int | None = 1,
    max_stages: int | None = None,
    effort: float = Settings.effort,
    time_limit: float | None = None,
    threads: int | None = None,
    dump: FilePath | None = None,
    strict: bool = False,
    say: Callable[[str], None] = python_warning,
    show: Callable[[Quantized], None] = lambda _: None,
    listeners: Sequence[Listener] = (),
    **settings: Any,
) -> Quantized:
    """Reduce an image to k colours, or to k blocks of grey, and write the copy to `output`.

    Args:
        block: With more than 1, the image is made grey and cut into squares of so many pixels a side.
        dither: Spread each pixel's error over its neighbours.

    The other arguments are as for `cluster_file`.
    """
    search = search_settings(gather_keywords(locals(), settings, Settings.keywords()))[0]
    path = file_name(image)
    output = file_name(output)
    block = int(IMAGE_BLOCK.kind.check("block", block))
    seed = chosen_seed(seed)
    remarks = Remarks(say, strict)
    check_outputs({"output": output, "dump": dump}, [path])
    if dither and block > 1:
        raise InputError("dithering is for colours, not for blocks")
    check_image_format(output)
    picture = load_image(path)
    remarks.pass_on(f"{shown_name(path)}: {note}" for note in picture.notes)
    palette = palette_of(picture, block)
    check_image_format(output, picture, min(k, len(palette.points)) if block == 1 else 1, is_grey=block > 1)

    points = DensePoints(palette.points, palette.weights, {"source": "image", "file": path, "image_block": block})
    ks = range(search.k, search.k + 1) if points.n_weighted > search.k else range(0)
    prepared = prepare_rows(InputRows.of_points(points), {}, search.metric if ks else Settings.metric)
    context = EvaluationContext(prepared.points, {}, seed, search.threads or available_threads())
    with FailedOutputs() as failures:
        series = search_each_k(prepared, ks, search, context, [*listeners, remarks], failures, dump_path=dump)
        result = series.results[0] if series.results else None

        codes, labels = _codebook(points, result, search, has_whole_values=picture.colors.dtype.kind != "f")
        if dither and len(codes) < len(palette.points):
            labels = dithered_labels(picture.colors, pictures.image_weights(picture), codes, picture.frames)
        else:
            labels = labels[palette.places]
        copy = pictures.rebuild_image(picture, codes, labels, block)
        used = int(np.count_nonzero(np.bincount(labels)))
        notes: Sequence[str] = []
        with failures.put_off():
            notes = save_image(output, copy, has_palette=block == 1 and used <= MOST_INDEXED)

        original = picture if block == 1 else pictures.rebuild_image(picture, palette.points, palette.places, block)
        quantized = Quantized(path, _figures(original, copy, block, len(palette.points), used), result)
        show(quantized)
        remarks.pass_on(notes)
    if result and series.is_interrupted:  # All is written, so the Ctrl-C takes effect now.
        raise Interrupted(result)
    return quantized


def _codebook(
    points: DensePoints, result: Result | None, search: Settings, has_whole_values: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return at most k colours or blocks, and the one that replaces each of the image's own."""
    if points.n <= search.k:
        return points.take(slice(None)), np.arange(points.n)
    # There was no search if only hidden pixels have more than k colours.
    codes = points.take(points.with_weight()) if result is None else result.centers
    if has_whole_values:
        codes = np.rint(codes)  # Rounding moves the borders between clusters, so each point chooses again.
    settings = EngineSettings(engine=AUTO.name if result is None else result.engine, threads=search.threads)
    return codes, assign_points(points, codes, settings).labels()


def _figures(original: Picture, copy: Picture, block: int, distinct: int, used: int) -> dict[str, Any]:
    width, height = original.size
    error = mean_squared_error(original, copy)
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
