"""The built-in denoisers."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .. import _core
from .._checks import Array
from ._task import Task

if TYPE_CHECKING:
    from .._core import Denoiser

GROUP_PATCH = 6  # the side of the patches that are grouped
_GROUP_STEP = 5  # pixels between the reference patches
_REGROUP_PERIOD = 8  # iterations

_THRESHOLDS = {8: 2.7, 4: 3.2}  # for each window's side, in units of the level
_COUPLING = 0.3  # how much a coefficient's energy in other planes speaks for keeping it


def patch_denoiser(task: Task, *, shifts: int = 8) -> Denoiser:
    """Sliding-window DCT shrinkage, with `shifts` windows over each pixel."""
    # Real and imaginary parts count alike, so that a constant phase changes nothing.
    coupling = 1.0 if task.channels == 1 else _COUPLING
    joint = math.sqrt(1 + coupling * (task.planes - 1)) ** (0.6 if task.channels == 1 else 1)
    thresholds = [joint * threshold for threshold in _THRESHOLDS.values()]
    single = _core.single.patch_denoiser(
        task.grid, task.planes, list(_THRESHOLDS), thresholds, shifts, coupling
    )
    return task.kit.decorrelated(single, task.operator.columns, _principal_axes(task))


def group_denoiser(task: Task, noise: float) -> Denoiser:
    """Low-rank shrinkage of similar patches, matched on the strongest component."""
    parts = task.planes // task.channels
    # Stacked components share their structure; but noise fills the weak ones, best shrunk alone.
    stacked = parts if noise else task.planes
    single = _core.single.group_denoiser(
        task.grid, task.planes, GROUP_PATCH, _GROUP_STEP, _REGROUP_PERIOD, parts, stacked
    )
    return task.kit.decorrelated(single, task.operator.columns, _principal_axes(task))


def _principal_axes(task: Task) -> Array:
    """Return the channels' principal components, strongest first, as the data show them."""
    if task.channels == 1:
        return np.ones((1, 1))
    data = task.y.reshape(task.channels, -1).astype(np.float64)
    # Each measurement counts the same; otherwise the few that hold the mean would decide.
    data /= np.maximum(np.sqrt((data**2).sum(0)), 1e-30)
    return np.linalg.eigh(np.einsum("ai,bi->ab", data, data)).eigenvectors.T[::-1].copy()
