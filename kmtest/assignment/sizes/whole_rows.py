"""Gives each weighted point that the shortest paths have split to one cluster.

Think of a graph that links each split point to the clusters that hold a piece of it. If it has a cycle, weight can be
moved around that cycle, at no cost and without changing any load, until a piece vanishes. So the graph becomes a
forest. Each tree is then rounded from its root down. A cluster takes one of its points whole if it has lost weight so
far, and otherwise passes it on. Its load thus changes by less than the weight of the heaviest point.
"""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from kmtest.assignment.sizes.move_table import NONE, Pieces

# A node is a cluster's number, or for point i the number -1 - i. Each link is stored at both ends, with its weight.
Links = dict[int, dict[int, float]]


def _path(links: Links, start: int, end: int) -> list[int]:
    """Return the nodes from `start` to `end` in a forest, or an empty list if they lie in different trees."""
    before = {end: end}
    waiting = [end]
    while waiting and start not in before:
        node = waiting.pop()
        for other in links[node].keys() - before.keys():
            before[other] = node
            waiting.append(other)
    if start not in before:
        return []
    path = [start]
    while path[-1] != end:
        path.append(before[path[-1]])
    return path


def _add_weight(links: Links, a: int, b: int, amount: float) -> None:
    total = links[a].get(b, 0.0) + amount
    links[a][b] = links[b][a] = total
    if total <= 0:
        del links[a][b], links[b][a]


def _add_piece(links: Links, point: int, cluster: int, amount: float) -> None:
    """Add a link to a forest. If it closes a cycle, weight is moved around that cycle until a link vanishes."""
    path = _path(links, point, cluster) if links[point] and links[cluster] else []
    _add_weight(links, point, cluster, amount)
    cycle = list(zip(path, [*path[1:], point])) if path else []
    moved = min((links[a][b] for a, b in cycle[::2]), default=0.0)
    for place, (a, b) in enumerate(cycle):
        _add_weight(links, a, b, moved if place % 2 else -moved)


def _round_forest(links: Links, lanes: int) -> dict[int, int]:
    """Return the cluster of each point of a forest."""
    chosen: dict[int, int] = {}
    for root in range(lanes):
        waiting = [(root, 0.0)]  # Each cluster comes with the weight that it has gained so far.
        while waiting:
            cluster, gain = waiting.pop()
            for node in links[cluster]:
                if -1 - node in chosen:
                    continue
                shares = links[node]
                weight = sum(shares.values())
                others = [other for other in shares if other != cluster]
                # Of the two choices, the one that leaves the smaller change is always within the bound.
                takes = not others or abs(gain + weight - shares[cluster]) <= abs(gain - shares[cluster])
                taker = cluster if takes else max(others, key=shares.__getitem__)
                chosen[-1 - node] = taker
                gain += (weight if takes else 0.0) - shares[cluster]
                waiting += [(other, (weight if other == taker else 0.0) - shares[other]) for other in others]
    return chosen


def round_split_points(pieces: Pieces, used: int, weights: np.ndarray, lanes: int) -> None:
    """Leave every point in one piece again. `used` is the number of pieces."""
    n = len(weights)
    points = np.unique(pieces.points[n:used])
    numbers = np.concatenate([points, np.arange(n, used)])
    numbers = numbers[pieces.clusters[numbers] != NONE]
    owners, clusters, amounts = pieces.points[numbers], pieces.clusters[numbers], pieces.amounts[numbers]
    pieces.clusters[owners] = clusters  # That settles the points which were split only for a while.
    places = np.searchsorted(points, owners)
    is_split = np.bincount(places)[places] > 1
    links: Links = defaultdict(dict)
    for point, cluster, amount in zip(*(each[is_split].tolist() for each in (owners, clusters, amounts))):
        _add_piece(links, -1 - point, cluster, amount)
    for point, cluster in _round_forest(links, lanes).items():
        pieces.clusters[point] = cluster
    pieces.clusters[n:used] = pieces.following[points] = NONE
    pieces.amounts[points] = weights[points]
