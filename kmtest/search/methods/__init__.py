"""The methods, one to a file or a folder, and their registry: all that the rest of kmtest knows of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from kmtest.data.point_kinds import BLOCKS, DENSE, EVERY_KIND, INCOMPLETE, SPARSE, Algorithm
from kmtest.engines import AUTO, CLASSIC
from kmtest.runtime.registry import Registry
from kmtest.search.seeding import PLUS_PLUS, SAMPLE


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Method(Algorithm):
    """Its code is a function of a `Search` that returns a solution and why it stopped."""

    engine: str = AUTO.name  # its defaults in a script
    init: str = PLUS_PLUS.name
    shown: tuple[str, ...] = ("engine",)  # the settings that the report lists for it

    is_endless: bool = False  # it never converges, and so runs to a stage limit
    has_own_limit: bool = False  # there is a directive NAME_max_tot_stage
    iterates: bool = False  # a stage is what scikit-learn calls an iteration
    has_cosine: bool = True  # all its centers go through `Search.evaluate`
    follows_rules: bool = False  # It can search under any assignment rule.
    keeps_numbers: bool = False  # center j is always what became of start center j, or the start is ignored
    passes_every_k: bool = False  # on its way it has a result for each smaller k
    needs: str = ""  # a module of the extra `peers`

    shows_reclassified: bool = False  # these three are the report's
    stage_indent: str = "\t"
    end_of_run: str = ""


METHODS: Registry[Method] = Registry("method")

_kmltests = partial(Method, kinds=EVERY_KIND, engine=CLASSIC.name, init=SAMPLE.name, is_endless=True, iterates=True)

# fmt: off
METHODS.add(_kmltests(
    "lloyd", "kmtest.search.methods.lloyd:lloyd", "Lloyd's algorithm with restarts.",
    shown=("max_run_stage", "min_accum_rdl"), has_own_limit=True, end_of_run="Generating new random centers",
))
METHODS.add(_kmltests(
    "swap", "kmtest.search.methods.swap:swap", "Random swaps, kept if they help.",
    shown=("max_swaps",), has_own_limit=True,
))
METHODS.add(_kmltests(
    "hybrid", "kmtest.search.methods.hybrid:hybrid", "Swaps and Lloyd moves under simulated annealing.",
    shown=("min_consec_rdl", "init_prob_accept", "temp_run_length", "temp_reduc_fact"),
    stage_indent="    ", end_of_run="End of Run",
))
METHODS.add(_kmltests(
    "EZ-hybrid", "kmtest.search.methods.ez_hybrid:ez_hybrid", "A swap, then Lloyd moves, again and again.",
    shown=("min_consec_rdl",), stage_indent="    ", end_of_run="Swapping Centers",
))
DESCENT = METHODS.add(Method(
    "kmeans", "kmtest.search.methods.kmeans:kmeans", "One descent of Lloyd's algorithm.",
    kinds=EVERY_KIND, shown=("engine", "empty_clusters"), iterates=True, shows_reclassified=True,
    keeps_numbers=True, follows_rules=True,
))
METHODS.add(Method(
    "singlepnt", "kmtest.search.methods.singlepnt:singlepnt", "Moves one misclassified point at a time.",
    shown=("empty_clusters",), shows_reclassified=True, has_cosine=False, keeps_numbers=True,
))
METHODS.add(Method(
    "lazy", "kmtest.search.methods.lazy:lazy", "Lloyd's algorithm for clear cases only.",
    shown=("engine", "empty_clusters", "lazy_eps"), iterates=True, shows_reclassified=True, has_cosine=False,
    keeps_numbers=True,
))
METHODS.add(Method(
    "hartigan", "kmtest.search.methods.hartigan:hartigan", "Moves single points, counting the centers' own shift.",
    shown=("empty_clusters",), iterates=True, shows_reclassified=True, has_cosine=False,
))
METHODS.add(Method(
    "global", "kmtest.search.methods.global_kmeans:global_kmeans", "Adds centers, with a descent for every candidate.",
    shown=("engine", "global_buckets"), passes_every_k=True, has_cosine=False, keeps_numbers=True,
))
METHODS.add(Method(
    "fast-global", "kmtest.search.methods.fast_global:fast_global", "Adds centers, each from the likeliest candidate.",
    shown=("engine", "global_buckets"), passes_every_k=True, has_cosine=False, keeps_numbers=True,
))
METHODS.add(Method(
    "mini-batch", "kmtest.search.methods.mini_batch:mini_batch", "Moves the centers by small random batches of points.",
    kinds=EVERY_KIND, shown=("engine", "batch_size"), iterates=True, keeps_numbers=True,
))
BEST = METHODS.add(Method(
    "best", "kmtest.search.methods.best.best:best", "Searches on beyond the first local minimum, as far as `effort`.",
    kinds=(DENSE, SPARSE), shown=("engine", "effort"), variants={
        BLOCKS: "kmtest.search.methods.best.on_blocks:best_on_coreset",
        INCOMPLETE: "kmtest.search.methods.best.with_missing_values:best_with_missing_values",
    },
))
_peer = partial(Method, shown=("threads",), iterates=True, has_cosine=False)
METHODS.add(_peer(
    "sklearn", "kmtest.search.methods.peers:sklearn", "scikit-learn's KMeans.",
    needs="sklearn.cluster", kinds=(DENSE, SPARSE),
))
METHODS.add(_peer("faiss", "kmtest.search.methods.peers:faiss", "faiss's Kmeans.", needs="faiss", has_cosine=True))
METHODS.add(_peer(
    "bkmeans", "kmtest.search.methods.peers:bkmeans", "Fritzke's breathing k-means.", needs="bkmeans", iterates=False,
))
# fmt: on
