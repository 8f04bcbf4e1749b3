"""Brings the clusters' loads within their limits at the least cost, by shortest paths among the clusters.

This is the method of successive shortest paths for a transportation problem. At all times, every point lies in a
cluster that is cheapest for it under the prices. A path leads from a cluster with too much to one with too little, and
one point moves along each of its edges. The prices change by Dijkstra's distances, so that those moves cost nothing.

Each cluster has a quota between its limits, which is the load that it should have. One more node, the hub, holds the
quotas: an edge from a cluster to the hub raises its quota, and an edge from the hub lowers it. So a cluster whose price
is above the hub's is full, and one whose price is below it has its least load.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from kmtest.assignment.sizes.move_table import (
    NONE,
    USED_PIECES,
    WORK,
    MoveTable,
    cheapest_point,
    list_arrival,
    list_border,
    list_more,
    piece_in,
)
from kmtest.assignment.sizes.price_scan import MOVED
from kmtest.engines.support.tiles import TILE, lane_numbers
from kmtest.runtime.kernels import inline, kernel, subroutine
from kmtest.runtime.signatures import Floats1, Longs1
from kmtest.runtime.simd import flat, least_lane, load, maximum, minimum, splat, store, where

FINISHED, PAUSED, NEEDS_PIECES = 0, 1, 2  # What `follow_paths` returns.
_WORK_BETWEEN_INTERRUPTS = 100_000_000


class Network(NamedTuple):
    """The clusters, and after them the hub."""

    least: Floats1
    most: Floats1
    quotas: Floats1
    excesses: Floats1  # Each node's load minus its quota.
    prices: Floats1
    first_listed: Longs1  # For each cluster, how many of its points have their moves listed at first.
    tolerance: float  # A smaller excess is only rounding.
    # Working memory.
    distances: Floats1
    open_distances: Floats1  # Infinite for a node whose distance is final,
    open_prices: Floats1  # and so is this.
    parents: Floats1
    path: Longs1  # Its nodes, from the last to the first.
    carriers: Longs1  # The point that moves to each of them.


@inline
def _set_quota(table: MoveTable, network: Network, cluster: int, quota: float) -> None:
    hub = len(network.least)
    network.quotas[cluster] = quota
    table.cheapest[cluster, hub] = 0.0 if quota < network.most[cluster] else np.inf
    table.cheapest[hub, cluster] = 0.0 if quota > network.least[cluster] else np.inf


@inline
def _open_cluster(table: MoveTable, network: Network, a: int) -> None:
    """Fill a cluster's row of the table. That is put off until a path reaches it, which may never happen."""
    for b in range(table.unlisted.shape[1]):
        table.heaps.tops[a, b] = NONE
    table.cheapest[a, a] = np.inf
    list_border(table, a, network.first_listed[a])


