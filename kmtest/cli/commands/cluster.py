"""`kmtest cluster DATA -k K`: the command's flags, and what can be refused before any data are read."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

import click

from kmtest.cli.file_checks import check_files, refuse_terminal
from kmtest.cli.flags import directive_option
from kmtest.cli.search_options import search_options
from kmtest.errors import nearest_name, printable
from kmtest.files.patterns import matching_files
from kmtest.output.plots.figure_files import figure_format
from kmtest.search.settings import SEEDINGS


def _parse_ks(context: click.Context, parameter: click.Parameter, text: str | None) -> range | None:
    """Whether they lie from 1 to n is checked once n is known."""
    if text is None:
        return None
    match = re.fullmatch(r"([+-]?[0-9]{1,18})(?:\.\.([0-9]{1,18}))?", text.strip())
    if not match:
        raise click.BadParameter(f"'{printable(text)}' is neither a whole number nor a range such as 2..15")
    ks = range(int(match[1]), int(match[2] or match[1]) + 1)
    if not ks:
        raise click.BadParameter(f"the range {text} runs backwards")
    return ks


def _start_file(init: str, ks: range | None) -> str | None:
    """The file that --init names, unless it names a seeding."""
    if init in SEEDINGS:
        if ks is None:
            raise click.UsageError("give the number of clusters, as in -k 5, or a range to try, as in -k 2..15")
        return None
    if re.fullmatch(r"\w[\w+-]*", init) and not os.path.exists(init):
        known = f"({', '.join(SEEDINGS)}){nearest_name(init, SEEDINGS)}"
        raise click.UsageError(f"--init '{printable(init)}' is neither a file nor a seeding {known}")
    if ks is not None and len(ks) > 1:
        raise click.UsageError("start centers from a file fix k, so -k cannot be a range")
    return init


def _engine(engine: str, scheduler: str | None, files: int) -> str:
    if scheduler is not None and engine not in ("auto", "dask"):
        raise click.UsageError(f"--scheduler is for engine dask, not {engine}")
    if files > 1 and scheduler is None and engine != "dask":
        raise click.UsageError(f"DATA stands for {files} files; add --engine dask to cluster them as one data set")
    return engine if scheduler is None else "dask"


@click.command()
@click.argument("names", metavar="DATA...", nargs=-1, required=True)
@click.option("-k", "ks", metavar="K|A..B", callback=_parse_ks, help="The number of clusters, or a range to try.")
@click.option("--columns", metavar="LIST", help="Names or numbers from 1, as in height,3,5..7. Default: all numbers.")
@click.option("--weights", metavar="COLUMN", help="The column that holds the points' weights.")
@click.option("--standardize", is_flag=True, help="Give every column mean 0 and deviation 1 for the search.")
@click.option("--labels", metavar="FILE", help="Write each row's cluster there, one to a line, counted from 0.")
@click.option("--centers", metavar="FILE", help="Write the centers there: *.csv, *.tsv, *.npy or bare numbers.")
@click.option("--plot", metavar="FILE", help="Draw the clusters, or the curve over k: *.png, *.svg or *.pdf.")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON record for each k in place of the summary.")
@click.option(
    "--init",
    metavar="NAME|FILE",
    default="kmeans++",
    help=f"A file of start centers, or one of {', '.join(SEEDINGS)}. Default: kmeans++.",
)
@search_options
@click.option("--scheduler", metavar="ADDRESS", help="The cluster for engine dask, which it implies.")
@directive_option("separator", "What stands between the columns.", default="auto")
@directive_option("decimal", "The decimal mark.", default="auto")
@directive_option("header", "Whether the first row holds names.", default="auto")
@click.option("--encoding", metavar="NAME", help="The text encoding, such as cp1251.")
def command(names: Sequence[str], ks: range | None, init: str, standardize: bool, as_json: bool, **flags: Any) -> None:
    """Cluster the rows of a table: text, CSV or .npy, packed or not.

    \b
      kmtest cluster data.csv -k 5 --labels labels.txt
      kmtest cluster data.csv -k 2..15 --standardize --plot k.png
      kmtest cluster 'parts/*.npy' -k 100 --engine dask

    With a range, labels and centers are those of the suggested k. - is standard input or output; what goes to standard
    output goes there alone.
    """
    start_file, paths = _start_file(init, ks), matching_files(names)
    flags["engine"] = _engine(flags["engine"], flags["scheduler"], len(paths))
    outputs = {f"--{name}": flags[name] for name in ("labels", "centers", "plot", "dump")}
    stdout_is_free = check_files([*paths, start_file], outputs | {"--json": "-" if as_json else None})
    if flags["plot"] is not None:
        refuse_terminal("--plot", flags["plot"])
        figure_format(flags["plot"])

    from kmtest.cli import cluster_input
    from kmtest.cli.cluster_output import Findings, Outputs
    from kmtest.cli.progress import terminal_progress
    from kmtest.cli.searches import Searches

    wanted = Outputs(flags.pop("labels"), flags.pop("centers"), flags.pop("plot"), as_json, stdout_is_free)
    reading = {name: flags.pop(name) for name in ("columns", "weights", "separator", "decimal", "header", "encoding")}
    if reading["encoding"] == "auto":
        reading["encoding"] = None
    seed, strict, dump = map(flags.pop, ("seed", "strict", "dump"))
    with terminal_progress() as listeners:
        searches = Searches(seed, strict, dump, flags | {"init": "kmeans++" if start_file else init}, listeners)
        if flags["engine"] == "dask":
            from kmtest.cli.cluster_blocks import cluster_on_dask

            name = names[0] if len(names) == 1 else f"{len(paths)} files"
            cluster_on_dask(name, paths, ks, start_file, standardize, reading, searches, wanted)
        else:
            problem = cluster_input.load_problem(paths[0], ks, start_file, standardize, reading, strict)
            searches.run(problem.data, problem.ks, problem.start, problem.scaling)
            Findings(problem, searches).deliver(wanted)
    searches.end()
