"""Trajectories as other tools store them."""

from __future__ import annotations

import math
import re

import numpy as np

from .._checks import Array, Shape, as_floats
from ._stored import Stored

_NAME = re.compile(r"(?i)(.*[./])?(k|k_?loc|k?_?traj\w*|points|coords?)")


def trajectory_names(arrays: dict[str, Stored]) -> list[str]:
    """Return the variables that are named like a trajectory, and spread out like one."""

    def is_spread(array: Stored) -> bool:  # k-space is also called "k", but is mostly near zero
        if array.dtype.kind != "c":
            return bool({2, 3} & {array.shape[0], array.shape[-1]}) and len(array.shape) > 1
        sizes = abs(array.read())
        return bool(np.median(sizes) > 0.1 * sizes.max())

    named = [name for name in arrays if _NAME.fullmatch(name) and math.prod(arrays[name].shape) > 8]
    return [name for name in named if len(arrays) > 1 and is_spread(arrays[name])]


def as_trajectory(stored: Array, shape: Shape | None) -> tuple[Array, Shape | None]:
    """Return points in cycles per pixel, and the image's shape if it is given or implied."""
    points = _components_last(as_floats(stored, "the trajectory").squeeze()).astype(np.float64)
    if points.shape[-1] == 3 and not points[..., 2].any():
        points = points[..., :2]
    if shape is not None and len(shape) != points.shape[-1]:
        raise ValueError(f"the trajectory has {points.shape[-1]} components, but shape is {shape}")
    reaches = abs(points).reshape(-1, points.shape[-1]).max(axis=0)
    reach = float(reaches.max())
    if reach <= 0.5 + 1e-6:
        return points, shape
    if reach < 0.9 * math.pi:
        raise ValueError(
            f"the trajectory reaches {reach:g}, which is not plainly cycles per pixel (0.5), "
            "radians (π) or 1/FOV (half the image's width); scale it to one of those"
        )
    if reach <= math.pi + 1e-5:
        return points / (2 * math.pi), shape
    # Unless a spoke lies right along an axis, it falls a little short of the edge there.
    edges = np.where(reaches > 0.9 * reach, reach, reaches)
    needed = tuple(max(1, 2 * math.ceil(edge * (1 - 1e-6))) for edge in edges)
    if shape is not None and (2 * reaches > np.multiply(shape, 1 + 1e-6)).any():
        raise ValueError(f"the trajectory, in units of 1/FOV, needs a shape of {needed} or more")
    return points / (shape or needed), shape or needed


def _components_last(values: Array) -> Array:
    if values.ndim > 1 and not values.imag.any():
        if values.shape[-1] in (2, 3):
            return values.real
        if values.shape[0] in (2, 3):
            return np.moveaxis(values.real, 0, -1)
    if values.dtype.kind == "c":
        return np.stack([values.real, values.imag], axis=-1)
    raise ValueError(
        f"the trajectory has shape {values.shape}; expected kx + i ky, or two or three "
        "components along its first or last axis"
    )
