"""The long lists in kmltest's report, line by line: points, centers, assignments and the tree."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from kmtest.tree.cell_tree import CellTree

_ROWS_AT_A_TIME = 4096


def point_text(point: np.ndarray, digits: int) -> str:
    return "[ " + " ".join([f"%8.{digits}g"] * len(point)) % tuple(point.tolist()) + " ]"


def point_lines(title: str, points: np.ndarray, digits: int) -> Iterator[str]:
    yield f"  ({title}:"
    for number, point in enumerate(points):
        yield f"    {number}\t{point_text(point, digits)}"
    yield "  )"


def center_lines(centers: np.ndarray, costs: np.ndarray | None, digits: int) -> Iterator[str]:
    for j, center in enumerate(centers):
        yield f"    {j:4d}\t{point_text(center, digits)} dist = {0.0 if costs is None else costs[j]:8.{digits}g}"


def assignment_lines(labels: np.ndarray, distances: np.ndarray, digits: int) -> Iterator[str]:
    yield "  (Cluster assignments:"
    yield "    Point  Center  Squared Dist"
    yield "    -----  ------  ------------"
    row = f"   %5d   %5d   %10.{digits}g"
    for start in range(0, len(labels), _ROWS_AT_A_TIME):
        some = slice(start, start + _ROWS_AT_A_TIME)
        yield "\n".join(map(row.__mod__, zip(range(start, some.stop), labels[some].tolist(), distances[some].tolist())))
    yield "  )"


def tree_lines(tree: CellTree, digits: int) -> Iterator[str]:
    """High child, node, low child, with a dot for each level."""
    dim = tree.points.shape[1]
    yield "Contents of the kc-tree: ["
    waiting: list[tuple[int, int, int, int] | str] = [(0, 0, len(tree.points), 0)]
    while waiting:
        if isinstance(item := waiting.pop(), str):
            yield item
            continue
        node, start, stop, depth = item
        indent = "    " + "." * depth
        if stop - start <= tree.bucket_size:
            points = tree.points[start:stop]
            weights = tree.weights[start:stop, None] if len(tree.weights) else 1.0
            numbers = ",".join(map(str, tree.order[start:stop].tolist()))
            sums = _sums((weights * points).sum(axis=0) + 0.0, float((weights * points * points).sum()), digits)
            yield f"{indent}Leaf n={stop - start} <{numbers}> {sums}"
            continue
        _, middle, _, axis = tree.spans[node].tolist()
        kind = "Shrink" if axis < 0 else f"Split cd={axis} cv={tree.cuts[node]:6.{digits}g}"
        sums = _sums(tree.rows[node, 2 * dim : 3 * dim], tree.rows[node, 3 * dim], digits)
        waiting.append((node + 1, start, middle, depth + 1))
        waiting.append(f"{indent}{kind} nd={stop - start} {sums}")
        waiting.append((node + middle - start, middle, stop, depth + 1))
    yield "]"


def _sums(total: np.ndarray, squares: float, digits: int) -> str:
    return f"sm={point_text(total, digits)} ss={squares:.{digits}g}"
