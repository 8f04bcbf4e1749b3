"""The table of the cheapest move of a point from each cluster to each other one.

A move's cost is the point's squared distance to the new center minus that to the old one. Prices play no part in it.
To list all n k moves would take too much memory, so each pair of clusters has a heap of its cheapest moves and a lower
bound on those that are not listed. More are listed only when a shortest path needs them.

With weights, a point may be split among clusters. So the table speaks of pieces. Piece i is the first piece of point i,
and its further pieces have numbers from n on.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from kmtest.assignment.sizes.price_scan import CostTiles, tile_costs
from kmtest.data.stored_rows import StoredRows, read_row
from kmtest.engines.support.tiles import TILE
from kmtest.runtime.kernels import inline, subroutine
from kmtest.runtime.signatures import Floats1, Floats2, Ints1, Ints2, Longs1
from kmtest.runtime.simd import bits, flat, load, lowest_bit, minimum, splat, store, where
from kmtest.tree.selection import value_of_rank

NONE = -1
USED_PIECES, USED_MOVES, WORK = 0, 1, 2  # The places in `MoveTable.counters`.
ALL_MEASURED = -1  # The entry of `MoveTable.measured` for a cluster whose further moves are listed pair by pair.
_WIDENING = 4  # Each time that a cluster's list runs out, so many times more of its points are measured.
_PART_MEASURED = 3
_LEAST_REFILL, _MEMBERS_PER_REFILL = 8, 16  # How many moves of one pair are listed at a time.


class Pieces(NamedTuple):
    """Which cluster holds how much of each point."""

    clusters: Ints1  # NONE for a piece that has no weight left. The array has 16 spare entries at its end.
    amounts: Floats1
    points: Ints1  # The point that the piece is part of.
    following: Ints1  # The next piece of the same point, or NONE.


class MoveHeaps(NamedTuple):
    """The listed moves, in one pairing heap for each pair of clusters. A move whose point has left stays until met."""

    tops: Ints2
    costs: Floats1
    points: Ints1
    children: Ints1
    siblings: Ints1


class MoveTable(NamedTuple):
    """All that the search for paths knows of the points."""

    rows: StoredRows
    centers: CostTiles
    gaps: Floats1  # Those of the last scan.
    scan_prices: Floats1  # The prices of that scan.
    margins: Floats2  # Its `PriceScan.margins`.
    pieces: Pieces
    heaps: MoveHeaps
    cheapest: Floats2  # For each pair, at most the cost of its cheapest move.
    unlisted: Floats2  # For each pair, at most the cost of any move that is not in its heap.
    measured: Longs1  # For each cluster, how many of its points have had their moves listed. 0 if none has.
    reaches: Floats1  # For each cluster, the gap up to which moves are listed.
    counters: Longs1
    # Working memory.
    row: Floats1
    row_costs: Floats1
    new_bounds: Floats1
    members: Ints1
    values: Floats1
    sorted_values: Floats1


@inline
def _number(entry: Any) -> Any:
    """Return an entry of an int32 array as an int64, like all other numbers here. numba's `int` would not widen it."""
    return np.int64(entry)


@inline
def piece_in(pieces: Pieces, point: int, cluster: int) -> int:
    """Return the piece of a point that a cluster holds, or NONE."""
    piece = point
    while piece != NONE and pieces.clusters[piece] != cluster:
        piece = pieces.following[piece]
    return piece


@inline
def _meld(heaps: MoveHeaps, first: int, second: int) -> int:
    """Join two heaps, of which the first may be empty, and return the top."""
    if first == NONE:
        return second
    if heaps.costs[second] < heaps.costs[first]:
        first, second = second, first
    heaps.siblings[second] = heaps.children[first]
    heaps.children[first] = second
    return first


@inline
def _without_top(heaps: MoveHeaps, top: int) -> int:
    """Return the top of the heap that remains. The children are joined in pairs, and then the pairs backwards."""
    pairs, child = NONE, _number(heaps.children[top])
    while child != NONE:
        other = _number(heaps.siblings[child])
        following = NONE
        if other != NONE:
            following = _number(heaps.siblings[other])
            child = _meld(heaps, child, other)
        heaps.siblings[child] = pairs
        pairs, child = child, following
    joined = NONE
    while pairs != NONE:
        following = _number(heaps.siblings[pairs])
        joined = _meld(heaps, joined, pairs)
        pairs = following
    return joined


