"""`cluster` and `generate`: the functions for data in memory."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from kmtest.api.keywords import gather_keywords, keywords_among
from kmtest.api.row_search import check_rule_for_each_k, prepare_centers, search_rows
from kmtest.assignment.rules import rule_for
from kmtest.backends import backend_for
from kmtest.data.array_checks import column_names_of, holds_vectors, match_column_order, rounding_warnings
from kmtest.data.declarations import Options
from kmtest.data.generators.distributions import Sampler
from kmtest.data.generators.recipe import DATA_SIZE, RNG, Recipe
from kmtest.data.missing_rules import MISSING, MISSING_RULES
from kmtest.data.point_kinds import BLOCKS, is_lazy
from kmtest.engines import AUTO
from kmtest.errors import InputError, python_warning
from kmtest.evaluation.context import EvaluationContext
from kmtest.files.tables.read_settings import ENCODING_SETTINGS, Column, Columns, ReadSettings
from kmtest.options import OPTIONS, options_among
from kmtest.preparation.prepared_rows import InputRows, PreparedRows, prepare_rows
from kmtest.runtime.threads import available_threads
from kmtest.search.driver import check_k, check_rule, resolve_with_scheduler
from kmtest.search.events import Result, Warnings
from kmtest.search.methods import BEST
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.seeds import chosen_seed, seeded_stream
from kmtest.search.settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

_OF_COLUMNS = ("columns", "exclude", *ENCODING_SETTINGS)


def _known_keywords() -> list[str]:
    """Return the keywords of `cluster`, but for k."""
    names = [*Settings.keywords(), *OPTIONS, *_OF_COLUMNS, "dates", "missing", "weights", "seed", "rng"]
    return [name for name in names if name != "k"]


def cluster(
    points: Any,
    k: int,
    method: str = BEST.name,
    engine: str | None = AUTO.name,
    init: str | ArrayLike | None = PLUS_PLUS.name,
    seed: int | None = 1,
    weights: ArrayLike | None = None,
    max_stages: int | None = None,
    effort: float = 1,
    threads: int | None = None,
    *,
    missing: str = MISSING.default,
    standardize: bool = False,
    columns: Columns | None = None,
    exclude: Columns | None = None,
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
    metric: str = Settings.metric,
    order: str = Settings.order,
    time_limit: float | None = None,
    empty_clusters: str = Settings.empty_clusters,
    lazy_eps: float = Settings.lazy_eps,
    global_buckets: int = Settings.global_buckets,
    batch_size: int = Settings.batch_size,
    scheduler: str | None = None,
    rng: str = RNG.default,
    **settings: Any,
) -> Result:
    """Find k centers for n points, and return a `Result` with the centers, the labels and the cost.

    Args:
        points: An n x d array, a data frame, a SciPy sparse matrix or a Dask array. One axis alone is one column.
            float32, float16, bfloat16, int8 and uint8 are used in place, a sparse matrix stays sparse, and a Dask array
            stays on its workers. A column of vectors may stand alone, or in a table.
        k: The number of centers.
        method: How to search. "best" goes on beyond the first local minimum; "kmeans" is Lloyd's algorithm.
        engine: How nearest centers are found. None is what a script would use: "classic" for kmltest's methods.
        init: The name of a seeding, or k x d start centers. None is what a script would use.
        seed: The same seed gives the same result. None takes one from the system.
        weights: n weights, none of them negative, or the name of the column that holds them.
        max_stages: The most stages of the search.
        effort: Scales the work of "best".
        threads: By default, the CPUs that the process may use. Results do not depend on it.
        missing: The rule for NaN: "error", "partial", "drop" or "zero". A row that gets no cluster has the label -1.
        standardize: Search with every column at mean 0 and standard deviation 1. The centers, `init` and the rows
            given to `predict` are all in the data's own units; `sse` is in the standardized ones.
        columns, exclude: The columns to use or to leave out, by name or by number from 1. A column of dates that
            `columns` names counts as days.
        categories: The columns whose values are categories, or "auto". Each value becomes a coordinate, and a
            center holds the values' shares. Implies `standardize`.
        ordinal: Columns of answers in words, each with its answers in order, as in {"size": ["S", "M", "L"]}.
        log: The columns to search on as sign(x) log(1 + |x|), or "auto" for the strongly skewed ones.
        geo: The columns of latitude and longitude. Distances between places are then in km.
        na: Codes that stand for a missing value. With them, `missing` is "partial" unless you choose "drop" or "zero".
        dates: "dmy" or "mdy", for text such as 01/02/2024.
        auto: Leave out identifiers and constant columns, and take categories="auto" and log="auto".
        balanced: Make the clusters' sizes differ by at most one. With weights, their weights are made equal.
        min_size, max_size: Limits on a cluster's size, or on its weight: one number, or one for each cluster.
        trim: The share of the rows to leave out as outliers, with the label -1.
        stability: The number of resamples by which `Result.figures["stability"]` is measured.
        evaluate: Put the silhouette and the other evaluations into `Result.figures`.
        prove: Seconds for a proof of how near the optimum the result is. `figures` gets `lower_bound`.
        metric: "euclidean", or "cosine" to let rows count by their direction alone.
        order: How clusters are numbered: "found", "size", "center" or "unmatched".
        time_limit: The seconds after which the search ends with its best result so far.
        empty_clusters: What happens to a center without points: "keep", "drop", "relocate" or "transfer".
        lazy_eps, global_buckets, batch_size: The settings of the methods "lazy", "global" and "mini-batch".
        scheduler: The address of a Dask scheduler to search on.
        rng: The platform whose random numbers to use.
        settings: Rarer settings, under the names of their directives.

    Bad input raises `InputError`, which is a `ValueError`.
    """
    keywords = gather_keywords(locals(), settings, _known_keywords())
    return cluster_for_each_k(points, [k], keywords)[0]


def keywords_with_defaults(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords for `cluster_for_each_k`: these settings, and the defaults of `cluster` for the others."""
    defaults = {name: each.default for name, each in inspect.signature(cluster).parameters.items()}
    return gather_keywords(defaults, settings, _known_keywords())


