"""A constant in all measurements, as from stray light or a complement that is a little dimmer.

Every Hadamard pattern lights the first pixel, so the measurements alone cannot tell a constant
from a hot spot there. The picture can: the right constant leaves it smoothest. An estimate counts
only if the scene's own detail could hardly have caused it.
"""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array
from ..operators import Operator

_FEWEST = 16  # measurements; with fewer, nothing stands out from the scene
_CLEAR = 4.0  # standard errors


def rough_offset(y: Array, A: Operator) -> Array:
    """Return for each channel of `y` (m, channels) the c that minimises TV(Aᴴ(y − c))."""
    offsets = np.zeros(y.shape[1])
    footprint = _gradient(A.H @ np.ones(len(y)))
    if len(y) < _FEWEST or not footprint.any():
        return offsets
    touched = np.abs(footprint) > 1e-3 * np.abs(footprint).max()
    for channel, values in enumerate(y.T):
        gradient = _gradient(A.H @ values)
        offset = _least_absolute_factor(gradient[touched], footprint[touched])
        detail = _length(gradient - offset * footprint) / math.sqrt(len(y))
        if abs(offset) * _length(footprint) > _CLEAR * detail:
            offsets[channel] = offset
    return offsets


def remaining_offset(y: Array, A: Operator, picture: Array, suspected: Array) -> Array:
    """Return the mean of what the picture, cleared of lone pixels, leaves unexplained.

    Under random patterns this is far more exact than `rough_offset`. Less evidence is asked of
    the channels that are `suspected` to have an offset.
    """
    from scipy.ndimage import median_filter

    if len(y) < _FEWEST:
        return np.zeros(y.shape[1])
    window = (3,) * min(2, len(A.in_shape))
    window += (1,) * (len(A.in_shape) + 1 - len(window))
    residual = y - A @ median_filter(picture.reshape(*A.in_shape, -1), window, mode="nearest")
    offsets = residual.mean(0)
    error = np.array([_length(column) for column in (residual - offsets).T]) / len(y)
    return np.where(np.abs(offsets) > np.where(suspected, 1, 1.5 * _CLEAR) * error, offsets, 0)


def _gradient(picture: Array) -> Array:
    return np.concatenate([np.diff(picture, axis=axis).ravel() for axis in range(picture.ndim)])


def _length(vector: Array) -> float:
    """Return the Euclidean norm without squaring values of extreme size."""
    return float(np.hypot.reduce(vector))


def _least_absolute_factor(target: Array, shape: Array) -> float:
    """Return the c that minimises ‖target − c · shape‖₁, a weighted median; nearest 0 in a tie."""
    ratios = target / shape
    order = np.argsort(ratios)
    shares = np.cumsum(np.abs(shape[order])) / np.abs(shape).sum()
    low, high = ratios[order[np.searchsorted(shares, [0.5 - 1e-9, 0.5 + 1e-9])]]
    return float(np.clip(0, low, high))
