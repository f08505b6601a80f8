"""Telling from the samples where the origin of k-space is, and which axes are frequencies."""

from __future__ import annotations

import math
import warnings

import numpy as np

from .._checks import Array, Shape
from ._grid import Box, central_box, energy, to_image

_CENTRE_WIDTH = 24  # for calibration; more adds time and little else, since maps are smooth
_PEAKED = 4  # the echo's magnitude over that of the median line, at the very least
_EMPTY = 0.02  # of the mean line's energy: below it, lines are all equally empty
_CONVINCING = 2  # how many times more the edge must look like a border to overrule plain fft2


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
    """Move the origin of `(coils, ...)` k-space to the centre, with a warning.

    The image's origin is a matter of convention: `fft2(image)` has it in the corner too, and
    `ifftshift` of centred k-space in the middle. The two images differ by half a field of view,
    so the one whose edges look like a border is taken.
    """
    kspace = np.fft.fftshift(kspace, [1 + axis for axis in axes])
    images = to_image(kspace / abs(kspace).max(), kspace.ndim - 1)
    if math.prod(_border_odds(images, 1 + axis) for axis in axes) > _CONVINCING:
        reading = "ifftshift of centred k-space, since that puts a jump or empty lines at"
    else:
        reading = "a plain fft2(image), since ifftshift of centred k-space would not better explain"
        for axis in axes:
            n = kspace.shape[1 + axis]
            ramp = np.exp(2j * np.pi * (np.arange(n) - n // 2) * (n // 2) / n)
            kspace *= ramp.reshape(-1, *[1] * (kspace.ndim - 2 - axis))
    warnings.warn(
        f"kspace has its origin in the corner; it was centred and taken for {reading} the "
        "picture's border. This is a guess: if the picture is cut in half, centre k-space "
        "yourself, as fftshift(fft2(ifftshift(image))) or by undoing its ifftshift with fftshift",
        stacklevel=5,
    )
    return kspace


def _border_odds(images: Array, axis: int) -> float:
    """Return how many times more the edge looks like the border along `axis` than the middle."""
    lines = np.moveaxis(images, axis, -1).reshape(-1, images.shape[axis])
    brightness, jumps = energy(lines), energy(lines - np.roll(lines, 1, axis=1))
    brightness, jumps = (each / (each.mean() or 1) + _EMPTY for each in (brightness, jumps))

    def evidence(line: int) -> float:
        around = jumps.take(line + np.r_[-4:0, 1:5], mode="wrap")
        jump, emptiness = jumps[line] / np.median(around), 1 / brightness[[line - 1, line]].min()
        # An edge within a picture is rarer than a dark band, so a jump counts for more.
        return float(max(1, jump) * math.sqrt(max(1, emptiness)))

    return evidence(0) / evidence(len(jumps) // 2)


def centred_mask(mask: Array) -> Array:
    """Shift a mask that is full around index 0 and sparse around the centre, with a warning."""
    middle, shifted = central_box(mask.shape, (7,) * mask.ndim), np.fft.fftshift(mask)
    if mask.size <= 256 or shifted[middle].mean() < 0.9 or mask[middle].mean() > 0.6:
        return mask
    warnings.warn("the mask has its origin in the corner; it was moved to the centre", stacklevel=4)
    return shifted
