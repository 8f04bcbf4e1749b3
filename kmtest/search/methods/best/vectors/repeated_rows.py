"""Pooling the copies of a sparse row into one weighted point.

A single-point move takes one copy at a time, and the first copy to leave its twins always loses. So rows with few
distinct values, such as one-hot codes, would stay in whatever cluster the start gave them.
"""

from __future__ import annotations

import numpy as np

from kmtest.data.points import LocalPoints
from kmtest.data.sparse_rows import SparseRows
from kmtest.engines.support.sparse_distance import dot
from kmtest.runtime.kernels import kernel
from kmtest.runtime.registry import import_untimed
from kmtest.runtime.signatures import Floats1
from kmtest.runtime.simd import flat

_MOST_DISTINCT_SHARE = 0.75  # with fewer copies, pooling does not repay a second matrix


@kernel
def _project_rows(rows: SparseRows, direction: Floats1, places: Floats1) -> None:
    for i in range(len(places)):
        places[i] = dot(rows, i, flat(direction), 0)


def pooled_copies(data: LocalPoints, rows: SparseRows) -> LocalPoints | None:
    """The distinct rows of `data`, each with the weight of its copies. Returns None if there are few copies.

    Rows count as copies if they lie at the same place along a random direction. A false match can only make the
    search a little worse, as its last pass is over the true rows.
    """
    import_untimed("numpy.random")
    places = np.empty(data.n)
    _project_rows(rows, np.random.default_rng(0).standard_normal(data.dim), places)
    if np.count_nonzero(np.diff(np.sort(places))) >= _MOST_DISTINCT_SHARE * data.n:
        return None
    _, firsts, originals = np.unique(places, return_index=True, return_inverse=True)
    return data.some_with_weights(firsts, np.bincount(originals, data.weights_at()))