@inline
def _list_move(table: MoveTable, a: int, b: int, point: int, cost: float) -> bool:
    """Put a move into its heap. Return False if there is no room for it."""
    heaps, move = table.heaps, table.counters[USED_MOVES]
    if move == len(heaps.costs):
        return False
    table.counters[USED_MOVES] += 1
    heaps.costs[move], heaps.points[move], heaps.children[move] = cost, point, NONE
    heaps.tops[a, b] = _meld(heaps, _number(heaps.tops[a, b]), move)
    return True


@subroutine
def cheapest_point(table: MoveTable, a: int, b: int) -> int:
    """Update `cheapest[a, b]`, and return the point whose move costs that much, or NONE if that move is not listed."""
    heaps = table.heaps
    top = _number(heaps.tops[a, b])
    while top != NONE and piece_in(table.pieces, _number(heaps.points[top]), a) == NONE:
        top = _without_top(heaps, top)
    heaps.tops[a, b] = top
    if top != NONE and heaps.costs[top] <= table.unlisted[a, b]:
        table.cheapest[a, b] = heaps.costs[top]
        return _number(heaps.points[top])
    table.cheapest[a, b] = table.unlisted[a, b]
    return NONE


@inline
def _measure(table: MoveTable, point: int, a: int) -> Any:
    """Write the costs of all moves of a point from cluster a to `row_costs`, and return that array as `flat`."""
    row, costs = flat(table.row), flat(table.row_costs)
    read_row(table.rows, point, row, 0)
    for tile in range(len(table.centers.tiles)):
        store(costs, tile * TILE, tile_costs(table.centers, tile, row))
    own = costs[a]
    for tile in range(len(table.centers.tiles)):
        store(costs, tile * TILE, load(costs, tile * TILE, TILE) - own)
    for b in range(len(table.measured), len(table.row_costs)):
        costs[b] = np.inf
    costs[a] = np.inf
    table.counters[WORK] += 30 + table.centers.tiles.size // 8
    return costs


@inline
def _members_of(table: MoveTable, a: int) -> int:
    """Write the points of cluster a that have weight to `members`, and return their number."""
    pieces, count = table.pieces, 0
    for first in range(0, table.counters[USED_PIECES], 16):
        found = bits(load(flat(pieces.clusters), first, 16) == np.int32(a))
        while found:
            piece = first + lowest_bit(found)
            table.members[count] = pieces.points[piece]
            count += pieces.amounts[piece] > 0
            found &= found - 1
    table.counters[WORK] += table.counters[USED_PIECES] // 16 + 10 * count
    return count


@subroutine
def _value_of_rank(table: MoveTable, count: int, rank: int) -> float:
    """Return what would stand at `rank` if the first `count` of `values` were sorted."""
    values = flat(table.sorted_values)
    for i in range(count):
        values[i] = table.values[i]
    return value_of_rank(values, count, rank)


