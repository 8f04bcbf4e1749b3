"""`kmtest quantize IMAGE -k K -o IMAGE`: colour palettes, and vector quantisation of blocks."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

import click

from kmtest.cli.file_checks import check_files, print_lines, refuse_terminal
from kmtest.cli.flags import Checked, directive_option
from kmtest.cli.search_options import search_options
from kmtest.search.settings import ALLOWED

if TYPE_CHECKING:
    import numpy as np

    from kmtest.cli.searches import Searches
    from kmtest.files.images.palette import Palette
    from kmtest.files.images.pictures import Picture


@click.command()
@click.argument("path", metavar="IMAGE")
@click.option("-k", type=Checked(ALLOWED["k"]), metavar="K", required=True, help="How many colours or blocks remain.")
@click.option("-o", "--output", metavar="IMAGE", required=True, help="Where the result goes; best named *.png.")
@directive_option("image_block", "Quantise B x B blocks of the grey image.", "--block", default=1, metavar="B")
@click.option("--json", "as_json", is_flag=True, help="Print the report as one JSON record.")
@directive_option("init", "The seeding. Default: kmeans++.", default="kmeans++")
@search_options
def command(path: str, k: int, output: str, block: int, as_json: bool, **flags: Any) -> None:
    """Reduce an image to K colours, or to K blocks of grey, and report the error.

    \b
      kmtest quantize photo.jpg -k 16 -o poster.png

    Transparency and depth are kept. - is standard input or output; the report then goes to standard error.
    """
    stdout_is_free = check_files([path], {"-o": output, "--dump": flags["dump"], "--json": "-" if as_json else None})
    refuse_terminal("-o", output)

    from kmtest.cli.progress import terminal_progress
    from kmtest.cli.searches import Searches
    from kmtest.files.images import pictures as images
    from kmtest.files.images.palette import palette_of
    from kmtest.script.host import to_stderr

    images.check_image_format(output)
    picture = images.load_image(path)
    palette = palette_of(picture, block)
    form = images.check_image_format(output, picture, min(k, len(palette.points)) if block == 1 else 1)
    seed, strict, dump = map(flags.pop, ("seed", "strict", "dump"))
    with terminal_progress() as listeners:
        searches = Searches(seed, strict, dump, flags, listeners)
        source = {"source": "image", "file": path, "image_block": block}
        codes, labels = _codebook(palette, k, picture.colors.dtype.kind != "f", searches, source)
    copy = images.rebuild_image(picture, codes, labels[palette.places], block)
    images.save_image(output, copy)

    original = picture if block == 1 else images.rebuild_image(picture, palette.points, palette.places, block)
    figures = _figures(original, copy, block, len(palette.points), labels)
    if as_json:
        stop = searches.results[0].stop if searches.results else None
        print_lines([json.dumps({"record": "quantize", **figures, "stop": stop}, allow_nan=False)])
    elif stdout_is_free:
        print_lines(_report(path, figures, searches))
    else:
        to_stderr("\n".join(_report(path, figures, searches)))
    if form == "JPEG":
        to_stderr("note: JPEG alters the pixels again, beyond the error reported; PNG would keep them")
    searches.end()


def _codebook(
    palette: Palette, k: int, whole: bool, searches: Searches, source: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """At most k colours or blocks, and which of them stands for each of the palette's."""
    import numpy as np

    from kmtest.api import assign
    from kmtest.data.dense import Dataset

    data = Dataset(palette.points, palette.weights, source)
    searches.run(data, range(k, k + 1) if data.n_weighted > k else range(0))
    if data.n <= k:
        return palette.points, np.arange(data.n)
    if searches.results:
        codes, engine = searches.results[0].centers, searches.results[0].engine
    else:  # only hidden pixels have further colours
        codes, engine = palette.points[palette.weights > 0], "auto"
    # Rounding moves the borders between clusters, so each point chooses again.
    codes = np.rint(codes) if whole else codes
    return codes, assign(data, codes, engine, searches.settings["threads"])[0]


def _figures(original: Picture, copy: Picture, block: int, distinct: int, labels: np.ndarray) -> dict[str, Any]:
    import numpy as np

    from kmtest.files.images.palette import mean_squared_error

    height, width, _ = original.colors.shape
    used, error = int(np.count_nonzero(np.bincount(labels))), mean_squared_error(original, copy)
    return {
        "width": width,
        "height": height,
        "block": block,
        "distinct": distinct,
        "k": used,
        "mse": error,
        "psnr": 10 * math.log10(original.peak**2 / error) if error else None,
        "bits_per_pixel": (used - 1).bit_length() / block**2,
    }


def _report(path: str, figures: dict[str, Any], searches: Searches) -> list[str]:
    from kmtest.files.source import shown_name
    from kmtest.output.result_summary import counted, search_line

    block, psnr = figures["block"], figures["psnr"]
    before, after = (
        counted(figures[name], "colour" if block == 1 else f"{block} x {block} block") for name in ("distinct", "k")
    )
    return [
        f"{shown_name(path)}: {figures['width']} x {figures['height']} pixels, {before} -> {after}",
        "",
        f"MSE             {figures['mse']:.6g} ({'per channel' if block == 1 else 'against the grey image'})",
        f"PSNR            {'infinite' if psnr is None else f'{psnr:.2f} dB'}",
        f"bits per pixel  {figures['bits_per_pixel']:.4g} (without the {'palette' if block == 1 else 'codebook'})",
        f"search          {search_line(searches.results[0]) if searches.results else 'none needed'}",
    ]
