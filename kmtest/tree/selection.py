"""Finds the value of a given rank without sorting, for kernels."""

from __future__ import annotations

from typing import Any

from kmtest.runtime.kernels import inline


@inline
def value_of_rank(values: Any, count: int, rank: int) -> float:
    """Return what would stand at `rank` if the first `count` of `values` were sorted, and rearrange those.

    This is Hoare's selection algorithm. The pivots come from a small random number generator, so that no ordinary order
    of the values makes it slow.
    """
    first, last = 0, count - 1
    draw = count  # the state of the generator
    while first < last:
        draw = (draw * 48271 + 1) % 2147483647
        pivot = values[first + draw % (last - first + 1)]
        i, j = first, last
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            first = i
        if rank < i:
            last = j
    return values[rank]
