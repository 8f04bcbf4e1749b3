"""Start centers, and their registry. A seeding is a function of a `Search` and k that returns k x d centers."""

from __future__ import annotations

from kmtest.data.point_kinds import BLOCKS, EVERY_KIND, IN_FULL_ROWS, IN_MEMORY, Algorithm
from kmtest.runtime.registry import Registry


class Seeding(Algorithm):
    pass


SEEDINGS: Registry[Seeding] = Registry("init")

# fmt: off
SAMPLE = SEEDINGS.add(Seeding(
    "sample", "kmtest.search.seeding.sample_and_box:sample", "k of the points.", kinds=EVERY_KIND,
))
PLUS_PLUS = SEEDINGS.add(Seeding(
    "kmeans++", "kmtest.search.seeding.plus_plus:kmeans_plus_plus",
    "Greedy: the best of a few points drawn by distance.", kinds=IN_MEMORY, fallbacks={BLOCKS: "kmeans-parallel"},
))
SEEDINGS.add(Seeding(
    "box", "kmtest.search.seeding.sample_and_box:box", "Uniform in the data's bounding box.", kinds=EVERY_KIND,
))
SEEDINGS.add(Seeding(
    "bradley-fayyad", "kmtest.search.seeding.bradley_fayyad:bradley_fayyad", "A random start, refined on samples.",
    kinds=IN_FULL_ROWS,
))
SEEDINGS.add(Seeding(
    "kd-buckets", "kmtest.search.seeding.buckets:kd_buckets", "The means of principal-axis buckets.",
    kinds=IN_FULL_ROWS,
))
SEEDINGS.add(Seeding(
    "kmeans-parallel", "kmtest.search.seeding.kmeans_parallel:kmeans_parallel", "Points drawn in a few rounds.",
    kinds=IN_FULL_ROWS, variants={BLOCKS: "kmtest.search.seeding.block_seeding:kmeans_parallel_on_blocks"},
))
# fmt: on
