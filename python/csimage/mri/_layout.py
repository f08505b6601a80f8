"""Which variable of a file is the k-space, and which of its axes are coils and slices."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from .._checks import Shape, as_integer
from ._bart import COIL_DIMENSION
from ._grid import central_box
from ._origin import is_peaked
from ._stored import Stored

_KSPACE_NAME = re.compile(r"(?i)(.*[./_])?(k_?sp(ace)?|k_?data?|raw_?(data)?)(_.*)?")
_OTHER_NAME = re.compile(r"(?i).*(mask|map|sens|csm|dcf|recon|image|img).*")
_MOST_COILS = 128


class Layout(NamedTuple):
    """The axes of a stored array by role. Any other axis has length 1."""

    slices: Shape
    parts: Shape  # at most one axis, which holds the real and the imaginary part
    coils: Shape  # at most one axis
    samples: Shape


def choose_variable(arrays: dict[str, Stored], variable: str | None, taken: Collection[str]) -> str:
    """Return the name of the k-space: the one given, or the only one that can be meant."""
    listing = ", ".join(f"{name} {array.shape}" for name, array in arrays.items()) or "none"
    if variable is not None:
        if variable not in arrays:
            raise ValueError(f"there is no variable {variable!r}; the numeric ones are {listing}")
        return variable
    names = [name for name in arrays if name not in taken and _long_axes(arrays[name].shape)]
    if not names:
        raise ValueError(f"it holds no array that could be k-space; the numeric ones are {listing}")
    for is_likely in (
        lambda name: len(_long_axes(arrays[name].shape)) > 1,
        lambda name: arrays[name].dtype.kind == "c",
        lambda name: not _OTHER_NAME.fullmatch(name),
        _KSPACE_NAME.fullmatch,
    ):
        names = [name for name in names if is_likely(name)] or names
    if len(names) != 1:
        raise ValueError(
            f"cannot tell which variable is the k-space; the numeric ones are {listing}: "
            "name it with variable= (--variable)"
        )
    return names[0]


def bart_layout(shape: Shape) -> Layout:
    """Return BART's roles. Frames, echoes and slices all count as slices."""
    axes = _long_axes(shape)
    return Layout(
        tuple(axis for axis in reversed(axes) if axis > COIL_DIMENSION),
        (),
        tuple(axis for axis in axes if axis == COIL_DIMENSION),
        tuple(axis for axis in axes if axis < COIL_DIMENSION),
    )


def fastmri_layout(array: Stored) -> Layout | None:
    """Return fastMRI's roles, if the array can have them."""
    ndim = len(array.shape)
    if array.dtype.kind != "c" or ndim not in (3, 4):
        return None
    ends = [ndim - 3, ndim - 1]
    if array.shape[-1] < array.shape[-3] and _flat_axes(array, ends) == (ndim - 1,):
        return None  # another tool's file with the same name for its k-space, and coils last
    return Layout((0,), (), (1,) if ndim == 4 else (), (ndim - 2, ndim - 1))


def find_layout(
    array: Stored, coil_axis: int | None, slice_axis: int | None, trajectory: Shape | None
) -> Layout:
    """Give the axes that the user did not name their roles, where these are plain."""
    shape, ndim = array.shape, len(array.shape)
    coils = _named_axis(coil_axis, "coil_axis", ndim)
    slices = _named_axis(slice_axis, "slice_axis", ndim)
    if coils and coils == slices:
        raise ValueError(f"coil_axis and slice_axis both name axis {coils[0]}")
    free = [axis for axis in _long_axes(shape) if axis not in coils + slices]
    has_parts = array.dtype.kind != "c" and ndim - 1 in free[1:] and shape[-1] == 2
    parts = (free.pop(),) if has_parts else ()

    if trajectory is not None:
        samples = _trajectory_axes(shape, free, trajectory)
        rest = tuple(axis for axis in free if axis not in samples)
        if not coils and len(rest) > 1:
            raise _ambiguous(shape, rest)
        return Layout(slices + (rest if coils else ()), parts, coils or rest, samples)
    if not coils and len(free) > 2:
        coils = (_coil_axis(array, free),)
        free.remove(coils[0])
    if not slices and len(free) > 2:
        slices = _flat_axes(array, free)
    return Layout(slices, parts, coils, tuple(axis for axis in free if axis not in slices))


def _named_axis(axis: int | None, name: str, ndim: int) -> Shape:
    return () if axis is None else (as_integer(axis, name, -ndim, ndim - 1) % ndim,)


def _coil_axis(array: Stored, free: list[int]) -> int:
    """Return the one axis that is far shorter than the image's, or else has no echo along it."""
    shape = array.shape
    second_longest = sorted(shape[axis] for axis in free)[-2]
    likely = tuple(axis for axis in free if shape[axis] <= min(_MOST_COILS, second_longest // 2))
    likely = likely or _flat_axes(array, free)
    if len(likely) != 1:
        raise _ambiguous(shape, likely or free)
    return likely[0]


def _flat_axes(array: Stored, free: list[int]) -> Shape:
    """Return the axes with no echo along them; only the middle is read."""
    middle = central_box(array.shape, (8,) * len(array.shape))
    return tuple(
        axis
        for axis in free
        if not is_peaked(
            abs(array.read((*middle[:axis], slice(None), *middle[axis + 1 :])).astype(np.cdouble)),
            axis,
        )
    )


def _trajectory_axes(shape: Shape, free: list[int], trajectory: Shape) -> Shape:
    """Return the run of axes that has the trajectory's shape, forwards or else backwards."""
    for axes in free, free[::-1]:
        runs = [tuple(axes[start : start + len(trajectory)]) for start in range(len(axes))]
        matches = [run for run in runs if tuple(shape[axis] for axis in run) == trajectory]
        if len(matches) > 1:
            raise _ambiguous(shape, free)
        if matches:
            return matches[0]
    raise ValueError(f"k-space of shape {shape} does not fit a trajectory of {trajectory} samples")


def _ambiguous(shape: Shape, axes: Collection[int]) -> ValueError:
    choices = " or ".join(f"{axis} (length {shape[axis]})" for axis in sorted(axes))
    return ValueError(
        f"cannot tell whether the coils of shape {shape} lie along axis {choices}: name it with "
        "coil_axis= (--coil-axis), and any axis of slices with slice_axis= (--slice-axis)"
    )


def _long_axes(shape: Shape) -> list[int]:
    return [axis for axis, length in enumerate(shape) if length > 1]