def cluster_for_each_k(points: Any, ks: Sequence[int], keywords: dict[str, Any]) -> list[Result]:
    """Read and prepare the points once, and search for each k. `keywords` are all the arguments of `cluster`."""
    start = None
    if keywords["init"] is not None and not isinstance(keywords["init"], str):
        start = keywords["init"]
        keywords = keywords | {"init": None}
    settings = Settings.from_keywords(**keywords_among(keywords, Settings.keywords()))
    options = options_among(keywords)
    seed = chosen_seed(keywords["seed"])
    warnings = Warnings()
    with _prepared_rows(points, keywords, settings, options, ks, warnings) as (prepared, settings):
        if start is not None:
            start = match_column_order(prepared.input.columns.coordinate_names, start)
            if prepared.preparation.transforms:
                start = prepare_centers(start, ks[0], prepared)
        threads = settings.threads or available_threads()
        context = EvaluationContext(prepared.points, options, seed, threads, ks=ks, sources=prepared.sources)
        results = []
        for k in ks:
            stream = seeded_stream(seed, keywords["rng"])
            own_settings = replace(settings, k=k)
            results.append(search_rows(prepared, own_settings, context, stream, start, [warnings], keeps_history=True))
    for message in dict.fromkeys(warnings.messages):
        python_warning(message)
    return results


