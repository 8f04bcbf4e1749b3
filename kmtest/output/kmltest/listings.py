"""Formats the long lists of kmltest's report: points, centers, assignments and the tree.

The text is exactly kmltest's. In every function, `digits` is the number of significant digits to print.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from kmtest.tree.cell_tree import CellTree

_ROWS_AT_A_TIME = 4096  # Assignments are formatted in blocks of this many rows, which is faster than one by one.


def point_text(point: np.ndarray, digits: int) -> str:
    """Return the coordinates of a point in square brackets."""
    return "[ " + " ".join([f"%8.{digits}g"] * len(point)) % tuple(point.tolist()) + " ]"


def point_lines(title: str, points: np.ndarray, digits: int) -> Iterator[str]:
    """Yield a numbered list of points under a title."""
    yield f"  ({title}:"
    for number, point in enumerate(points):
        yield f"    {number}\t{point_text(point, digits)}"
    yield "  )"


def center_lines(centers: np.ndarray, costs: np.ndarray | None, digits: int) -> Iterator[str]:
    """Yield a line for each center, with the cost of its cluster, or with 0 if `costs` is None."""
    for j, center in enumerate(centers):
        cost = 0.0 if costs is None else costs[j]
        yield f"    {j:4d}\t{point_text(center, digits)} dist = {cost:8.{digits}g}"


def assignment_lines(labels: np.ndarray, distances: np.ndarray, digits: int) -> Iterator[str]:
    """Yield the table of each point's center and squared distance. One item may hold many lines."""
    yield "  (Cluster assignments:"
    yield "    Point  Center  Squared Dist"
    yield "    -----  ------  ------------"
    row = f"   %5d   %5d   %10.{digits}g"
    for start in range(0, len(labels), _ROWS_AT_A_TIME):
        some = slice(start, start + _ROWS_AT_A_TIME)
        entries = zip(range(start, some.stop), labels[some].tolist(), distances[some].tolist())
        yield "\n".join(map(row.__mod__, entries))
    yield "  )"


def tree_lines(tree: CellTree, digits: int) -> Iterator[str]:
    """Yield a line for each node of the tree, indented by one dot for each level.

    A node comes after the subtree of its high child, and before that of its low child.
    """
    dim = tree.points.shape[1]
    yield "Contents of the kc-tree: ["
    # This stack holds finished lines, and subtrees that are given as (node, first point, end of points, depth).
    waiting: list[tuple[int, int, int, int] | str] = [(0, 0, len(tree.points), 0)]
    while waiting:
        item = waiting.pop()
        if isinstance(item, str):
            yield item
            continue
        node, start, stop, depth = item
        indent = "    " + "." * depth
        if stop - start <= tree.bucket_size:
            points = tree.points[start:stop]
            weights = tree.weights[start:stop, None] if len(tree.weights) else 1.0
            numbers = ",".join(map(str, tree.order[start:stop].tolist()))
            total = (weights * points).sum(axis=0) + 0.0  # Adding 0 turns -0 into 0.
            sums = _sums_text(total, float((weights * points * points).sum()), digits)
            yield f"{indent}Leaf n={stop - start} <{numbers}> {sums}"
            continue
        _, middle, _, axis = tree.spans[node].tolist()
        kind = "Shrink" if axis < 0 else f"Split cd={axis} cv={tree.cuts[node]:6.{digits}g}"
        sums = _sums_text(tree.rows[node, 2 * dim : 3 * dim], tree.rows[node, 3 * dim], digits)
        waiting.append((node + 1, start, middle, depth + 1))
        waiting.append(f"{indent}{kind} nd={stop - start} {sums}")
        waiting.append((node + middle - start, middle, stop, depth + 1))
    yield "]"


def _sums_text(total: np.ndarray, squares: float, digits: int) -> str:
    """Return the sum of a node's points and the sum of their squared lengths, as kmltest prints them."""
    return f"sm={point_text(total, digits)} ss={squares:.{digits}g}"
