"""Smooth fields on square blocks of raster cells.

An array of blocks has a margin of one block all round, so block (j, i) holds the cells from row
(j − 1) × size and column (i − 1) × size.
"""

from __future__ import annotations

import numpy as np

from pycnocli.borders.coverage import Coverage
from pycnocli.kernels import Flags, Floats, Ints, in_slices, kernel


def block_shape(cells: tuple[int, ...], size: int) -> tuple[int, int]:
    return -(-cells[0] // size) + 2, -(-cells[1] // size) + 2


def blocks_with_margin(inside: Flags, size: int) -> Flags:
    """The blocks that `modulate` reads for the cells that are inside."""
    blocks = inside
    for axis in (0, 1):
        blocks = np.logical_or.reduceat(blocks, np.arange(0, inside.shape[axis], size), axis=axis)
    blocks = np.pad(blocks, 2)
    blocks = blocks[:-2] | blocks[1:-1] | blocks[2:]
    return blocks[:, :-2] | blocks[:, 1:-1] | blocks[:, 2:]


def blurred(blocks: Floats) -> Floats:
    """By the binomial filter, whose width is one block, with 0 beyond the array."""
    padded, result = np.pad(blocks, 2), np.empty(blocks.shape)
    _blur(padded, np.empty(padded.shape[1]), result)
    return result


def modulate(raster: Floats, logarithm: Floats, size: int) -> None:
    """Multiply a raster, in place, by the exponential of the quadratic B-spline on the blocks."""
    p = (np.arange(size) + 0.5) / size
    basis = np.column_stack([(1 - p) ** 2 / 2, 0.5 + p * (1 - p), p**2 / 2])
    in_slices(_modulate, len(raster), raster, logarithm, basis, least=64)


def block_masses(coverage: Coverage, raster: Floats, size: int) -> tuple[Ints, Ints, Floats, Floats]:
    """What each unit holds in each block: unit, flat block, mass, and area in cells. Pairs may repeat."""
    rows, columns = block_shape(raster.shape, size)
    room = rows * columns
    while True:
        unit, block, mass, area = (
            np.empty(room, np.int64),
            np.empty(room, np.int64),
            np.empty(room),
            np.empty(room),
        )
        found = _gather(coverage.owner, raster, size, unit, block, mass, area)
        if found <= room:
            break
        room = found
    row, column = np.divmod(coverage.cell, raster.shape[1])
    return (
        np.concatenate([unit[:found], coverage.unit]),
        np.concatenate([block[:found], (row // size + 1) * columns + column // size + 1]),
        np.concatenate([mass[:found], coverage.share * raster.ravel()[coverage.cell]]),
        np.concatenate([area[:found], coverage.share]),
    )


@kernel
def _blur(padded: Floats, line: Floats, result: Floats) -> None:
    for j in range(len(result)):
        for i in range(len(line)):
            outer, inner = padded[j, i] + padded[j + 4, i], padded[j + 1, i] + padded[j + 3, i]
            line[i] = outer + 4 * inner + 6 * padded[j + 2, i]
        for i in range(result.shape[1]):
            result[j, i] = (line[i] + line[i + 4] + 4 * (line[i + 1] + line[i + 3]) + 6 * line[i + 2]) / 256


@kernel
def _modulate(start: int, stop: int, raster: Floats, logarithm: Floats, basis: Floats) -> None:
    size = len(basis)
    for row in range(start, stop):
        j, b = row // size, row % size
        left = middle = right = 0.0
        for i in range(logarithm.shape[1]):
            left, middle = middle, right
            right = (
                basis[b, 0] * logarithm[j, i]
                + basis[b, 1] * logarithm[j + 1, i]
                + basis[b, 2] * logarithm[j + 2, i]
            )
            first = (i - 2) * size
            for column in range(max(first, 0), min(first + size, raster.shape[1])):
                if raster[row, column] > 0:
                    a = column - first
                    raster[row, column] *= np.exp(
                        basis[a, 0] * left + basis[a, 1] * middle + basis[a, 2] * right
                    )


@kernel
def _gather(
    owner: Ints, raster: Floats, size: int, units: Ints, blocks: Ints, masses: Floats, areas: Floats
) -> int:
    """Returns the number of entries, even if the arrays have no room for them all."""
    found, across = 0, (owner.shape[1] + size - 1) // size
    for j in range((owner.shape[0] + size - 1) // size):
        for i in range(across):
            unit, mass, area = -1, 0.0, 0.0
            for row in range(j * size, min((j + 1) * size, owner.shape[0])):
                for column in range(i * size, min((i + 1) * size, owner.shape[1])):
                    if owner[row, column] < 0:
                        continue
                    if owner[row, column] != unit:
                        unit, mass, area = owner[row, column], 0.0, 0.0
                        found += 1
                    mass, area = mass + raster[row, column], area + 1
                    if found <= len(units):
                        units[found - 1], blocks[found - 1] = unit, (j + 1) * (across + 2) + i + 1
                        masses[found - 1], areas[found - 1] = mass, area
    return found
