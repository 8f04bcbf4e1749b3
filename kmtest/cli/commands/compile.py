"""`kmtest compile`."""

from __future__ import annotations

import click

from kmtest.errors import OutputError

# Kernels are specialised for each of the dimensions 2 to 4, and shared by all the others.
_DIMENSIONS = (2, 3, 4, 9)


@click.command()
@click.option(
    "--dim", "dimensions", multiple=True, type=click.IntRange(1, 1000), help="Only for data of this dimension."
)
def command(dimensions: tuple[int, ...]) -> None:
    """Compile every kernel now, so that no later run has to. It takes a few minutes.

    The cache is $KMTEST_CACHE_DIR, or else ~/.cache/kmtest.
    """
    from kmtest.runtime.cache import cache_folder
    from kmtest.script.rehearsal import rehearse

    if (folder := cache_folder()) is None:
        raise OutputError("no cache folder can be written; name one in the environment variable KMTEST_CACHE_DIR")
    for dim in dimensions or _DIMENSIONS:
        click.echo(f"Compiling for dimension {dim}...")
        rehearse(dim)
    click.echo(f"The kernels are in {folder}")
