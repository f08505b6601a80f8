"""Estimates of the noise from the measurements alone, for each real number in working units."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .._planes import inner
from ._flat_regions import noise_in_flat_regions
from ._held_out import noise_from_held_out
from ._scene import Scene
from ._task import Outcome, Task

_FEWEST = 64  # measurements from which anything can be told


def noise_level(task: Task, scene: Scene) -> float:
    """Estimate the noise in the measurements of a picture."""
    if task.y.size < _FEWEST:
        return 0.0
    if task.y.size > 1.1 * task.operator.columns and not task.ill_posed:
        return _from_surplus(task)
    if scene.focused or task.rate > 0.9:
        return noise_in_flat_regions(task, scene)
    if len(task.grid) in (2, 3):
        return noise_from_held_out(task, scene)
    return 0.0


def sparse_noise_level(task: Task, column_norm: float) -> float:
    """Estimate the noise beside a sparse vector (the scaled lasso, with degrees of freedom)."""
    m, size = task.y.size, math.prod(task.grid)
    noise = math.sqrt(inner(task.y, task.y) / m)
    factor = column_norm * math.sqrt(2 * math.log(1 + 1 / task.rate))
    floor, fit = 1e-5 * noise, dataclasses.replace(task, start=None, max_iter=200, tol=1e-4)
    for _ in range(40):
        x = Outcome(*task.kit.lasso(fit, factor * noise, factor * noise)).x
        residual = task.y - task.operator.forward(x)
        used = np.count_nonzero(x.reshape(-1, size).any(0)) * task.planes
        previous, noise = noise, math.sqrt(inner(residual, residual) / max(m - int(used), m / 2))
        if not floor < noise < 0.97 * previous:
            break
        fit = dataclasses.replace(fit, start=x)
    return noise


def _from_surplus(task: Task) -> float:
    """With more measurements than pixels, what least squares cannot explain is noise."""
    fit = dataclasses.replace(task, start=None, max_iter=200, tol=1e-6)
    residual = Outcome(*task.kit.lstsq(fit)).residuals[-1]
    return residual / math.sqrt(task.y.size - task.operator.columns)
