"""The command `kmtest quantize IMAGE -k K -o IMAGE`, which reduces an image to K colours or blocks."""

from __future__ import annotations

from typing import Any

import click

from kmtest.cli.file_checks import check_files, print_answer, refuse_terminal
from kmtest.cli.flags import RARE_FLAGS, SearchCommand, flag_of, given, search_flags
from kmtest.errors import to_stderr
from kmtest.files.bundled import IMAGE_BLOCK
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.settings import Settings


@click.command(cls=SearchCommand, epilog=RARE_FLAGS)
@click.argument("image")
@flag_of(Settings.declared()["k"], "-k", metavar="K", required=True, help="How many colours or blocks remain.")
@click.option("-o", "--output", metavar="IMAGE", required=True, help="Where the result goes. A *.png file is best.")
@flag_of(IMAGE_BLOCK, "--block", metavar="B", help="Quantise B x B blocks of the grey image.")
@click.option("--dither", is_flag=True, help="Mix the colours by Floyd and Steinberg's error diffusion.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as one JSON record.")
@flag_of(Settings.declared()["init"], default=PLUS_PLUS.name)
@search_flags
def command(image: str, output: str, as_json: bool, **flags: Any) -> None:
    """Reduce an image to K colours, or to K blocks of grey, and report the error.

    \b
      kmtest quantize photo.jpg -k 16 -o poster.png

    Transparency, bit depth and frames are kept. The file name - means standard input or output. If the image goes to
    standard output, the report goes to standard error.
    """
    stdout_is_free = check_files([image], {"-o": output, "--dump": flags["dump"], "--json": "-" if as_json else None})
    refuse_terminal("-o", output)

    from kmtest.api.image_quantizing import Quantized, quantize
    from kmtest.cli.progress import terminal_progress

    def show(quantized: Quantized) -> None:
        if as_json or stdout_is_free:
            print_answer(quantized, as_json)
        else:
            to_stderr(quantized.summary())

    with terminal_progress() as listeners:
        quantize(image, output=output, say=to_stderr, show=show, listeners=listeners, **given(flags))
