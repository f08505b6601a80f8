"""How close an image is to its reference: PSNR, SSIM and NRMSE, computed by scikit-image."""

from __future__ import annotations

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, as_floats, as_integer, as_number

__all__ = ["nrmse", "psnr", "ssim"]

_WINDOW = 7  # scikit-image's side of the SSIM window
_ROUNDING = 1e-6  # how far arithmetic may carry a picture outside [0, 1]
_OTHER_SCALE = 20  # images whose peaks differ by this factor are in different units


def psnr(reference: ArrayLike, image: ArrayLike, *, data_range: float | None = None) -> float:
    """Return the peak signal-to-noise ratio, 10 log₁₀(data_range² / mean |reference − image|²).

    Parameters
    ----------
    reference, image : array_like
        Arrays of one shape, or results of `reconstruct`. If either is complex, their magnitudes
        are compared. Nothing is clipped.
    data_range : float, optional
        The distance from black to white. By default it follows from the reference alone: the
        type's range for integers, 1 for real floats inside [0, 1], else the peak magnitude.

    Returns
    -------
    float
        Decibels; infinity for equal images.
    """
    from skimage.metrics import mean_squared_error

    truth, estimate = _magnitudes(*_pair(reference, image))
    unit = _data_range(reference, data_range)
    error = mean_squared_error(truth / unit, estimate / unit)
    return -10 * math.log10(error) if error else math.inf


def ssim(
    reference: ArrayLike,
    image: ArrayLike,
    *,
    data_range: float | None = None,
    channel_axis: int | None = None,
) -> float:
    """Return the mean structural similarity over uniform windows of 7 pixels a side.

    Parameters
    ----------
    reference, image, data_range
        As for `psnr`. The window shrinks to fit a small image.
    channel_axis : int, optional
        An axis whose entries are scored one by one and averaged. Beside two longer axes, one too
        short for the window is always taken so: colours, or a few slices. Name the axis for
        many spectral bands, which would otherwise count as a volume.

    Returns
    -------
    float
        At most 1, which equal images reach.
    """
    truth, estimate = _magnitudes(*_pair(reference, image))
    unit = _data_range(reference, data_range)
    if channel_axis is not None:
        apart = [as_integer(channel_axis, "channel_axis", -truth.ndim, truth.ndim - 1) % truth.ndim]
    else:
        apart = []
    # The shortest axes go first, and of equal ones the last, until an image or a volume is left.
    for axis in sorted(range(truth.ndim), key=lambda axis: (truth.shape[axis], -axis)):
        too_short = truth.shape[axis] < (_WINDOW if truth.ndim - len(apart) > 2 else 3)
        if too_short and axis not in apart:
            apart.append(axis)
    shape = [size for axis, size in enumerate(truth.shape) if axis not in apart]
    stacks = (np.moveaxis(x / unit, apart, range(len(apart))) for x in (truth, estimate))
    return _mean_ssim(*(stack.reshape(-1, *shape) for stack in stacks))


def nrmse(reference: ArrayLike, image: ArrayLike) -> float:
    """Return the relative error ‖reference − image‖ / ‖reference‖.

    Parameters
    ----------
    reference, image : array_like
        As for `psnr`, except that two complex arrays are compared with their phases.

    Returns
    -------
    float
        0 for equal images; infinity if only the reference is zero everywhere.
    """
    from skimage.metrics import normalized_root_mse

    truth, estimate = _pair(reference, image)
    if np.iscomplexobj(truth) and np.iscomplexobj(estimate):
        truth, estimate = (np.stack([x.real, x.imag]) for x in (truth, estimate))
    truth, estimate = _magnitudes(truth, estimate)
    peak = _peak(truth)  # squares of extreme values would leave the range of floats
    if peak == 0:
        return math.inf if estimate.any() else 0.0
    return float(normalized_root_mse(truth / peak, estimate / peak))


def _pair(reference: ArrayLike, image: ArrayLike) -> tuple[Array, Array]:
    """Return both in double precision, once they have proved comparable."""
    truth, estimate = as_floats(reference, "reference"), as_floats(image, "image")
    if truth.shape != estimate.shape:
        raise ValueError(
            f"reference has shape {truth.shape} and image {estimate.shape}; expected the same shape"
        )
    low, high = sorted((_peak(truth), _peak(estimate)))
    if low > 0 and high / low > _OTHER_SCALE:
        warnings.warn(
            f"the reference peaks at {_peak(truth):.4g} and the image at {_peak(estimate):.4g}: "
            "they seem to be on different scales, such as 0-255 and 0-1; rescale one",
            stacklevel=3,
        )
    truth, estimate = (np.atleast_1d(x).astype(np.result_type(x, "f8")) for x in (truth, estimate))
    return truth, estimate


def _magnitudes(truth: Array, estimate: Array) -> tuple[Array, Array]:
    if np.iscomplexobj(truth) or np.iscomplexobj(estimate):
        return np.abs(truth), np.abs(estimate)
    return truth, estimate


def _data_range(reference: ArrayLike, given: float | None) -> float:
    if given is not None:
        return as_number(given, "data_range", 0, above=True)
    truth = np.asarray(reference)
    if truth.dtype.kind in "iu":
        if truth.itemsize > 2:
            warnings.warn(
                f"the reference is {truth.dtype}, whose whole range is taken as data_range; give "
                "data_range, such as 255, if it uses less",
                stacklevel=3,
            )
        return float(2 ** (8 * truth.itemsize) - 1)
    if truth.dtype.kind != "c" and truth.min() >= -_ROUNDING and truth.max() <= 1 + _ROUNDING:
        return 1.0
    return _peak(truth) or 1.0


def _peak(values: Array) -> float:
    return float(np.abs(values).max())


def _mean_ssim(truth: Array, estimate: Array) -> float:
    """Score two stacks of images whose data range is 1."""
    from skimage.metrics import structural_similarity

    if truth.ndim == 1:  # single pixels have a brightness and no structure
        truth, estimate = (np.repeat(x[:, None], 3, axis=1) for x in (truth, estimate))
    side = min(_WINDOW, *truth.shape[1:])
    window = side if side % 2 else side - 1
    return float(
        structural_similarity(truth, estimate, win_size=window, data_range=1.0, channel_axis=0)
    )