@subroutine
def _nearest_shortfall(table: MoveTable, network: Network, source: int) -> int:
    """Run Dijkstra's algorithm until it reaches a node with too little, and return that node. Update the prices."""
    hub, width = len(network.least), len(network.distances)
    distances, prices, parents = flat(network.distances), flat(network.prices), flat(network.parents)
    open_distances, open_prices = flat(network.open_distances), flat(network.open_prices)
    for node in range(width):
        distances[node] = open_distances[node] = np.inf
        open_prices[node] = prices[node] if node <= hub else np.inf
    node, distance, reached = source, 0.0, 0
    while network.excesses[node] >= -network.tolerance / width:
        distances[node], open_distances[node], open_prices[node] = distance, np.inf, np.inf
        reached += 1
        if node < hub and table.measured[node] == 0:
            _open_cluster(table, network, node)
        costs = flat(table.cheapest[node])
        least, firsts = splat(np.inf, TILE), splat(0.0, TILE)
        for first in range(0, width, TILE):
            step = load(costs, first, TILE) + (load(open_prices, first, TILE) - prices[node])
            offered, known = maximum(step, splat(0.0, TILE)) + distance, load(open_distances, first, TILE)
            store(parents, first, where(offered < known, float(node), load(parents, first, TILE)))
            known = minimum(offered, known)
            store(open_distances, first, known)
            firsts = where(known < least, float(first), firsts)
            least = minimum(known, least)
        distance = least_lane(least)
        if distance == np.inf:
            return NONE
        node = int(least_lane(where(least == distance, firsts + lane_numbers(), np.inf)))
    table.counters[WORK] += (reached + 2) * (15 + width // 3)
    # Only the differences between prices matter. Most of them are kept small, so that they keep their digits.
    shift = distance if 2 * reached <= hub else 0.0
    for other in range(hub + 1):
        prices[other] += shift - min(distances[other], distance)
    return node


@subroutine
def _find_carriers(table: MoveTable, network: Network, source: int, sink: int) -> int:
    """Write down the path and the points that move along it, and return its number of edges.

    Return 0 if an edge turns out to cost more than its lower bound, so that another path may be shorter.
    """
    hub, edges, is_shortest = len(network.least), 0, True
    network.path[0] = b = sink
    while b != source:
        a, point = int(network.parents[b]), NONE
        if a != hub and b != hub:
            assumed = table.cheapest[a, b]
            point = cheapest_point(table, a, b)
            while point == NONE and table.cheapest[a, b] <= assumed:
                list_more(table, a, b)
                point = cheapest_point(table, a, b)
            is_shortest &= table.cheapest[a, b] <= assumed
        network.carriers[edges] = point
        edges += 1
        network.path[edges] = b = a
    return edges if is_shortest else 0


@inline
def _capacity(table: MoveTable, network: Network, edges: int) -> float:
    """Return the most weight that can move along the path."""
    hub, path, carriers = len(network.least), network.path, network.carriers
    amount = min(network.excesses[path[edges]], -network.excesses[path[0]])
    for edge in range(edges):
        a, b = path[edge + 1], path[edge]
        if b == hub:
            amount = min(amount, network.most[a] - network.quotas[a])
        elif a == hub:
            amount = min(amount, network.quotas[b] - network.least[b])
        elif edge + 1 == edges or carriers[edge + 1] != carriers[edge]:  # A point may also just pass through a.
            amount = min(amount, table.pieces.amounts[piece_in(table.pieces, carriers[edge], a)])
    return amount


@subroutine
def _move(table: MoveTable, point: int, a: int, b: int, amount: float) -> None:
    """Move some of a point's weight from cluster a to cluster b."""
    pieces = table.pieces
    leaving = piece_in(pieces, point, a)
    if amount >= pieces.amounts[leaving] * (1 - 1e-13):
        amount, pieces.clusters[leaving] = pieces.amounts[leaving], NONE
    pieces.amounts[leaving] -= amount
    table.gaps[point] = MOVED
    arriving = piece_in(pieces, point, b)
    if arriving == NONE:
        arriving = piece_in(pieces, point, NONE)
        if arriving == NONE:
            arriving = table.counters[USED_PIECES]
            table.counters[USED_PIECES] += 1
            pieces.points[arriving], pieces.amounts[arriving] = point, 0.0
            pieces.following[arriving], pieces.following[point] = pieces.following[point], arriving
        pieces.clusters[arriving] = b
        if table.measured[b]:
            list_arrival(table, point, b)
    pieces.amounts[arriving] += amount
    cheapest_point(table, a, b)


@inline
def _send(table: MoveTable, network: Network, edges: int) -> None:
    """Move as much as possible along the path, from its first node to its last."""
    hub, path, amount = len(network.least), network.path, _capacity(table, network, edges)
    network.excesses[path[edges]] -= amount
    network.excesses[path[0]] += amount
    for edge in range(edges - 1, -1, -1):
        a, b = path[edge + 1], path[edge]
        if b == hub:
            is_full = amount == network.most[a] - network.quotas[a]
            _set_quota(table, network, a, network.most[a] if is_full else network.quotas[a] + amount)
        elif a == hub:
            is_least = amount == network.quotas[b] - network.least[b]
            _set_quota(table, network, b, network.least[b] if is_least else network.quotas[b] - amount)
        else:
            _move(table, network.carriers[edge], a, b, amount)


@kernel
def follow_paths(table: MoveTable, network: Network, may_split: bool) -> int:
    """Move points along shortest paths until no node has an excess. After a pause, a new call goes on."""
    hub = len(network.least)
    pause = table.counters[WORK] + _WORK_BETWEEN_INTERRUPTS
    for cluster in range(hub):
        _set_quota(table, network, cluster, network.quotas[cluster])
    # The sources take turns. The prices then change evenly, and the paths stay short.
    source = settled = 0
    while settled <= hub:
        source = (source + 1) % (hub + 1)
        if network.excesses[source] <= network.tolerance:
            settled += 1
            continue
        settled = 0
        if table.counters[WORK] > pause:
            return PAUSED
        if may_split and table.counters[USED_PIECES] + hub > len(table.pieces.amounts):
            return NEEDS_PIECES
        sink = _nearest_shortfall(table, network, source)
        if sink == NONE:  # What is left comes from rounding.
            network.excesses[source] = 0.0
            continue
        edges = _find_carriers(table, network, source, sink)
        if edges:
            _send(table, network, edges)
    return FINISHED
