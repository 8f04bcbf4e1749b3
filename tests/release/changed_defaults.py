"""Calls whose result has changed since release 1.0.0, each with the documented way back to the old one.

With that release installed, this wrote the file of their old results:

    python tests/release/changed_defaults.py > tests/release/1.0.0/changed_defaults.json
"""

import json

import numpy as np

import kmtest


def blobs(n, dim):
    return kmtest.generate("clus_gauss", n, dim, seed=3, colors=7, std_dev=0.3)


def from_a_start(**way_back):
    return kmtest.cluster(points := blobs(300, 2), 6, init=points[:6], **way_back).centers


def long_vectors(**way_back):
    return kmtest.cluster(blobs(2**12, 2**9), 4, effort=0.01, **way_back).centers[:, :3]


def weights_of_one(weight=1):
    return kmtest.cluster(blobs(300, 2), 6, "kmeans", init="sample", weights=np.full(300, weight)).centers


def estimator(**way_back):
    return kmtest.KMeans(6, init=(points := blobs(300, 2))[:6], random_state=0, **way_back).fit(points).cluster_centers_


WAYS_BACK = {
    from_a_start: {"order": "unmatched"},
    long_vectors: {"best_plan": "trials"},
    weights_of_one: {"weight": 2},
    estimator: {"method": "best", "order": "unmatched", "best_plan": "trials"},
}

if __name__ == "__main__":
    print(json.dumps({call.__name__: call().tolist() for call in WAYS_BACK}))
