"""`cluster_file`: read, prepare, search, evaluate and write. The command `kmtest cluster` is a call of it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from kmtest.api.file_clustering import FileClustering
from kmtest.api.file_outputs import OUTPUTS, checked_outputs
from kmtest.api.keywords import gather_keywords, keywords_among
from kmtest.api.remarks import Remarks
from kmtest.api.row_search import check_rule_for_each_k, model_for_rows, prepare_centers
from kmtest.api.search_series import search_each_k, search_settings
from kmtest.api.start_centers import read_start_centers
from kmtest.assignment.rules import rule_for
from kmtest.backends import backend_for
from kmtest.data.cell_error import CellError
from kmtest.data.declarations import Options
from kmtest.data.metrics import COSINE
from kmtest.data.missing_rules import MISSING, MISSING_RULES, USUAL_FOR_FILES
from kmtest.data.value_kinds import Number
from kmtest.engines import AUTO, REMOTE
from kmtest.errors import InputError, python_warning
from kmtest.evaluation.context import EvaluationContext
from kmtest.files.patterns import matching_files
from kmtest.files.source import shown_name
from kmtest.files.tables.read_settings import Column, Columns, ReadSettings
from kmtest.files.writer import FilePath, check_outputs, file_name, file_names
from kmtest.options import OPTIONS, options_among
from kmtest.output.advice import notes_on_columns
from kmtest.output.cluster_advice import notes_on_clusters
from kmtest.output.result_summary import counted
from kmtest.preparation import STANDARDIZE
from kmtest.preparation.file_rows import FileRows
from kmtest.preparation.prepared_rows import PreparedRows, prepare_rows
from kmtest.runtime.threads import available_threads
from kmtest.search.driver import check_k, check_rule, resolve_settings
from kmtest.search.events import Interrupted, Listener, Result
from kmtest.search.methods import BEST, METHODS
from kmtest.search.seeding import PLUS_PLUS, SEEDINGS
from kmtest.search.seeds import chosen_seed
from kmtest.search.settings import Settings


def cluster_file(
    data: FilePath | Sequence[FilePath],
    k: int | range | None = None,
    *,
    labels: FilePath | None = None,
    centers: FilePath | None = None,
    plot: FilePath | None = None,
    table: FilePath | None = None,
    model: FilePath | None = None,
    report: FilePath | None = None,
    dump: FilePath | None = None,
    standardize: bool = False,
    categories: Columns | None = None,
    ordinal: Mapping[Column, Sequence[Any]] | str | None = None,
    log: Columns | None = None,
    geo: Columns | None = None,
    na: Sequence[Any] | str | None = None,
    dates: str = "auto",
    auto: bool = False,
    balanced: bool = False,
    min_size: float | Sequence[float] | None = None,
    max_size: float | Sequence[float] | None = None,
    trim: float = 0.0,
    evaluate: bool = False,
    stability: int = 0,
    columns: Columns | None = None,
    exclude: Columns | None = None,
    truth: Column | None = None,
    weights: Column | None = None,
    missing: str | None = None,
    sheet: str | int | None = None,
    separator: str = "auto",
    decimal: str = "auto",
    header: str = "auto",
    header_row: int | None = None,
    quotes: str = "auto",
    totals: str = "auto",
    encoding: str | None = "auto",
    method: str = BEST.name,
    engine: str | None = AUTO.name,
    init: FilePath = PLUS_PLUS.name,
    seed: int | None = 1,
    max_stages: int | None = None,
    effort: float = Settings.effort,
    threads: int | None = None,
    metric: str = Settings.metric,
    order: str = Settings.order,
    time_limit: float | None = None,
    empty_clusters: str = Settings.empty_clusters,
    lazy_eps: float = Settings.lazy_eps,
    global_buckets: int = Settings.global_buckets,
    batch_size: int = Settings.batch_size,
    scheduler: str | None = None,
    strict: bool = False,
    say: Callable[[str], None] = python_warning,
    show: Callable[[FileClustering], None] = lambda _: None,
    listeners: Sequence[Listener] = (),
    **settings: Any,
) -> FileClustering:
    """Cluster the rows of a data file, for one k or for each of a range. The arguments are `kmtest cluster`'s flags.

    Args:
        data: A file. On engine "dask", also several files or a pattern.
        k: The number of clusters, or a range to try. A file of start centers may give it instead.
        labels, centers, plot, table, model, report, dump: The files to write.
        columns, exclude, truth, weights, sheet, separator, decimal, header, header_row, quotes, totals, encoding:
            How to read the file, as for `read_points`. Results are scored against the column `truth`.
        missing: "partial" (the default, but for Dask), "drop", "zero" or "error".
        init: The name of a seeding, or a file of start centers.
        standardize, categories, ordinal, log, geo, na, dates, auto, balanced, min_size, max_size, trim, evaluate,
            stability, method, engine, seed, max_stages, effort, threads, metric, order, time_limit, empty_clusters,
            lazy_eps, global_buckets, batch_size, scheduler, settings: As for `cluster`.
        strict: Make warnings errors.
        say: It is called with each note and warning.
        show: It is called with the outcome, before any file is written.
        listeners: They hear of every stage.
    """
    arguments = locals()
    keywords = gather_keywords(arguments, settings, [*Settings.declared(), *ReadSettings.flags(), *OPTIONS])
    del keywords["k"]
    names = file_names(data)
    paths = matching_files(names)
    start_file = None
    if not (isinstance(init, str) and init in SEEDINGS):
        start_file = file_name(init)
        keywords["init"] = PLUS_PLUS.name
    ks = _values_of_k(k, start_file)
    search, kind = search_settings(keywords_among(keywords, Settings.declared()))
    options = options_among(keywords)
    check_rule(rule_for(options), search, kind)
    if missing is None:
        keywords["missing"] = MISSING.default if kind.is_remote else USUAL_FOR_FILES
    reading = ReadSettings(**keywords_among(keywords, ReadSettings.flags()))
    if len(paths) > 1 and not kind.is_remote:
        raise InputError(f"{len(paths)} files were named; engine {REMOTE.name} clusters several as one data set")
    kind.check("missing", reading.missing, MISSING_RULES)
    outputs = checked_outputs(keywords_among(arguments, OUTPUTS), kind)
    check_outputs(outputs | {"dump": dump}, [*paths, start_file])
    seed = chosen_seed(seed)
    remarks = Remarks(say, strict)
    name = shown_name(names[0]) if len(names) == 1 else f"{len(paths)} files"

    keeps_cells = any(OUTPUTS[output].needs_cells for output in outputs)
    with backend_for(kind, scheduler).open_files(paths, reading, keeps_cells) as read:
        resolve_settings(search, read.rows.points.kind)  # This comes first, or a note would promise what is refused.
        remarks.pass_on(read.notes, read.warnings)
        prepared, ks, start = _prepare(name, read, ks, start_file, reading, options, search.metric, remarks)

        threads = search.threads or available_threads()
        context = EvaluationContext(prepared.points, options, seed, threads, ks=ks, is_for_a_file=True)
        context.sources = prepared.sources
        context.classes = _true_classes(read, prepared, threads)
        context.excerpt  # noqa: B018  # It is drawn now, so that after Ctrl-C nothing more is asked of a cluster.
        series = search_each_k(prepared, ks, search, context, [*listeners, remarks], start, dump, bool(outputs))

        is_one_search = METHODS[search.method].passes_every_k
        found = FileClustering(name, read, prepared, series.results, context, remarks.said, is_one_search, remarks.note)
        try:
            if not series.is_interrupted:
                remarks.pass_on(f"{name}: {note}" for note in notes_on_clusters(found))
            show(found)  # This comes first, as labels can take long.
        finally:
            found.write(**outputs)
    if kind.is_remote:  # The blocks have gone, and the labels with them.
        found.labels = found.result.labels = None
    if series.is_interrupted:  # All is written, so the Ctrl-C takes effect now.
        raise Interrupted(found.result)
    return found


def _values_of_k(k: int | range | None, start_file: str | None) -> range | None:
    """Return k as a range, or None if the start centers give it. It is checked against n once n is known."""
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


def _prepare(
    name: str,
    read: FileRows,
    ks: range | None,
    start_file: str | None,
    reading: ReadSettings,
    options: Options,
    metric: str,
    remarks: Remarks,
) -> tuple[PreparedRows, range, np.ndarray | None]:
    """Return the prepared rows, the checked values of k, and any start centers in the units of the search."""
    start = None if start_file is None else read_start_centers(start_file, read.rows.columns, reading, remarks)
    if ks is None:
        assert start is not None
        ks = range(len(start), len(start) + 1)
    check_k(ks[0], read.rows.points)
    check_k(ks[-1], read.rows.points)

    is_standardized = STANDARDIZE.is_asked_for({**read.rows.implied_options, **options})
    if is_standardized and start is not None:
        remarks.note(
            "--standardize takes its scales from these rows, and not from those behind the centers. To label new rows "
            "as old ones were, write a --model and use `kmtest predict`"
        )

    try:
        prepared = prepare_rows(read.rows, options, metric)
    except CellError as error:
        raise InputError(f"{name}: {error}") from None
    if reading.auto and read.origin is not None:
        from kmtest.api.auto_flags import auto_note

        remarks.note(f"{name}: {auto_note(read, prepared, reading)}")
    remarks.pass_on(f"{name}: {note}" for note in notes_on_columns(read, prepared))
    check_k(ks[-1], prepared.points)
    check_rule_for_each_k(prepared, options, ks)
    zero_rows = read.rows.points.n - prepared.points.n
    if zero_rows and metric != COSINE:
        remarks.note(f"{name}: no place, and so no cluster, for {counted(zero_rows, 'row')}")
    elif zero_rows:
        rows_are = "1 row is all 0, and so has" if zero_rows == 1 else f"{zero_rows:,} rows are all 0, and so have"
        remarks.note(f"{name}: {rows_are} no direction and no cluster")
    if start is not None:
        try:
            start = prepare_centers(start, ks[0], prepared)
        except InputError as error:
            raise InputError(f"{shown_name(str(start_file))}: {error}") from None
    return prepared, ks, start


def _true_classes(read: FileRows, prepared: PreparedRows, threads: int) -> Any:
    """Return the points' true classes for an `EvaluationContext`, or None if no column holds them."""
    if read.classes is not None:
        return prepared.kept.of_points(read.classes)
    if read.files is not None and read.files[1].truth is not None:
        return partial(_classes_in_files, *read.files, prepared, threads)
    return None


def _classes_in_files(
    paths: Sequence[str], request: ReadSettings, prepared: PreparedRows, threads: int, searched: Result
) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield the classes and the labels of files that only a cluster's workers have read."""
    from kmtest.api.table_prediction import label_files

    for block in label_files(model_for_rows(searched, prepared), paths, request, threads):
        yield block.rows.classes, block.labels
