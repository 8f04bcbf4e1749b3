"""`cluster_file`: from data files to an answer. The command `kmtest cluster` is a call of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from kmtest.api import seeded_stream
from kmtest.api.file_clustering import FileClustering
from kmtest.api.search_series import SearchSeries, search_settings
from kmtest.api.table_problem import Problem, posed
from kmtest.data.missing_rules import MISSING_RULES, USUAL_FOR_FILES
from kmtest.data.points import LocalPoints
from kmtest.data.value_kinds import Number
from kmtest.engines import REMOTE
from kmtest.errors import InputError, one_of, python_warning
from kmtest.files.patterns import matching_files
from kmtest.files.source import shown_name
from kmtest.files.tables.column_choice import describe
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.writer import FilePath, check_outputs, file_name, file_names, suffix_of
from kmtest.output.advice import advice
from kmtest.output.plots.figure_files import figure_format
from kmtest.runtime.registry import load_code
from kmtest.search.driver import resolve_settings
from kmtest.search.events import Listener
from kmtest.search.seeding import PLUS_PLUS, SEEDINGS
from kmtest.search.settings import Settings


def cluster_file(
    data: FilePath | Sequence[FilePath],
    k: int | range | None = None,
    *,
    init: FilePath = PLUS_PLUS.name,
    standardize: bool = False,
    seed: int | None = 1,
    labels: FilePath | None = None,
    centers: FilePath | None = None,
    plot: FilePath | None = None,
    table: FilePath | None = None,
    model: FilePath | None = None,
    report: FilePath | None = None,
    dump: FilePath | None = None,
    strict: bool = False,
    say: Callable[[str], None] = python_warning,
    show: Callable[[FileClustering], None] = lambda _: None,
    listeners: Sequence[Listener] = (),
    **settings: Any,
) -> FileClustering:
    """Cluster the rows of a data file, for one k or for each of a range. The arguments are `kmtest cluster`'s flags.

    `init` names a seeding, or a file of start centers that gives k. `settings` steer the search or the
    reading. `say` gets each note and warning, and `show` the findings before any file is written.
    """
    names = file_names(data)
    paths, start_file = matching_files(names), None if isinstance(init, str) and init in SEEDINGS else file_name(init)
    ks = _values_of_k(k, start_file)
    for name in settings:
        one_of("setting", name, [*Settings.declared(), *ReadSettings.flags()])
    given = {name: settings.pop(name) for name in ReadSettings.flags() if name in settings}
    chosen, kind = search_settings(**settings, **({"init": init} if start_file is None else {}))
    reading = ReadSettings.from_keywords(**({} if kind.is_remote else {"missing": USUAL_FOR_FILES}) | given)
    if len(paths) > 1 and not kind.is_remote:
        raise InputError(f"{len(paths)} files were named; engine {REMOTE.name} clusters several as one data set")
    outputs = {"model": model, "centers": centers, "labels": labels, "table": table, "plot": plot, "report": report}
    kind.check("missing", reading.missing, MISSING_RULES)
    for name in (name for name, path in outputs.items() if path is not None):
        kind.check("output", f"--{name}", [f"--{each}" for each in outputs])
    outputs = {name: file_name(path) for name, path in outputs.items() if path is not None}
    check_outputs(outputs | {"dump": dump}, [*paths, start_file])
    if plot is not None:
        figure_format(plot)
    if report is not None and suffix_of(file_name(report)) in (".pdf", ".png", ".svg", ".docx", ".xlsx"):
        raise InputError("the report is a web page; end its name in .html")
    if table is not None:
        from kmtest.files.tables.labelled import table_format

        table_format(table)

    searches = SearchSeries(chosen, seed, dump, strict, say, listeners, are_files_due=bool(outputs))
    with load_code(kind.from_files)(paths, reading, chosen.scheduler, table is not None or report is not None) as read:
        resolve_settings(chosen, read.data.kind)  # first, or a note would promise what is then refused
        searches.pass_on(read.notes, read.warnings)
        problem = posed(names[0] if len(names) == 1 else f"{len(paths)} files", read, ks, start_file, reading, searches)
        searches.pass_on(_advice(problem, standardize), [])
        problem = problem.standardized() if standardize else problem
        count, problem = problem.data.n, problem.in_metric(chosen.metric)
        if zeros := count - problem.data.n:
            rows_are = "1 row is all 0, and so has" if zeros == 1 else f"{zeros:,} rows are all 0, and so have"
            searches.pass_on([f"{shown_name(problem.name)}: {rows_are} no direction and no cluster"], [])
        # Drawn first, so that after Ctrl-C the answer needs no more of a cluster.
        is_looked_at = len(problem.ks) > 1 or plot is not None or report is not None
        excerpt = problem.data.excerpt(seeded_stream(searches.seed)) if is_looked_at else None
        searches.run(problem.data, problem.ks, problem.start, problem.scaling)
        findings = FileClustering(problem, searches, excerpt)
        try:
            show(findings)  # first, as labels can take long
        finally:
            findings.write(**outputs)
    if kind.is_remote:  # the blocks have gone
        findings.labels = findings.result.labels = None
    searches.end(findings.result)
    return findings


def _advice(problem: Problem, standardize: bool) -> list[str]:
    notes, data, names, origin = [], problem.read.data, problem.read.names, problem.read.origin
    if origin and isinstance(data, LocalPoints):
        shown = [describe([column], origin.layout.names) for column in origin.places]
        notes = [f"{shown_name(problem.name)}: {note}" for note in advice(data.as_given(), names, shown, standardize)]
    if standardize and problem.start is not None:
        notes.append(
            "--standardize takes its scales from these rows, and not from those behind the centers. To label new rows "
            "as old ones were, write a --model and use `kmtest predict`"
        )
    return notes


def _values_of_k(k: int | range | None, start_file: str | None) -> range | None:
    """Whether they lie from 1 to n is checked once n is known."""
    if k is None:
        if start_file is None:
            raise InputError("give k, a range of k, or a file of start centers as init")
        return None
    if not isinstance(k, range):
        k = Number(whole=True).check("k", k)
        return range(k, k + 1)
    if not k or k.step < 0:
        raise InputError(f"k is {k}, which does not rise")
    if len(k) > 1 and start_file is not None:
        raise InputError("start centers from a file fix k, so it cannot be a range")
    return k
