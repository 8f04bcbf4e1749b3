"""`kmtest cluster DATA -k K`: the command's flags, and what can be refused before any data are read."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any

import click

from kmtest.cli.file_checks import check_files, print_answer, refuse_terminal
from kmtest.cli.flags import (
    RARE_FLAGS,
    flag_of,
    given,
    reading_flags,
    search_flags,
    table_flag,
    together,
)
from kmtest.cli.help_groups import GroupedCommand
from kmtest.data.missing_rules import USUAL_FOR_FILES
from kmtest.engines import AUTO, REMOTE
from kmtest.errors import nearest_name, printable, to_stderr
from kmtest.files.patterns import matching_files
from kmtest.options import OPTIONS, SAMPLE, VOCABULARY
from kmtest.search.seeding import PLUS_PLUS, SEEDINGS


def _parse_ks(context: click.Context, parameter: click.Parameter, text: str | None) -> range | None:
    """Return the value of -k as a range. It is checked against n once n is known."""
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
    """Return the file that --init names, unless it names a seeding."""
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


@click.command(cls=GroupedCommand, epilog=RARE_FLAGS)
@click.argument("names", metavar="DATA...", nargs=-1, required=True)
@click.option("-k", "ks", metavar="K|A..B", callback=_parse_ks, help="The number of clusters, or a range to try.")
@together(flag_of(option) for option in OPTIONS.values() if option.flag)
@flag_of(SAMPLE)
@flag_of(VOCABULARY)
@table_flag
@click.option("--report", metavar="FILE.html", help="Write a page there that says what the clusters are.")
@click.option(
    "--model", metavar="FILE", help="Write there what `kmtest predict` needs: JSON, or binary if named *.npz."
)
@click.option(
    "--labels", metavar="FILE", help="Write each row's cluster there, one to a line, from 0; -1 if it has none."
)
@click.option("--centers", metavar="FILE", help="Write the centers there: *.csv, *.tsv, *.npy or bare numbers.")
@click.option("--plot", metavar="FILE", help="Draw the clusters, or the curve over k: *.png, *.svg or *.pdf.")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON record for each k in place of the summary.")
@click.option(
    "--init",
    metavar="NAME|FILE",
    default=PLUS_PLUS.name,
    help=f"A file of start centers, or one of {', '.join(SEEDINGS)}. Default: {PLUS_PLUS.name}.",
)
@reading_flags(USUAL_FOR_FILES)
@search_flags
def command(names: Sequence[str], ks: range | None, as_json: bool, **flags: Any) -> None:
    """Cluster the rows of a table: CSV or other text, a workbook, Parquet, JSON, an array or a sparse matrix.

    \b
      kmtest cluster data.xlsx -k 5 --table answer.xlsx --report answer.html
      kmtest cluster data.csv -k 2..15 --standardize --plot k.png
      kmtest cluster customers.csv -k 2..10 --auto --stability 20 --report answer.html
      kmtest cluster tfidf.npz -k 100 --metric cosine --labels topics.txt
      kmtest cluster shards/ -k 1000 --sample 200000 --model index.npz

    DATA may be several files, a pattern or a folder. With a range, labels and centers are those of the suggested k.
    - is standard input or output; what goes to standard output goes there alone.
    """
    start_file, paths = _start_file(flags["init"], ks), matching_files(names)
    if flags["scheduler"] is not None and flags["engine"] not in (AUTO.name, REMOTE.name):
        raise click.UsageError(f"--scheduler is for engine {REMOTE.name}, not {flags['engine']}")
    outputs = {f"--{name}": flags[name] for name in ("labels", "centers", "table", "model", "report", "plot", "dump")}
    stdout_is_free = check_files(
        [*paths, start_file, flags["vocabulary"]], outputs | {"--json": "-" if as_json else None}
    )
    refuse_terminal("--plot", flags["plot"])

    from kmtest.api.table_clustering import cluster_file
    from kmtest.cli.progress import terminal_progress

    def show(found: Any) -> None:
        if as_json or stdout_is_free:
            print_answer(found, as_json)
        elif found.silhouettes:
            to_stderr(f"note: the suggested k is {found.result.k}")

    with terminal_progress() as listeners:
        cluster_file(names, ks, say=to_stderr, show=show, listeners=listeners, **given(flags))
