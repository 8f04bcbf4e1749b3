"""Data that stay in blocks on the workers of a Dask cluster.

`sources` says how each block is made, `store` holds it on a worker, `placement` runs a step on the blocks wherever
they are, and `dataset` makes the whole look like a `Dataset`.
"""

from typing import Any


def is_lazy(points: Any) -> bool:
    """Whether this is one of Dask's collections, or wraps one."""
    return hasattr(points, "__dask_graph__") and points.__dask_graph__() is not None
