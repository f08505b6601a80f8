"""How weights and schedules follow from the noise and the picture's contrast."""

from __future__ import annotations

import math

import numpy as np

from ._scene import Scene, white_noise
from .._planes import inner
from ._task import Task

K: dict = {}


def variation_weight(task: Task, scene: Scene, noise: float) -> float:
    return K.get("tvw", 0.7) * noise * math.sqrt(scene.row_gain * task.rate * task.planes)


def variation_step(task: Task, scene: Scene, weight: float) -> float:
    return K.get("tvs", 0.08) * scene.contrast * math.sqrt(task.planes)


def lasso_weight(task: Task, noise: float, *, picture: bool) -> float:
    back = task.operator.adjoint(white_noise(task.y.size, task.y.dtype))
    column = math.sqrt(inner(back, back) / back.size * task.planes)
    typical = float(np.median(np.abs(task.y)))
    return column * max(K.get("lw", 1.0) * noise, (0.02 if picture else 1e-4) * typical)
