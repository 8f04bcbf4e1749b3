"""The registry of methods. Each method has its own file or folder, and the rest of kmtest knows only its record."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from kmtest.data.point_kinds import DENSE, EVERY_KIND, SPARSE, Algorithm
from kmtest.engines import AUTO, CLASSIC
from kmtest.runtime.registry import Registry
from kmtest.search.seeding import PLUS_PLUS, SAMPLE


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Method(Algorithm):
    """The record of a method. Its code takes a `Search`, and returns a solution and the reason why it stopped."""

    engine: str = AUTO.name  # its default engine in a script
    init: str = PLUS_PLUS.name  # its default seeding in a script
    shown: tuple[str, ...] = ("engine",)  # the settings that the report lists for it

    is_endless: bool = False  # It never converges, so it runs until it reaches a stage limit.
    has_own_limit: bool = False  # Scripts have a directive NAME_max_tot_stage for it.
    iterates: bool = False  # One of its stages is what scikit-learn calls an iteration.
    has_cosine: bool = True  # It supports the cosine metric, as all its centers go through `Search.evaluate`.
    follows_rules: bool = False  # It can search under any assignment rule.
    keeps_numbers: bool = False  # Center j always comes from start center j, or else the method ignores the start.
    passes_every_k: bool = False  # On its way to k, it finds a result for each smaller k.
    may_sample_first: bool = False  # While it searches on a sample, its engine should not yet take memory.
    needs: str = ""  # the module that it needs from the extra `peers`

    # These three decide how the kmltest report shows its stages.
    shows_reclassified: bool = False  # Each stage shows how many points changed their cluster.
    stage_indent: str = "\t"
    end_of_run: str = ""  # the text that marks the end of a run


METHODS: Registry[Method] = Registry("method")

# What the four methods of kmltest have in common.
_kmltest = partial(Method, kinds=EVERY_KIND, engine=CLASSIC.name, init=SAMPLE.name, is_endless=True, iterates=True)

# fmt: off
METHODS.add(_kmltest(
    "lloyd", "kmtest.search.methods.lloyd:lloyd", "Lloyd's algorithm with restarts.",
    shown=("max_run_stage", "min_accum_rdl"), has_own_limit=True, end_of_run="Generating new random centers",
))
METHODS.add(_kmltest(
    "swap", "kmtest.search.methods.swap:swap", "Swaps centers for random points, and keeps the swaps that help.",
    shown=("max_swaps",), has_own_limit=True,
))
METHODS.add(_kmltest(
    "hybrid", "kmtest.search.methods.hybrid:hybrid", "Swaps and Lloyd moves under simulated annealing.",
    shown=("min_consec_rdl", "init_prob_accept", "temp_run_length", "temp_reduc_fact"),
    stage_indent="    ", end_of_run="End of Run",
))
METHODS.add(_kmltest(
    "EZ-hybrid", "kmtest.search.methods.ez_hybrid:ez_hybrid", "A swap, then Lloyd moves, again and again.",
    shown=("min_consec_rdl",), stage_indent="    ", end_of_run="Swapping Centers",
))
KMEANS = METHODS.add(Method(
    "kmeans", "kmtest.search.methods.kmeans:kmeans", "Lloyd's algorithm to convergence.",
    kinds=EVERY_KIND, shown=("engine", "empty_clusters"), iterates=True, shows_reclassified=True,
    keeps_numbers=True, follows_rules=True,
))
METHODS.add(Method(
    "singlepnt", "kmtest.search.methods.singlepnt:singlepnt", "Moves one misclassified point at a time.",
    shown=("empty_clusters",), shows_reclassified=True, has_cosine=False, keeps_numbers=True,
))
METHODS.add(Method(
    "lazy", "kmtest.search.methods.lazy:lazy", "Lloyd's algorithm, but a point moves only to a clearly nearer center.",
    shown=("engine", "empty_clusters", "lazy_eps"), iterates=True, shows_reclassified=True, has_cosine=False,
    keeps_numbers=True,
))
METHODS.add(Method(
    "hartigan", "kmtest.search.methods.hartigan:hartigan",
    "Moves one point at a time, allowing for the shift of both centers.",
    shown=("empty_clusters",), iterates=True, shows_reclassified=True, has_cosine=False,
))
METHODS.add(Method(
    "global", "kmtest.search.methods.global_kmeans:global_kmeans",
    "Adds one center at a time, running Lloyd's algorithm from every candidate.",
    shown=("engine", "global_buckets"), passes_every_k=True, has_cosine=False, keeps_numbers=True,
))
METHODS.add(Method(
    "fast-global", "kmtest.search.methods.fast_global:fast_global",
    "Adds one center at a time, starting it at the most promising candidate.",
    shown=("engine", "global_buckets"), passes_every_k=True, has_cosine=False, keeps_numbers=True,
))
METHODS.add(Method(
    "mini-batch", "kmtest.search.methods.mini_batch:mini_batch", "Moves the centers by small random batches of points.",
    kinds=EVERY_KIND, shown=("engine", "batch_size"), iterates=True, keeps_numbers=True,
))
BEST = METHODS.add(Method(
    "best", "kmtest.search.methods.best.best:best",
    "Searches beyond the first local minimum; `effort` sets how far.",
    kinds=EVERY_KIND, shown=("engine", "effort"), follows_rules=True, may_sample_first=True,
))
# What the methods that call other libraries have in common.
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
