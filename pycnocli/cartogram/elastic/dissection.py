"""Nested dissection: the order in which to eliminate the nodes of a mesh, so that little fills in.

The mesh is cut in two, and so are its halves, and so on. The nodes along each cut form a front, which is
eliminated after both of its sides. Fronts are numbered as in a heap: the sides of f are 2f and 2f + 1.
"""

from __future__ import annotations

import numpy as np

from pycnocli.borders.arcs import offsets
from pycnocli.kernels import Floats, Ints

LEAF = 12  # nodes that are not worth cutting


def dissect(xy: Floats, edges: Ints) -> Ints:
    """The front of each node. `edges` has two rows of nodes."""
    front, (tail, head) = np.ones(len(xy), np.int64), edges
    orders = [
        np.argsort(axis, kind="stable") for axis in xy.T
    ]  # of the open nodes, by front and then by axis
    while len(orders[0]):
        sizes = np.bincount(front[orders[0]])
        middles = np.minimum(offsets(sizes)[:-1] + sizes // 2, len(orders[0]) - 1)
        sides, cuts = np.zeros((2, 2, len(xy)), bool)
        for axis, order in enumerate(orders):
            sides[axis, order] = xy[order, axis] >= xy[order[middles], axis][front[order]]
            across = np.flatnonzero(sides[axis][tail] != sides[axis][head])
            cuts[axis, np.where(sides[axis, tail[across]], tail[across], head[across])] = True
        # Of the two axes, take the shorter cut. One that has all the nodes on one side is no cut.
        lengths = np.array([np.bincount(front[cut], minlength=len(sizes)) for cut in cuts], float)
        lengths[[np.bincount(front[side], minlength=len(sizes)) == sizes for side in sides]] = np.inf
        nodes = orders[0]
        axes, is_open = lengths.argmin(axis=0)[front[nodes]], np.zeros(len(xy), bool)
        is_open[nodes] = ((sizes > LEAF) & (lengths.min(axis=0) < np.inf))[front[nodes]] & ~cuts[axes, nodes]
        front[nodes] = np.where(is_open[nodes], 2 * front[nodes] + sides[axes, nodes], front[nodes])
        orders = [order[is_open[order]] for order in orders]
        orders = [order[np.argsort(front[order], kind="stable")] for order in orders]
        within = is_open[tail] & is_open[head]
        tail, head = tail[within], head[within]
    return front


def common_fronts(fronts: Ints, start: Ints) -> Ints:
    """For each run of fronts, the first that is eliminated with or after all of them."""
    depths = np.frexp(fronts)[1].astype(np.int64)
    sizes = np.diff(start)
    # A front's number is its path from the root. What the paths of a run share ends at the answer.
    least = np.minimum.reduceat(depths, start[:-1])
    paths = fronts >> depths - np.repeat(least, sizes)
    low, high = np.minimum.reduceat(paths, start[:-1]), np.maximum.reduceat(paths, start[:-1])
    return low >> np.frexp(low ^ high)[1]
