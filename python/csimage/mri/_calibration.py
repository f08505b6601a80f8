"""The block at the centre of k-space from which coil maps are learnt."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np

from .._checks import Array, Shape
from ..operators import NonUniformFourier
from ..solvers import lstsq
from ._blas import one_blas_thread
from ._grid import Box, central_box, cropped, to_kspace
from ._scans import CartesianScan, NonCartesianScan, Scan
from ._subspace import completed

_NARROWEST = 8  # a fully sampled block that is narrower is too small to learn from
_ECHO = 3  # the width of the echo itself, which its neighbours predict badly
_COMPLETED = {2: 20, 3: 12}  # by the number of axes: the width of a block whose gaps are filled
_PAIRS = 0.15  # the least share of its neighbouring samples that were both acquired
_GRIDDED = 32  # the width of the small image that non-Cartesian samples are fitted to
_FIT_STEPS = 6  # more would fit the errors of the trajectory


class Calibration(NamedTuple):
    block: Array  # (coils, ...) without gaps, scaled to a peak of 1
    shift: Shape  # of the block's centre from the origin of k-space, in samples
    sigma: float  # the noise of one sample of the block


def calibrate(scan: Scan, sigma: float) -> Calibration:
    """Return the calibration block of a scan whose samples have the noise `sigma`."""
    if isinstance(scan, CartesianScan):
        box = _find_box(scan)
        block, known = scan.data[:, *box], scan.mask[box]
        middles = (side.start + n // 2 for side, n in zip(box, known.shape, strict=True))
        shift = tuple(middle - n // 2 for middle, n in zip(middles, scan.shape, strict=True))
    else:
        block, known, shift = _gridded(scan), np.ones((), bool), (0,) * len(scan.shape)
    peak = float(abs(block).max())
    if peak == 0:
        raise ValueError("the centre of k-space is zero; coil maps need it: pass maps instead")
    block, sigma = (block / peak).astype(np.complex64), sigma / peak
    if not known.all():
        with one_blas_thread():
            block = completed(block, known, sigma)
    return Calibration(block, shift, sigma)


def _find_box(scan: CartesianScan) -> Box:
    """Return a fully sampled box around the echo or, failing that, one that can be completed."""
    box = scan.centre
    found = scan.mask[box].shape
    if all(width >= min(_NARROWEST, n) for width, n in zip(found, scan.shape, strict=True)):
        return box
    box = central_box(scan.shape, (_COMPLETED[len(found)],) * len(found))
    known = scan.mask[box]
    along = [np.moveaxis(known, axis, 0) for axis, n in enumerate(known.shape) if n > 1]
    if any((lines[1:] & lines[:-1]).mean() < _PAIRS for lines in along):
        raise ValueError(
            "coil maps need a calibration region, but the fully sampled centre of this k-space is "
            f"only {' x '.join(map(str, found))} and its surroundings are too sparse or too "
            f"regular to fill in; acquire at least {_NARROWEST} central lines, or give maps from "
            "a separate calibration scan"
        )
    if min(found) < _ECHO:
        warnings.warn(
            "the very centre of k-space has gaps, so the coil maps may be poor; give maps from a "
            "separate calibration scan if there is one",
            stacklevel=2,
        )
    return box


def _gridded(scan: NonCartesianScan) -> Array:
    """Fit small coil images to the central samples, and return the middle of their k-space."""
    small = tuple(min(n, _GRIDDED) for n in scan.shape)
    points = scan.points * np.divide(scan.shape, small)
    central = (abs(points) <= 0.5).all(axis=-1)
    if central.sum() < _PAIRS * np.prod(small):
        raise ValueError(
            f"coil maps need the centre of k-space, but only {central.sum()} samples lie in its "
            f"middle {' x '.join(map(str, small))}; check the image's shape, or give maps"
        )
    A = NonUniformFourier(small, points[central])
    fit = lstsq(scan.data[:, central].T, A, sigma=0, max_iter=_FIT_STEPS, progress=False)
    kspace = to_kspace(np.moveaxis(fit.x, -1, 0), len(small))
    return cropped(kspace, (_GRIDDED // 2,) * len(small))
