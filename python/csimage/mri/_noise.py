"""The noise level of k-space."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array
from ._blas import one_blas_thread
from ._scans import CartesianScan, Scan
from ._subspace import patches

_OUTER = 0.1  # the share of the samples, farthest from the origin, that are taken for noise
_NOISY = 1.5  # times the median coil's noise; the coils of a sound array differ by less
_COILS, _ROWS = 4, 100  # of the matrix of central patches: enough for a null space, and quick
_QUARTILE = 0.4  # of the singular values of unit noise, over √(longer side), at the very least


def noise_level(scan: Scan) -> float:
    """Return the standard deviation of one complex sample: the lower of two upper bounds."""
    outer = _outer_magnitudes(scan)
    live = outer[outer.any(axis=1)]  # a coil that is switched off has no noise
    # The median ignores streaks of signal; for complex Gaussian noise it is σ √(ln 2).
    level = float(np.median(live)) / math.sqrt(math.log(2)) if live.size else 0.0
    if isinstance(scan, CartesianScan) and len(outer) > 1:
        return min(level, _bound_from_centre(scan.data[:, *scan.centre]))
    return level


def excess_noise(scan: Scan) -> Array:
    """Return how many times noisier than the median coil each one is, or 1 if that is little."""
    levels = np.median(_outer_magnitudes(scan), axis=1)
    excess, live = np.ones_like(levels), levels > 0
    if live.any():
        # Fine detail also raises the edge of k-space, but in step with the coil's echo.
        shares = levels[live] / abs(scan.data).reshape(len(levels), -1).max(axis=1)[live]
        excess[live] = np.minimum(
            *(each / np.quantile(each, 0.5, method="lower") for each in (levels[live], shares))
        )
    return np.where(excess > _NOISY, excess, 1)


def _outer_magnitudes(scan: Scan) -> Array:
    samples, distances = scan.samples()
    return np.asarray(abs(samples[:, distances >= np.quantile(distances, 1 - _OUTER)]))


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
