"""The noise level of k-space."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array
from ._blas import one_blas_thread
from ._scans import CartesianScan, Scan
from ._subspace import patches

_OUTER = 0.1  # the share of the samples, farthest from the origin, that are taken for noise
_COILS, _ROWS = 4, 100  # of the matrix of central patches: enough for a null space, and quick
_QUARTILE = 0.4  # of the singular values of unit noise, over √(longer side), at the very least


def noise_level(scan: Scan) -> float:
    """Return the standard deviation of one complex sample: the lower of two upper bounds."""
    samples, distances = scan.samples()
    outer = samples[:, distances >= np.quantile(distances, 1 - _OUTER)]
    # The median ignores streaks of signal; for complex Gaussian noise it is σ √(ln 2).
    level = float(np.median(abs(outer))) / math.sqrt(math.log(2))
    if isinstance(scan, CartesianScan) and len(samples) > 1:
        return min(level, _bound_from_centre(scan.data[:, *scan.centre]))
    return level


def _bound_from_centre(block: Array) -> float:
    """Several coils give the centre's patches a null space, which only noise can fill.

    This is what tells fine detail from noise in very clean data.
    """
    strengths = abs(block).reshape(len(block), -1).max(axis=1)
    block = block[np.argsort(strengths)[-_COILS:]]
    width = round((_ROWS / len(block)) ** (1 / (block.ndim - 1)))
    if min(block.shape[1:]) < 2 * width or np.count_nonzero(strengths) < len(block):
        return math.inf
    peak = float(strengths.max())
    matrix = patches(block / peak, (width,) * (block.ndim - 1)).astype(np.complex128)
    with one_blas_thread():
        squares = np.linalg.eigvalsh(matrix @ matrix.conj().T)[-min(matrix.shape) :]
    return peak * math.sqrt(abs(np.quantile(squares, 0.25)) / max(matrix.shape)) / _QUARTILE
