"""`cluster` and `generate`: the functions for data in memory."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from kmtest.api.keywords import gather_keywords, keywords_among
from kmtest.api.row_search import prepare_centers, search_rows
from kmtest.backends import backend_for
from kmtest.data.array_checks import column_names_of, match_column_order, rounding_warnings
from kmtest.data.declarations import Options
from kmtest.data.generators.distributions import Sampler
from kmtest.data.generators.recipe import DATA_SIZE, RNG, Recipe
from kmtest.data.missing_rules import MISSING, MISSING_RULES
from kmtest.data.point_kinds import BLOCKS, is_lazy
from kmtest.engines import AUTO
from kmtest.errors import python_warning
from kmtest.evaluation.context import EvaluationContext
from kmtest.options import OPTIONS, options_among
from kmtest.preparation.prepared_rows import InputRows, prepare_rows
from kmtest.runtime.threads import available_threads
from kmtest.search.driver import check_k, resolve_with_scheduler
from kmtest.search.events import Result, Warnings
from kmtest.search.methods import BEST
from kmtest.search.seeding import PLUS_PLUS
from kmtest.search.seeds import chosen_seed, seeded_stream
from kmtest.search.settings import Settings

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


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
    evaluate: bool = False,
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
            float32 is used in place, a sparse matrix stays sparse, and a Dask array stays on its workers.
        k: The number of centers.
        method: How to search. "best" goes on beyond the first local minimum; "kmeans" is Lloyd's algorithm.
        engine: How nearest centers are found. None is what a script would use: "classic" for kmltest's methods.
        init: The name of a seeding, or k x d start centers. None is what a script would use.
        seed: The same seed gives the same result. None takes one from the system.
        weights: n weights, none of them negative.
        max_stages: The most stages of the search.
        effort: Scales the work of "best".
        threads: By default, the CPUs that the process may use. Results do not depend on it.
        missing: The rule for NaN: "error", "partial" or "drop". A row that gets no cluster has the label -1.
        standardize: Search with every column at mean 0 and standard deviation 1. The centers, `init` and the rows
            given to `predict` are all in the data's own units; `sse` is in the standardized ones.
        evaluate: Put the silhouette and the other evaluations into `Result.figures`.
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
    keywords = gather_keywords(locals(), settings, [*Settings.declared(), *OPTIONS])
    del keywords["k"]  # It is checked against n, which gives the better message.
    start = None
    if init is not None and not isinstance(init, str):
        start = match_column_order(column_names_of(points), init)
        keywords["init"] = None
    search_settings = Settings(**keywords_among(keywords, Settings.declared()))
    options = options_among(keywords)
    seed = chosen_seed(seed)

    warnings = Warnings()
    if is_lazy(points):
        BLOCKS.check("missing", MISSING.check(missing), MISSING_RULES)
        search_settings = resolve_with_scheduler(search_settings, BLOCKS)[0]
        with backend_for(BLOCKS, scheduler).open_points(points, weights) as blocks:
            warnings.messages += blocks.warnings
            rows = InputRows.of_points(blocks, column_names_of(points))
            result = _cluster_rows(rows, k, search_settings, options, seed, rng, start, warnings)
    else:
        warnings.messages += rounding_warnings(points)
        rows = InputRows.of_array(points, weights, missing)
        search_settings = resolve_with_scheduler(search_settings, rows.points.kind)[0]
        result = _cluster_rows(rows, k, search_settings, options, seed, rng, start, warnings)
    for message in warnings.messages:
        python_warning(message)
    return result


def _cluster_rows(
    rows: InputRows, k: int, settings: Settings, options: Options, seed: int, rng: str, start: Any, warnings: Warnings
) -> Result:
    check_k(k, rows.points)
    settings = replace(settings, k=k)
    prepared = prepare_rows(rows, options, settings.metric)
    if start is not None and prepared.preparation.transforms:
        start = prepare_centers(start, settings.k, prepared)
    context = EvaluationContext(prepared.points, options, seed, settings.threads or available_threads())
    return search_rows(prepared, settings, context, seeded_stream(seed, rng), start, [warnings], keeps_history=True)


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
    **recipe: float,
) -> np.ndarray:
    """Return the n x dim points that the directive `gen_data_pts` draws.

    Args:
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
    return Sampler(seeded_stream(seed, rng)).draw(checked, int(DATA_SIZE.kind.check("n", n)))
