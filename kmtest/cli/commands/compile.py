"""The command `kmtest compile`, which compiles the kernels ahead of their first use."""

from __future__ import annotations

import click


@click.command()
@click.option(
    "--dim", "dimensions", multiple=True, type=click.IntRange(1, 1000), help="Compile only for data of this dimension."
)
def command(dimensions: tuple[int, ...]) -> None:
    """Compile every kernel that is not yet in the package or the cache for this processor. It takes up to a minute.

    The cache is usually ~/.cache/kmtest. Set KMTEST_CACHE_DIR to use another folder.
    """
    from kmtest.runtime.build import fill_cache

    fill_cache(dimensions, click.echo)
