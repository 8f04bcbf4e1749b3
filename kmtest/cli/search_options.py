"""The flags that steer a search, for every command that starts one without a script."""

from __future__ import annotations

from typing import Any

import click

from kmtest.cli.flags import Checked, directive_option
from kmtest.search.settings import ALLOWED, METHODS

_OPTIONS = (
    click.option(
        "--method", type=Checked(ALLOWED["method"]), default="best", help=f"One of {', '.join(METHODS)}. Default: best."
    ),
    directive_option("effort", "Scales the work of best. Default: 1.", default=1.0),
    directive_option("seed", "Default: 1.", default=1),
    directive_option("engine", "How nearest centers are found. Default: auto.", default="auto"),
    directive_option("threads", "Default: the CPUs available."),
    directive_option("time_limit", "End a search with its best so far.", metavar="SECONDS"),
    click.option("--max-stages", type=Checked(ALLOWED["max_stages"]), help="End a search after so many stages."),
    directive_option("empty_clusters", "What becomes of a center without points. Default: keep."),
    directive_option("lazy_eps", "For the method lazy. Default: 0.05."),
    directive_option("global_buckets", "The global methods try N bucket means in place of every point."),
    click.option("--dump", metavar="FILE", help="Write every stage there: JSON Lines, or a table if named *.csv."),
    click.option("--strict", is_flag=True, help="Make warnings errors."),
)


def search_options(command: Any) -> Any:
    """Adds `seed`, `dump`, `strict`, and arguments named after fields of `Settings`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
