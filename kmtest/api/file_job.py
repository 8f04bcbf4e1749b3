"""The steps of `cluster_file` between reading and writing: prepare, search and evaluate."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from kmtest.api.file_clustering import FileClustering
from kmtest.api.remarks import Remarks
from kmtest.api.row_search import check_rule_for_each_k, model_for_rows, prepare_centers
from kmtest.api.search_series import search_each_k
from kmtest.api.start_centers import read_start_centers
from kmtest.data.cell_error import CellError
from kmtest.data.declarations import Options
from kmtest.data.metrics import COSINE
from kmtest.errors import InputError, printable
from kmtest.evaluation.context import EvaluationContext
from kmtest.files.failed_outputs import FailedOutputs
from kmtest.files.source import shown_name
from kmtest.files.tables.read_settings import ReadSettings
from kmtest.files.vocabulary import fitted_vocabulary
from kmtest.files.writer import FilePath
from kmtest.output.advice import notes_on_columns
from kmtest.output.cluster_advice import notes_on_clusters
from kmtest.output.result_summary import counted
from kmtest.preparation import STANDARDIZE
from kmtest.preparation.file_rows import FileRows
from kmtest.preparation.prepared_rows import PreparedRows, prepare_rows
from kmtest.runtime.interrupts import interrupts_held
from kmtest.runtime.threads import available_threads, run_tasks
from kmtest.search.driver import check_k
from kmtest.search.events import Listener, Result
from kmtest.search.methods import METHODS
from kmtest.search.settings import Settings

if TYPE_CHECKING:
    from kmtest.api.grouped_clustering import GroupedClustering


class FileJob(NamedTuple):
    """The checked arguments of `cluster_file`."""

    ks: range | None  # None if the start centers give k.
    start_file: str | None
    reading: ReadSettings
    options: Options
    settings: Settings
    seed: int
    remarks: Remarks
    listeners: Sequence[Listener]
    dump: FilePath | None
    outputs: dict[str, str]
    failures: FailedOutputs
    vocabulary: tuple[list[str], str] | None  # Its words, and its file.


def cluster_rows(name: str, read: FileRows, job: FileJob) -> tuple[FileClustering, bool]:
    """Return what is found in the rows, and whether Ctrl-C has cut that short."""
    found, is_interrupted = _search(name, read, job, *_prepare(name, read, job))
    if is_interrupted:
        return found, True
    if read.sampled_from and read.files:
        from kmtest.api.whole_files import label_all_rows

        try:
            arguments = read.files, read.sampled_from, found.context.threads, job.listeners
            found.results, found.labels = label_all_rows(found.results, found.chosen, *arguments)
        except KeyboardInterrupt:
            return found, True
        found.point_labels  # noqa: B018  # The sample's labels are kept before all the others take their place.
        found.result.labels = found.labels
    job.remarks.pass_on(f"{name}: {note}" for note in notes_on_clusters(found))
    return found, False


def cluster_groups(name: str, read: FileRows, job: FileJob) -> tuple[GroupedClustering, bool]:
    """Do as `cluster_rows` does for each group of `by`. All are checked before the first search."""
    from kmtest.api.grouped_clustering import GroupedClustering, rows_by_group

    groups = rows_by_group(read, lambda note: job.remarks.note(f"{name}: {note}"))
    threads = job.settings.threads or available_threads()
    job = job._replace(settings=replace(job.settings, threads=max(threads // len(groups), 1)), listeners=())
    problems = []
    for group, (_, rows) in groups.items():
        own_name = f"{name}, group '{printable(group)}'"
        try:
            problems.append((own_name, rows, job, *_prepare(own_name, rows, job)))
        except InputError as error:
            raise InputError(f"{own_name}: {str(error).removeprefix(f'{own_name}: ')}") from None
    done: dict[int, FileClustering] = {}

    def search_group(number: int) -> None:
        done[number] = _search(*problems[number])[0]

    is_interrupted = False
    try:
        with interrupts_held():
            run_tasks(search_group, len(problems), threads)
    except KeyboardInterrupt:
        if not done:
            raise
        is_interrupted = True
        if len(done) < len(groups):
            job.remarks.note(f"{name}: only {len(done):,} of {len(groups):,} groups have clusters")
    values, numbers = list(groups), sorted(done)
    found = {values[number]: done[number] for number in numbers}
    return GroupedClustering(found, read, [groups[value][0] for value in found], job.remarks.note), is_interrupted


def _search(
    name: str, read: FileRows, job: FileJob, prepared: PreparedRows, ks: range, start: np.ndarray | None
) -> tuple[FileClustering, bool]:
    words = job.vocabulary and fitted_vocabulary(*job.vocabulary, prepared.points.dim)
    threads, remarks = job.settings.threads or available_threads(), job.remarks
    context = EvaluationContext(prepared.points, job.options, job.seed, threads, ks=ks, is_for_a_file=True)
    context.sources = prepared.sources
    context.classes = _true_classes(read, prepared, threads)
    context.excerpt  # noqa: B018  # It is drawn now, so that after Ctrl-C nothing more is asked of a cluster.
    listeners = [*job.listeners, remarks]
    series = search_each_k(
        prepared, ks, job.settings, context, listeners, job.failures, start, job.dump, bool(job.outputs)
    )
    is_one_search = METHODS[job.settings.method].passes_every_k
    found = FileClustering(
        name, read, prepared, series.results, context, remarks.said, is_one_search, remarks.note, words
    )
    return found, series.is_interrupted


def _prepare(name: str, read: FileRows, job: FileJob) -> tuple[PreparedRows, range, np.ndarray | None]:
    """Return the prepared rows, the checked values of k, and any start centers in the units of the search."""
    ks, start_file, reading, options, remarks = job.ks, job.start_file, job.reading, job.options, job.remarks
    metric = job.settings.metric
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
    if reading.by is None:  # Advice on each of many groups would drown the answer.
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
    from kmtest.api.block_labelling import label_files

    for block in label_files(model_for_rows(searched, prepared), paths, request, threads):
        yield block.rows.classes, block.labels
