"""The field of view of a non-Cartesian scan."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._checks import Array, Shape

_SPILL = 0.01  # the share of the signal's energy outside the image that must be modelled


class Readout(NamedTuple):
    axis: int  # of the samples
    shape: Shape  # of the field of view that the scan encodes, in pixels


def straight_readout(points: Array) -> Readout | None:
    """Return the axis along which the points form evenly sampled lines, if there is one."""
    ndim, readouts, sizes = points.shape[-1], [], {}
    for axis, count in enumerate(points.shape[:-1]):
        if count < 2:
            continue
        steps = np.diff(points, axis=axis)
        step = float(np.median(np.linalg.norm(steps, axis=-1)))
        bends = np.linalg.norm(np.diff(steps, axis=axis), axis=-1)
        if step * count <= 0.25 or (bends.size and np.median(bends) >= 1e-3 * step):
            continue
        moved = np.flatnonzero(abs(steps).reshape(-1, ndim).max(axis=0) > 1e-3 * step)
        if len(moved) == 1:  # a Cartesian axis, as through a stack of stars, has its own size
            sizes[int(moved[0])] = max(1, round(1 / step))
        if count >= 8:
            readouts.append((len(moved), 2 * math.ceil(0.5 / step - 0.01), axis))
    if not readouts:
        return None
    _, width, axis = max(readouts)  # spokes before Cartesian axes, then the finest
    return Readout(axis, tuple(sizes.get(d, width) for d in range(ndim)))


def shape_of_body(data: Array, points: Array, shape: Shape) -> Shape:
    """Return `shape`, or the readouts' wider field of view if the body reaches outside it.

    Signal that the image has no pixels for would pile up at its edges and streak across it.
    """
    readout = straight_readout(points)
    if readout is None or not data.any():
        return shape
    wide = tuple(max(n, min(width, 2 * n)) for n, width in zip(shape, readout.shape, strict=True))
    short = [d for d, n in enumerate(shape) if wide[d] > n]
    if not short:
        return shape
    lines = np.moveaxis(data / abs(data).max(), 1 + readout.axis, -1)
    count = lines.shape[-1]
    # A line's transform is a projection of the body.
    profile = (abs(np.fft.fft(lines * np.hanning(count))) ** 2).reshape(-1, count).mean(axis=0)
    signal = profile - profile.min()
    outside = abs(np.fft.fftfreq(count)) > max(shape[d] / readout.shape[d] for d in short) / 2
    return wide if signal[outside].sum() > _SPILL * signal.sum() else shape
