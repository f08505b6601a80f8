"""The loop that alternates a denoiser with the data, and its schedule.

The constants were set on scikit-image's sample pictures.
"""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._checks import Array
from ._scene import Scene, data_steps
from ._task import Outcome, Task

if TYPE_CHECKING:
    from .._core import Denoiser


class Cooling(NamedTuple):
    """The level of noise to remove falls geometrically, in units of the picture's contrast."""

    iterations: int
    first: float
    last: float
    floor: float = 0.38  # at which it levels off, in units of the measurement noise
    inertia: float = 1.0  # 1 is as much memory and momentum as the built-in denoisers bear


def levels(task: Task, scene: Scene, noise: float, cooling: Cooling) -> Array:
    """Return the level of each iteration, in working units."""
    falling = np.geomspace(cooling.last, cooling.first, cooling.iterations)[::-1]
    floor = cooling.floor * noise / math.sqrt(scene.gain) * task.rate**0.15
    return np.asarray(np.hypot(falling * scene.contrast, floor))


def anneal(task: Task, scene: Scene, noise: float, denoiser: Denoiser, cooling: Cooling) -> Outcome:
    """Run the loop from `task.start`."""
    level = levels(task, scene, noise, cooling)
    # The data count for less as the level nears their noise.
    coverage = task.rate * min(1, scene.row_gain / scene.gain)
    damping = 0.4 * math.sqrt(coverage) * (noise / level) ** 2
    # Much memory makes those parts of a picture ring that are both measured and left alone by the
    # denoiser; focused sensing has many. Memory and momentum add up towards that limit.
    memory = (0.7 if task.ill_posed else 0.45 if scene.focused else 0.85) / (1 + damping)
    momentum = 0.7 - 0.47 * memory
    stages = np.column_stack([level, damping, cooling.inertia * memory, cooling.inertia * momentum])
    # The last step restores exact data in full, and noisy data as a Wiener filter would.
    restore = 1 / (1 + noise**2 / (scene.gain * (0.02 * scene.contrast) ** 2))
    task = dataclasses.replace(task, data_steps=data_steps(task, scene))
    return Outcome(*task.kit.anneal(task, denoiser, stages.tolist(), restore))
