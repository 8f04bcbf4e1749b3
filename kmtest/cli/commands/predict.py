"""`kmtest predict MODEL DATA`: the command's flags, and its JSON output."""

from __future__ import annotations

import json
from functools import partial
from typing import Any

import click

from kmtest.cli.file_checks import check_files
from kmtest.cli.flags import flag_of, given, reading_flags, strict_flag, table_flag
from kmtest.engines import AUTO, REMOTE, EngineSettings
from kmtest.errors import to_stderr
from kmtest.files.patterns import matching_files
from kmtest.files.spool import chunks_of, open_spool
from kmtest.files.tables.read_settings import NOT_FOR_PREDICT
from kmtest.files.writer import atomic_output
from kmtest.options import MAX_FAR, TOP


@click.command()
@click.argument("model")
@click.argument("data", nargs=-1, required=True)
@click.option("--labels", metavar="FILE", help="Write each row's cluster there, one to a line; -1 if it has none.")
@table_flag
@click.option("--json", "as_json", is_flag=True, help="Print one JSON record: sizes, shares, sse and the labels.")
@click.option("--flag-far", is_flag=True, help="Add the column far to --table: 1 if a row is far from its center.")
@flag_of(TOP)
@flag_of(MAX_FAR, metavar="SHARE")
@click.option(
    "--ignore-limits", is_flag=True, help="Take the nearest center, whatever size limits or trimming there were."
)
@reading_flags("drop or zero if the model was made so, else partial", but=NOT_FOR_PREDICT)
@flag_of(EngineSettings.declared()["threads"])
@click.option(
    "--engine", type=click.Choice([AUTO.name, REMOTE.name]), help="Where distances are measured. Default: auto."
)
@flag_of(EngineSettings.declared()["scheduler"])
@strict_flag
def command(model: str, data: tuple[str, ...], as_json: bool, **flags: Any) -> None:
    """Label new rows by the model that `kmtest cluster --model` wrote.

    \b
      kmtest predict model.json new.csv --table labelled.csv

    Columns are matched by name, and prepared as the model's were. With no output named, the labels are printed.
    DATA may be several files, a pattern or a folder.
    """
    outputs = {"--labels": flags["labels"], "--table": flags["table"], "--json": "-" if as_json else None}
    check_files([model, *matching_files(data)], outputs)
    if not given(outputs):
        flags["labels"] = "-"

    from kmtest.api.table_prediction import predict_file

    # The record for --json ends with all the labels. They wait in a temporary file, so that memory does not grow.
    with open_spool() as labels, open_spool() as distances:
        lists = {"labels": labels, "distances": distances} if flags["top"] else {"labels": labels}

        def take(name: str, values: Any) -> None:
            if as_json and name in lists:
                if lists[name].tell():
                    lists[name].write(b", ")
                lists[name].write(str(values.tolist())[1:-1].replace("nan", "null").encode())

        def show(figures: dict[str, Any]) -> None:
            if as_json:
                with atomic_output("-", "wb") as stdout:
                    stdout.write(json.dumps(figures, allow_nan=False)[:-1].encode())
                    for name, listed in lists.items():
                        stdout.write(f', "{name}": ['.encode())
                        for chunk in chunks_of(listed):
                            stdout.write(chunk)
                        stdout.write(b"]")
                    stdout.write(b"}\n")
            elif "ari" in figures:
                to_stderr(f"note: against the truth, ari is {figures['ari']} and nmi {figures['nmi']}")

        takers = {"take": partial(take, "labels"), "take_distances": partial(take, "distances")}
        predict_file(model, data, say=to_stderr, show=show, **takers, **given(flags))  # type: ignore[arg-type]
