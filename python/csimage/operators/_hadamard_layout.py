"""The tables that the core's Hadamard operator reads; cpp/operators/hadamard.hpp defines them."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._checks import Array, Shape

_RUN_LENGTH = 16
_WORD_BITS = 64


class Placement(NamedTuple):
    pixels: Array
    runs: Array
    columns: Array


def placement(shape: Shape, grid: Shape, order: Array | None) -> Placement:
    """Spread the pixels, taken in `order`, evenly over the grid."""
    if grid == shape and order is None:
        return Placement(*np.empty((3, 0), np.int32))
    size = math.prod(shape)
    places = np.arange(size, dtype=np.int32)
    pixels = order = places if order is None else order
    if grid != shape:
        spread = [(2 * np.arange(n) + 1) * p // (2 * n) for n, p in zip(shape, grid, strict=True)]
        places = np.ravel_multi_index(np.ix_(*spread), grid).astype(np.int32).ravel()
        pixels = np.full(math.prod(grid), -1, np.int32)
        pixels[places] = order
    columns = np.empty(size, np.int32)
    columns[order] = places
    runs = columns[: size - size % _RUN_LENGTH].reshape(-1, _RUN_LENGTH)
    visits = np.argsort(runs[:, 0])  # the pixels of a run lie close together among the columns
    runs[...] = runs[visits]
    return Placement(pixels, (_RUN_LENGTH * visits).astype(np.int32), columns)


def row_bits(rows: Array, length: int) -> Array:
    """Return words with a bit set for each of the rows, each half of them padded to whole words."""
    half = max(length // 2, 1)
    chosen = np.zeros((2, max(half, _WORD_BITS)), bool)
    chosen[np.divmod(rows, half)] = True
    return np.packbits(chosen, bitorder="little").view("<u8").astype(np.uint64)
