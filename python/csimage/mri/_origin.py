"""Telling from the samples where the origin of k-space is, and which axes are frequencies."""

from __future__ import annotations

import warnings

import numpy as np

from .._checks import Array, Shape
from ._grid import Box, central_box

_CENTRE_WIDTH = 24  # for calibration; more adds time and little else, since maps are smooth
_PEAKED = 4  # the echo's magnitude over that of the median line, at the very least


def echo(strength: Array) -> Shape:
    """Return the index of the strongest sample."""
    return tuple(map(int, np.unravel_index(np.argmax(strength), strength.shape)))


def grown_box(mask: Array, start: Shape) -> Box:
    """Grow a box from the sample `start`, one side at a time, while it holds no gap."""
    box = tuple(slice(index, index + 1) for index in start)
    for _ in range(_CENTRE_WIDTH):
        for axis, size in enumerate(mask.shape):
            for before, after in (1, 0), (0, 1):
                side = slice(box[axis].start - before, box[axis].stop + after)
                grown = (*box[:axis], side, *box[axis + 1 :])
                if side.start >= 0 and side.stop <= min(size, side.start + _CENTRE_WIDTH):
                    box = grown if mask[grown].all() else box
    return box


def is_peaked(strength: Array, axis: int) -> bool:
    """Whether magnitudes peak along `axis` as frequencies do, and coils or slices do not."""
    profile = strength.max(axis=tuple(other for other in range(strength.ndim) if other != axis))
    return bool(profile.any() and profile.max() > _PEAKED * np.median(profile[profile > 0]))


def corner_axes(strength: Array) -> Shape:
    """Return the axes along which the echo lies at the array's edge rather than its centre."""
    return tuple(
        axis
        for axis, (index, n) in enumerate(zip(echo(strength), strength.shape, strict=True))
        if n >= 8 and min(index, n - index) <= n // 16 and is_peaked(strength, axis)
    )


def centred(kspace: Array, axes: Shape) -> Array:
    """Move the origin of `(coils, ...)` k-space to the centre, and with it that of the image."""
    for axis in axes:
        lines = np.moveaxis(np.fft.fftshift(kspace, 1 + axis), 1 + axis, -1)
        unit, n = lines / abs(lines).max(), lines.shape[-1]
        # Neighbours agree in sign if the body is in the middle of the image, and alternate if not.
        if np.sum(unit[..., 1:] * unit[..., :-1].conj()).real < 0:
            lines *= np.exp(2j * np.pi * (np.arange(n) - n // 2) * (n // 2) / n)
        kspace = np.moveaxis(lines, -1, 1 + axis)
    return kspace


def centred_mask(mask: Array) -> Array:
    """Shift a mask that is full around index 0 and sparse around the centre, with a warning."""
    middle, shifted = central_box(mask.shape, (7,) * mask.ndim), np.fft.fftshift(mask)
    if mask.size <= 256 or shifted[middle].mean() < 0.9 or mask[middle].mean() > 0.6:
        return mask
    warnings.warn("the mask has its origin in the corner; it was moved to the centre", stacklevel=4)
    return shifted
