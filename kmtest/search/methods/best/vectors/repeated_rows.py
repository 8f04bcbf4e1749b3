"""Merge the copies of a sparse row into one weighted point.

A single-point move takes one copy at a time, and the first copy that leaves the others always raises the cost. So rows
with few distinct values, such as one-hot codes, would stay in whichever cluster they started in.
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

_MOST_DISTINCT_SHARE = 0.75  # If a larger share of the rows is distinct, merging does not repay a second matrix.


@kernel
def _project_rows(rows: SparseRows, direction: Floats1, positions: Floats1) -> None:
    """Fill `positions` with the dot product of each row and `direction`."""
    for i in range(len(positions)):
        positions[i] = dot(rows, i, flat(direction), 0)


def merge_repeated_rows(data: LocalPoints, rows: SparseRows) -> LocalPoints | None:
    """Return the distinct rows of `data`, each with the total weight of its copies, or None if there are few copies.

    Rows count as copies if they have the same position along a random direction. A false match can only make the
    search a little worse, because its last pass is over the true rows.
    """
    import_untimed("numpy.random")
    positions = np.empty(data.n)
    _project_rows(rows, np.random.default_rng(0).standard_normal(data.dim), positions)
    if np.count_nonzero(np.diff(np.sort(positions))) >= _MOST_DISTINCT_SHARE * data.n:
        return None
    _, firsts, groups = np.unique(positions, return_index=True, return_inverse=True)
    return data.some_with_weights(firsts, np.bincount(groups, data.weights_at()))
