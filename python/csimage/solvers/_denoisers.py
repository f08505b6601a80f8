"""The built-in denoisers, and the loop that alternates one with the data."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _core
from .._checks import Array
from ._scene import Scene
from ._task import Outcome, Task
from ._rules import K

if TYPE_CHECKING:
    from .._core import Denoiser

GROUP_PATCH = 6  # the side of the patches that are grouped


class Cooling(NamedTuple):
    """The level of noise to remove falls geometrically, in units of the picture's contrast."""

    iterations: int
    first: float
    last: float
    floor: float  # at which it levels off, in units of the measurement noise
    inertia: float  # 1 for as much momentum as a gentle denoiser bears


def patch_denoiser(task: Task, *, shifts: int = 8) -> Denoiser:
    """Sliding-window DCT shrinkage, with 8×8 and 4×4 windows in turn."""
    coupling = K.get("couple", 1.0)
    joint = (1 + coupling * (task.planes - 1)) ** K.get("ppow", 0.3)
    thresholds = [2.7 * joint, 3.2 * joint]
    single = _core.single.patch_denoiser(task.grid, task.planes, [8, 4], thresholds, shifts, coupling)
    return task.kit.decorrelated(single, task.operator.columns, _principal_axes(task))


def group_denoiser(task: Task) -> Denoiser:
    """Low-rank shrinkage of similar patches, matched on the strongest component."""
    parts = task.planes // task.channels
    single = _core.single.group_denoiser(task.grid, task.planes, GROUP_PATCH, K.get("step", 5), K.get("regroup", 8), parts, task.planes if K.get("stack") else parts, K.get("nt", 1.0))
    return task.kit.decorrelated(single, task.operator.columns, _principal_axes(task))


def _principal_axes(task: Task) -> Array:
    """Return the channels' principal components, strongest first, as the data show them."""
    if task.channels == 1:
        return np.ones((1, 1))
    data = task.y.reshape(task.channels, -1).astype(np.float64)
    # Each measurement counts the same; otherwise the few that hold the mean would decide.
    data /= np.maximum(np.sqrt((data**2).sum(0)), 1e-30)
    return np.linalg.eigh(np.einsum("ai,bi->ab", data, data)).eigenvectors.T[::-1].copy()


def levels(task: Task, scene: Scene, noise: float, cooling: Cooling) -> Array:
    """Return the level of each iteration, in working units."""
    falling = np.geomspace(cooling.last, cooling.first, cooling.iterations)[::-1]
    floor = cooling.floor * noise / math.sqrt(scene.gain) * task.rate ** K.get("fpow", 0.15)
    return np.asarray(np.hypot(falling * scene.contrast, floor))


def anneal(task: Task, scene: Scene, noise: float, denoiser: Denoiser, cooling: Cooling) -> Outcome:
    """Run the loop. The data count for less as the level nears their noise."""
    level = levels(task, scene, noise, cooling)
    damping = K.get("damp", 0.4) * math.sqrt(task.rate) * (noise / level) ** 2
    # The last step restores exact data in full, and noisy data as a Wiener filter would.
    trust = 1 / (1 + noise**2 / (scene.gain * (K.get("res", 0.02) * scene.contrast) ** 2))
    if task.data_steps and damping[-1] > K.get("gradient", 1):  # so damped that one gradient step is close to exact
        task = dataclasses.replace(task, data_steps=0)
    memory = K.get("memf", 0.45) if scene.focused else K.get("mem", 0.85)
    memory = cooling.inertia * memory / (1 + damping)
    momentum = cooling.inertia * K.get("mom", 0.7) - K.get("ms", 0.47) * memory
    stages = np.column_stack([level, damping, memory, momentum]).tolist()
    restore = trust * (1 + damping[-1]) if task.data_steps == 0 else trust
    return Outcome(*task.kit.anneal(task, denoiser, stages, restore))
