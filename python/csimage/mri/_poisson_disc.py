"""Variable-density Poisson-disc sampling with an exact count."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array, Shape
from .._random import Stream
from ._grid import offsets, radius

_SHRINK = 0.88  # of every disc, once no room is left
_BATCH = 2**21  # neighbours looked at in one round


def poisson_disc(centre: Array, count: int, stream: Stream) -> Array:
    """Add samples to `centre` until there are `count`, each outside the discs of the others.

    Darts are thrown in a fixed random order, many at a time. The discs start too large and shrink
    whenever they cover everything, so the loop ends, and it ends at the exact count.
    """
    spacing = _spacing(centre.shape, count, stream)
    board = _Board(centre.shape, math.ceil(spacing.max()))
    order = stream.permutation(centre.size)
    order = order[~centre.ravel()[order]]
    cells, spacing = board.cells[order], spacing[order]
    missing = count - int(centre.sum())
    batch = max(1, min(count // 8, _BATCH // board.steps.size))
    while missing:
        free = np.flatnonzero(board.clearance[cells] >= spacing)
        while free.size and missing:
            darts, free = free[:batch], free[batch:]
            darts = darts[board.clearance[cells[darts]] >= spacing[darts]]
            missing -= board.throw(cells[darts], spacing[darts], missing)
        spacing *= _SHRINK
    return np.asarray(centre | (board.clearance[board.cells] == 0).reshape(centre.shape))


def _spacing(shape: Shape, count: int, stream: Stream) -> Array:
    """Return each cell's disc radius, such that discs packed tightly would number `count`."""
    profile = 0.4 + radius(shape).ravel()
    scale = (np.sum(profile ** -len(shape)) / count) ** (1 / len(shape))
    # A grid has few distances (1, √2, 2, ...): without jitter the density would fall in rings.
    return np.asarray(scale * profile * (0.85 + 0.3 * stream.uniform(profile.size)), np.float32)


class _Board:
    """A flat grid with a margin, which knows each cell's distance to the nearest sample."""

    def __init__(self, shape: Shape, reach: int) -> None:
        margins = [min(reach, n - 1) for n in shape]
        padded = [n + 2 * margin for n, margin in zip(shape, margins, strict=True)]
        index = np.arange(math.prod(padded)).reshape(padded)
        self.cells = index[tuple(slice(m, m + n) for m, n in zip(margins, shape, strict=True))]
        self.cells = self.cells.ravel()
        window = tuple(2 * margin + 1 for margin in margins)
        lengths = np.sqrt(sum(axis * axis for axis in offsets(window)), dtype=np.float32)
        steps = index[tuple(map(slice, window))] - self.cells[0]
        self.steps, self._lengths = steps[lengths < reach], lengths[lengths < reach]
        self.clearance = np.full(index.size, np.inf, np.float32)
        self._turn = np.full(index.size, np.inf, np.float32)

    def throw(self, cells: Array, spacing: Array, most: int) -> int:
        """Place up to `most` darts that have no earlier dart in their disc; return how many."""
        near = self._lengths < spacing.max(initial=1)
        around, lengths = cells[:, None] + self.steps[near], self._lengths[near]
        self._turn[cells] = np.arange(cells.size)
        earlier = self._turn[around] < self._turn[cells, None]
        self._turn[cells] = np.inf
        placed = around[~(earlier & (lengths < spacing[:, None])).any(axis=1)][:most]
        np.minimum.at(self.clearance, placed.ravel(), np.tile(lengths, len(placed)))
        return len(placed)
