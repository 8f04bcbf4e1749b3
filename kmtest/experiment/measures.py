"""The columns of results.csv, besides the grid's own."""

from kmtest.evaluation import AGREEMENT, figure_meanings

# What a summary or a figure can show, with its caption.
MEASURES = {
    "distortion": "average distortion",
    "sse": "sum of squared distances",
    "k": "centers at the end",
    "stages": "stages",
    "reclassified": "points reclassified",
    "reclassified_later": "points reclassified after the first stage",
    "pairs": "pairs",
    "pairs_per_stage": "pairs per stage",
    "seconds": "seconds",
    "build_seconds": "seconds to build",
    "seconds_per_stage": "seconds per stage",
    "seconds_per_stage_with_build": "seconds per stage, with the build",
    "speedup": "times as fast as brute",
    "pair_saving": "brute's pairs over these",
    "isolation": "cluster isolation ρ",
    **AGREEMENT.figures,
    "pairs_later": "pairs after stage 0",
    "pair_saving_later": "brute's pairs over these, after stage 0",
    "last_distortion": "average distortion of the last stage",
    **figure_meanings(),
    "excess": "cost above the best known, as a share of it",
    "nodes_per_stage": "tree nodes per stage",
    "last_nodes": "tree nodes in the last stage",
    "node_bound": "the bound on nodes of Kanungo et al.",
}
HIGHER_IS_BETTER = {"speedup", "pair_saving", "pair_saving_later", "ari", "nmi", "explained", "silhouette"}
HIGHER_IS_BETTER |= {"calinski_harabasz", "stability"}
NEITHER_IS_BETTER = {"k", "isolation", "node_bound", "lower_bound"}
STAGE_MEASURES = {"best": "best average distortion", "distortion": "average distortion", "pairs": "pairs"}
FACTS = ("repeat", "method", "engine", "engine_used", "threads", "n", "dim", "stop")
# An axis of variants may be named `method`, or as it could be before a measure was added: their names then take
# that column.
_FREE_NAMES = {
    "method",
    *figure_meanings(),
    "reclassified_later",
    "pairs_later",
    "pair_saving_later",
    "last_distortion",
    "excess",
    "nodes_per_stage",
    "last_nodes",
    "node_bound",
}
RESERVED = {"part", "data", "cell", "stage", *FACTS, *MEASURES, *STAGE_MEASURES} - _FREE_NAMES