@subroutine
def list_border(table: MoveTable, a: int, wanted: int) -> None:
    """List the cheap moves of the `wanted` points of cluster a that have the narrowest gaps.

    If those are many of its points, all are measured. That makes every bound exact, and no more moves are listed.
    """
    count, lanes = _members_of(table, a), len(table.measured)
    for place in range(count):
        table.values[place] = table.gaps[table.members[place]]
    measures_all = wanted * _PART_MEASURED >= count
    rank = min(wanted, count // _PART_MEASURED)
    reach = 0.0
    if count and not (measures_all and table.measured[a]):
        reach = max(_value_of_rank(table, count, rank), 0.0)
    prices, bounds, unlisted = flat(table.scan_prices), flat(table.new_bounds), flat(table.unlisted[a])
    is_first = table.measured[a] == 0
    for b in range(len(table.new_bounds)):
        bounds[b] = np.inf
    is_whole = True
    for place in range(count):
        if table.values[place] > reach and not measures_all:
            is_whole = False
            continue
        point = table.members[place]
        costs = _measure(table, point, a)
        # A bound that came from a gap may exceed this point's own cost by rounding, so it cannot say what is listed.
        is_new_point = is_first or table.values[place] > table.reaches[a]
        for first in range(0, len(table.row_costs), TILE):
            some = load(costs, first, TILE)
            is_new = some >= where(is_new_point, splat(-np.inf, TILE), load(unlisted, first, TILE))
            is_cheap = some + load(prices, first, TILE) - prices[a] < reach
            rest = where(is_cheap, np.inf, where(is_new, some, np.inf))
            store(bounds, first, minimum(load(bounds, first, TILE), rest))
            found = bits(is_new) & bits(is_cheap)
            while found:
                b = first + lowest_bit(found)
                if not _list_move(table, a, b, point, costs[b]):
                    bounds[b] = min(bounds[b], costs[b])
                found &= found - 1
    for b in range(lanes):
        if b != a:
            if not is_whole:
                margin = max(reach, table.margins[a, b]) if len(table.margins) else reach
                bounds[b] = min(bounds[b], margin + prices[a] - prices[b])
            unlisted[b] = bounds[b] if is_first else max(bounds[b], unlisted[b])
            top = table.heaps.tops[a, b]
            table.cheapest[a, b] = unlisted[b] if top == NONE else min(unlisted[b], table.heaps.costs[top])
    # With the scan's margins, measuring all points would tell little more.
    is_enough = len(table.margins) > 0 and _WIDENING * wanted * _PART_MEASURED >= count
    table.measured[a] = ALL_MEASURED if is_whole or is_enough else wanted
    table.reaches[a] = reach if is_first else max(reach, table.reaches[a])


@inline
def _list_pair(table: MoveTable, a: int, b: int) -> None:
    """Measure all moves from a to b, and list the cheapest."""
    count, dim = _members_of(table, a), len(table.row)
    row, tiles, is_center = flat(table.row), flat(table.centers.tiles), table.centers.is_center
    at_a, at_b = a // TILE * dim * TILE + a % TILE, b // TILE * dim * TILE + b % TILE
    for place in range(count):
        read_row(table.rows, table.members[place], row, 0)
        to_a = to_b = 0.0
        for axis in range(dim):
            if row[axis] == row[axis]:
                step_a, step_b = tiles[at_a + axis * TILE] - row[axis], tiles[at_b + axis * TILE] - row[axis]
                to_a, to_b = to_a + step_a * step_a, to_b + step_b * step_b
        table.values[place] = to_b * is_center[b] - to_a * is_center[a]
    table.counters[WORK] += count * (10 + dim)
    room = min(_LEAST_REFILL + count // _MEMBERS_PER_REFILL, count)
    greatest = _value_of_rank(table, count, room - 1) if count else 0.0
    for place in range(count):  # The moves that cost just `greatest` get the room that cheaper ones leave.
        room -= table.values[place] < greatest
    table.heaps.tops[a, b], table.unlisted[a, b] = NONE, np.inf
    for place in range(count):
        cost = table.values[place]
        is_wanted = cost < greatest or (cost == greatest and room > 0)
        room -= cost == greatest
        if not (is_wanted and _list_move(table, a, b, table.members[place], cost)):
            table.unlisted[a, b] = min(table.unlisted[a, b], cost)


@subroutine
def list_more(table: MoveTable, a: int, b: int) -> None:
    """List more moves from cluster a, because the cheapest one to b is not listed."""
    if table.counters[USED_MOVES] + _LEAST_REFILL + len(table.gaps) // _MEMBERS_PER_REFILL > len(table.heaps.costs):
        table.counters[USED_MOVES] = 0  # The heaps are full, so they start again. What is known stays as a bound.
        for source in range(len(table.measured)):
            if table.measured[source]:
                for target in range(len(table.measured)):
                    table.heaps.tops[source, target] = NONE
                    table.unlisted[source, target] = table.cheapest[source, target]
    if table.measured[a] == ALL_MEASURED or (len(table.margins) > 0 and table.margins[a, b] >= table.reaches[a]):
        _list_pair(table, a, b)
    else:
        list_border(table, a, _WIDENING * table.measured[a])


@subroutine
def list_arrival(table: MoveTable, point: int, a: int) -> None:
    """List those moves of a point that has just come to cluster a which its bounds would otherwise miss."""
    costs, unlisted = _measure(table, point, a), flat(table.unlisted[a])
    for first in range(0, len(table.row_costs), TILE):
        found = bits(load(costs, first, TILE) < load(unlisted, first, TILE))
        while found:
            b = first + lowest_bit(found)
            if not _list_move(table, a, b, point, costs[b]):
                unlisted[b] = costs[b]
            table.cheapest[a, b] = min(table.cheapest[a, b], costs[b])
            found &= found - 1
