"""`kmtest compile`."""

from __future__ import annotations

import click


@click.command()
@click.option(
    "--dim", "dimensions", multiple=True, type=click.IntRange(1, 1000), help="Only for data of this dimension."
)
def command(dimensions: tuple[int, ...]) -> None:
    """Compile, for this very processor, every kernel that the package and the cache lack. That takes up to a minute.

    The cache is usually ~/.cache/kmtest; KMTEST_CACHE_DIR names another.
    """
    from kmtest.runtime.build import fill_cache

    fill_cache(dimensions, click.echo)
