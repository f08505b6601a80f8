"""The field of view of a non-Cartesian scan."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._checks import Array, Shape

_SPILL = 0.01  # the share of the signal's energy outside the image that must be modelled


class Readout(NamedTuple):
    axis: int  # of the samples
    width: int  # of the field of view that it encodes, in pixels


def straight_readout(points: Array) -> Readout | None:
    """Return the axis along which the points form evenly sampled lines, if there is one."""
    for axis, count in enumerate(points.shape[:-1]):
        if count < 8:
            continue
        steps = np.diff(points, axis=axis)
        step = np.median(np.linalg.norm(steps, axis=-1))
        bend = np.median(np.linalg.norm(np.diff(steps, axis=axis), axis=-1))
        if bend < 1e-3 * step and step * count > 0.25:
            return Readout(axis, 2 * math.ceil(0.5 / step - 0.01))
    return None


def shape_of_body(data: Array, points: Array, shape: Shape) -> Shape:
    """Return `shape`, or the readouts' wider field of view if the body reaches outside it.

    Signal that the image has no pixels for would pile up at its edges and streak across it.
    """
    readout = straight_readout(points)
    if readout is None or readout.width <= max(shape) or not data.any():
        return shape
    lines = np.moveaxis(data / abs(data).max(), 1 + readout.axis, -1)
    count = lines.shape[-1]
    # A line's transform is a projection of the body.
    profile = (abs(np.fft.fft(lines * np.hanning(count))) ** 2).reshape(-1, count).mean(axis=0)
    signal = profile - profile.min()
    outside = abs(np.fft.fftfreq(count)) * readout.width > max(shape) / 2
    if signal[outside].sum() <= _SPILL * signal.sum():
        return shape
    return tuple(min(readout.width, 2 * n) for n in shape)