@contextmanager
def _prepared_rows(
    points: Any, keywords: dict[str, Any], settings: Settings, options: Options, ks: Sequence[int], warnings: Warnings
) -> Iterator[tuple[PreparedRows, Settings]]:
    """Give the prepared rows, and the settings for their kind. Lazy points stay on their workers meanwhile."""
    weights, missing = keywords["weights"], keywords["missing"]
    request = _request_for_frame(points, keywords)
    read = None
    with ExitStack() as stack:
        if request is not None:
            from kmtest.preparation.file_rows import rows_of_frame

            read = rows_of_frame(points, None if request.weights else weights, request)
            warnings.messages += read.notes + read.warnings
            rows = read.rows
        elif is_lazy(points):
            BLOCKS.check("missing", MISSING.check(missing), MISSING_RULES)
            resolve_with_scheduler(settings, BLOCKS)  # What cannot work is refused before any worker starts.
            check_rule(rule_for(options), settings, BLOCKS)
            blocks = stack.enter_context(backend_for(BLOCKS, settings.scheduler).open_points(points, weights))
            warnings.messages += blocks.warnings
            rows = InputRows.of_points(blocks, column_names_of(points))
        else:
            warnings.messages += rounding_warnings(points)
            rows = InputRows.of_array(points, weights, missing)
        settings = resolve_with_scheduler(settings, rows.points.kind)[0]
        for k in (ks[0], ks[-1]):
            check_k(k, rows.points)
        prepared = prepare_rows(rows, options, settings.metric)
        check_rule_for_each_k(prepared, options, ks)
        if read is not None and request is not None and request.auto:
            from kmtest.api.auto_flags import auto_note

            warnings.messages.append(auto_note(read, prepared, request))
        yield prepared, settings


def _request_for_frame(points: Any, keywords: dict[str, Any]) -> ReadSettings | None:
    """Return how to read the points column by column, or None if they are to be taken as one array of numbers."""
    given = {name: keywords[name] for name in _OF_COLUMNS if keywords[name] is not None and keywords[name] is not False}
    if isinstance(keywords["weights"], str):
        given["weights"] = keywords["weights"]
    names_columns = column_names_of(points) and (keywords["log"] is not None or keywords["geo"] is not None)
    if not given and (not names_columns or is_lazy(points)) and not holds_vectors(points):
        return None
    missing = keywords["missing"]
    if "na" in given and missing == "error":  # Nobody names codes for missing values in order to have them refused.
        missing = "partial"
    return ReadSettings(**given, dates=keywords["dates"], missing=missing, totals="keep")


def generate(
    distribution: str,
    n: int,
    dim: int = 2,
    seed: int | None = 1,
    *,
    colors: int = Recipe.colors,
    std_dev: float = Recipe.std_dev,
    std_dev_lo: float = Recipe.std_dev_lo,
    std_dev_hi: float = Recipe.std_dev_hi,
    corr_coef: float = Recipe.corr_coef,
    max_clus_dim: int = Recipe.max_clus_dim,
    rng: str = RNG.default,
    truth: bool = False,
    **recipe: float,
) -> Any:
    """Return the n x dim points that the directive `gen_data_pts` draws.

    Args:
        truth: Return `(points, labels, centers)`, with each point's true cluster and the clusters' true means.
        distribution: One of those that `kmtest help distribution` lists, such as "uniform" or "clus_gauss".
        seed: The same seed gives the same points. None takes one from the system.
        colors: The number of clusters of a clustered distribution.
        std_dev: The standard deviation of a normal distribution, or of each cluster.
        std_dev_lo, std_dev_hi: The range of the standard deviations along an ellipsoid's long axes.
        corr_coef: The correlation between neighbouring coordinates of a correlated distribution.
        max_clus_dim: The most dimensions of a flat, or the most long axes of an ellipsoid.
        rng: The platform whose random numbers to use.
    """
    checked = Recipe(**gather_keywords(locals(), recipe, Recipe.declared()))
    sampler = Sampler(seeded_stream(seed, rng))
    points = sampler.draw(checked, int(DATA_SIZE.kind.check("n", n)))
    if not truth:
        return points
    if sampler.classes is None:
        raise InputError(f"{distribution} has no true clusters; truth needs multi_clus or a clus_ distribution")
    return points, sampler.classes, sampler.true_centers
