"""How weights and schedules follow from the noise and the picture's contrast."""

from __future__ import annotations

import math

import numpy as np

from ._scene import Scene, white_noise
from .._planes import inner
from ._task import Task

K: dict = {}


def variation_weight(task: Task, scene: Scene, noise: float) -> float:
    return K.get("tvw", 0.7) * noise * math.sqrt(scene.gain * task.planes) * task.rate ** K.get("tvp", 0.5)


def variation_step(task: Task, scene: Scene, weight: float) -> float:
    return K.get("tvs", 0.08) * scene.contrast * math.sqrt(task.planes)


def column_norm(task: Task) -> float:
    """Return the size that unit noise typically has in Aᵀy, over all planes of one position."""
    back = task.operator.adjoint(white_noise(task.y.size, task.y.dtype))
    return math.sqrt(inner(back, back) / back.size * task.planes)


def lasso_weight(task: Task, noise: float, *, picture: bool) -> float:
    column = column_norm(task)
    typical = float(np.median(np.abs(task.y)))
    return column * max(K.get("lw", 1.0) * noise, (0.02 if picture else 1e-4) * typical)
