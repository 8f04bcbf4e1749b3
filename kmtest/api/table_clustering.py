"""`cluster_file`: read, prepare, search, evaluate and write. The command `kmtest cluster` is a call of it."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from kmtest.api.file_clustering import FileClustering
from kmtest.api.file_job import FileJob, cluster_groups, cluster_rows
from kmtest.api.file_outputs import OUTPUTS, checked_outputs
from kmtest.api.keywords import gather_keywords, keywords_among
from kmtest.api.remarks import Remarks
from kmtest.api.search_series import search_settings
from kmtest.assignment.rules import rule_for
from kmtest.backends import backend_for
from kmtest.data.declarations import Options
from kmtest.data.missing_rules import MISSING, MISSING_RULES, USUAL_FOR_FILES
from kmtest.data.point_kinds import PointsKind
from kmtest.data.value_kinds import Number
from kmtest.engines import AUTO
from kmtest.errors import InputError, python_warning
from kmtest.files.failed_outputs import FailedOutputs
from kmtest.files.patterns import matching_files
from kmtest.files.source import open_source, shown_name
from kmtest.files.tables.formats import is_bare_matrix
from kmtest.files.tables.read_settings import Column, Columns, ReadSettings
from kmtest.files.vocabulary import read_vocabulary
from kmtest.files.writer import FilePath, check_outputs, file_name, file_names
from kmtest.options import OPTIONS, SAMPLE, options_among
from kmtest.runtime.memory import is_refusal_for_memory
from kmtest.search.driver import check_rule, resolve_settings
from kmtest.search.events import Interrupted, Listener
from kmtest.search.methods import BEST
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
    sample: int | None = None,
    by: Column | None = None,
    describe: Column | None = None,
    vocabulary: FilePath | None = None,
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
    prove: float = 0,
    columns: Columns | None = None,
    exclude: Columns | None = None,
    truth: Column | None = None,
    weights: Column | None = None,
    missing: str | None = None,
    sheet: str | int | None = None,
    array: str | None = None,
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
    show: Callable[[Any], None] = lambda _: None,
    listeners: Sequence[Listener] = (),
    **settings: Any,
) -> Any:
    """Cluster the rows of a data file, for one k or for each of a range. The arguments are `kmtest cluster`'s flags.

    Args:
        data: A file, several files, a pattern or a folder.
        k: The number of clusters, or a range to try. A file of start centers may give it instead.
        labels, centers, plot, table, model, report, dump: The files to write.
        sample: Search on so many rows, drawn at random, and then label all the rows a block at a time.
        by: A column. The rows that have the same value in it are clustered on their own.
        describe: A column of texts, by whose words and most central texts each cluster is described.
        vocabulary: A file with a word for each column of a matrix, by which each cluster is described.
        columns, exclude, truth, weights, sheet, array, separator, decimal, header, header_row, quotes, totals,
            encoding: How to read the file, as for `read_points`. Results are scored against the column `truth`.
        missing: "partial" (the default, but for Dask), "drop", "zero" or "error".
        init: The name of a seeding, or a file of start centers.
        standardize, categories, ordinal, log, geo, na, dates, auto, balanced, min_size, max_size, trim, evaluate,
            stability, prove, method, engine, seed, max_stages, effort, threads, metric, order, time_limit,
            empty_clusters, lazy_eps, global_buckets, batch_size, scheduler, settings: As for `cluster`.
        strict: Make warnings errors.
        say: It is called with each note and warning.
        show: It is called with the outcome, before any file is written.
        listeners: They hear of every stage.

    It returns a `FileClustering`, or with `by` a `GroupedClustering`.
    """
    arguments = locals()
    keywords = gather_keywords(arguments, settings, [*Settings.keywords(), *ReadSettings.flags(), *OPTIONS])
    del keywords["k"]
    names = file_names(data)
    paths = matching_files(names)
    start_file = None
    if not (isinstance(init, str) and init in SEEDINGS):
        start_file = file_name(init)
        keywords["init"] = PLUS_PLUS.name
    ks = _values_of_k(k, start_file)
    search, kind = search_settings(keywords_among(keywords, Settings.keywords()))
    options = options_among(keywords)
    check_rule(rule_for(options), search, kind)
    if missing is None:
        keywords["missing"] = MISSING.default if kind.is_remote else USUAL_FOR_FILES
    reading = ReadSettings(**keywords_among(keywords, ReadSettings.flags()))
    kind.check("missing", reading.missing, MISSING_RULES)
    outputs = checked_outputs(keywords_among(arguments, OUTPUTS), kind)
    check_outputs(outputs | {"dump": dump}, [*paths, start_file, vocabulary])
    sample = None if sample is None else SAMPLE.check(sample)
    _check_combination(arguments | {"init": start_file}, options, kind, ks)
    name = shown_name(names[0]) if len(names) == 1 else f"{len(paths)} files"
    words = None if vocabulary is None else (read_vocabulary(file_name(vocabulary)), file_name(vocabulary))
    remarks = Remarks(say, strict)
    failures = FailedOutputs()
    job = FileJob(
        ks, start_file, reading, options, search, chosen_seed(seed), remarks, listeners, dump, outputs, failures, words
    )

    drawn = None if sample is None else (sample, job.seed)
    is_read_again = len(paths) > 1 or sample is not None  # A table is then written while the files are read again.
    keeps_cells = ("table" in outputs and not is_read_again) or ("report" in outputs and not _is_matrix(job, paths[0]))
    with (
        failures,
        _advising_on_memory(sample, kind),
        backend_for(kind, scheduler).open_files(paths, reading, keeps_cells, drawn) as read,
    ):
        resolve_settings(search, read.rows.points.kind)  # This comes first, or a note would promise what is refused.
        remarks.pass_on(read.notes, read.warnings)
        found, is_interrupted = cluster_groups(name, read, job) if by is not None else cluster_rows(name, read, job)
        if is_interrupted and sample is not None:
            outputs = {output: path for output, path in outputs.items() if output not in ("labels", "table")}
            remarks.note("only the sample has been labelled, so the figures are its own, and no labels are written")
        try:
            show(found)  # This comes first, as labels can take long.
        finally:
            found.write(**outputs)
    if isinstance(found, FileClustering) and kind.is_remote:  # The blocks have gone, and the labels with them.
        found.labels = found.result.labels = None
    if is_interrupted:  # All is written, so the Ctrl-C takes effect now.
        raise Interrupted(found.result if isinstance(found, FileClustering) else [*found.groups.values()][-1].result)
    return found


def _is_matrix(job: FileJob, path: str) -> bool:
    """Return whether a file is a matrix whose page can do without cells, as its columns have words."""
    if job.vocabulary is None or not os.path.isfile(path):
        return False
    with open_source(path) as source:
        return is_bare_matrix(source)


def _check_combination(arguments: Mapping[str, Any], options: Options, kind: PointsKind, ks: range | None) -> None:
    """Refuse the options for files that cannot work together."""
    given = {name for name, value in arguments.items() if value is not None}
    for name in given & {"sample", "by", "describe"} if kind.is_remote else ():
        raise InputError(f"--{name} works in one process, and not on Dask; choose engine {AUTO.name}")
    if {"describe", "vocabulary"} <= given:
        raise InputError("--describe and --vocabulary both describe the clusters; give only one of them")
    for name in sorted(given & {"model", "report", "plot", "dump", "sample", "init"}) if "by" in given else ():
        what = "a file for --init" if name == "init" else f"--{name}"
        raise InputError(
            f"--by gives many clusterings, and {what} is for one; --table, --labels and --centers work with it"
        )
    if "sample" in given and options.keys() & {"balanced", "min_size", "max_size"}:
        raise InputError("size limits need all the rows, and --sample searches on only some; leave --sample out")
    if "sample" in given and "prove" in options:
        raise InputError("--prove needs all the rows, and --sample holds only some; leave one of them out")
    if "sample" in given and ks and arguments["sample"] < ks[-1]:
        raise InputError(f"--sample {arguments['sample']} is too few rows for k = {ks[-1]} centers")


@contextmanager
def _advising_on_memory(sample: int | None, kind: PointsKind) -> Iterator[None]:
    """Add to a refusal for memory what would work."""
    try:
        yield
    except (InputError, MemoryError) as error:
        if kind.is_remote or not is_refusal_for_memory(error):
            raise
        cause = "there is not enough memory" if isinstance(error, MemoryError) else error
        advice = (
            "give a smaller --sample" if sample else "--sample N searches on N rows, and labels all in little memory"
        )
        raise InputError(f"{cause}; {advice}") from None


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
