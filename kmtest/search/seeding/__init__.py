"""The registry of seedings, which are the ways to choose start centers. The setting `init` names one."""

from __future__ import annotations

from kmtest.data.point_kinds import BLOCKS, EVERY_KIND, IN_FULL_ROWS, IN_MEMORY, Algorithm
from kmtest.runtime.registry import Registry


class Seeding(Algorithm):
    """The record of a seeding. Its code takes a `Search` and k, and returns k x d centers."""


SEEDINGS: Registry[Seeding] = Registry("init")

# fmt: off
SAMPLE = SEEDINGS.add(Seeding(
    "sample", "kmtest.search.seeding.sample_and_box:sample", "k of the points, drawn at random.", kinds=EVERY_KIND,
))
PLUS_PLUS = SEEDINGS.add(Seeding(
    "kmeans++", "kmtest.search.seeding.plus_plus:kmeans_plus_plus",
    "Greedy k-means++: each center is the best of a few points drawn by distance.",
    kinds=IN_MEMORY, fallbacks={BLOCKS: "kmeans-parallel"},
))
SEEDINGS.add(Seeding(
    "plain-kmeans++", "kmtest.search.seeding.plus_plus:plain_plus_plus",
    "Arthur and Vassilvitskii's k-means++: each center is one point, drawn by squared distance.", kinds=IN_MEMORY,
))
SEEDINGS.add(Seeding(
    "box", "kmtest.search.seeding.sample_and_box:box", "Random places in the data's bounding box.", kinds=EVERY_KIND,
))
SEEDINGS.add(Seeding(
    "bradley-fayyad", "kmtest.search.seeding.bradley_fayyad:bradley_fayyad", "A random start, refined on samples.",
    kinds=IN_FULL_ROWS,
))
SEEDINGS.add(Seeding(
    "kd-buckets", "kmtest.search.seeding.buckets:kd_buckets",
    "The means of k buckets, made by cutting the data across principal axes.",
    kinds=IN_FULL_ROWS,
))
SEEDINGS.add(Seeding(
    "kmeans-parallel", "kmtest.search.seeding.kmeans_parallel:kmeans_parallel",
    "k-means||: draws many points in a few rounds, and clusters them.",
    kinds=IN_FULL_ROWS, variants={BLOCKS: "kmtest.search.seeding.block_seeding:kmeans_parallel_on_blocks"},
))
# fmt: on
