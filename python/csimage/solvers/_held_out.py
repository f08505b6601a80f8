"""The noise of random sensing, from measurements that a reconstruction has not seen."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .._checks import Array
from .._planes import inner
from .._random import Stream
from ._annealing import Cooling, anneal, levels
from ._denoisers import patch_denoiser
from ._scene import Scene
from ._task import Task

# With more inertia the errors would ring once the threshold is below the noise.
_PILOT = Cooling(iterations=32, first=1.2, last=0.005, inertia=0.75)
_DEPTHS = 2, 8  # the slope is taken between thresholds this many times below the error


def noise_from_held_out(task: Task, scene: Scene) -> float:
    """Watch how well a quick reconstruction predicts the measurements that it has not seen."""
    m = task.y.size // task.channels
    folds = np.tile(Stream(0, "folds").raw(m) % np.uint64(8), task.channels)
    level = levels(task, scene, 0, _PILOT) * math.sqrt(scene.gain)
    count = min(4, math.ceil(4096 / task.y.size))  # few data need more folds
    curves = [_prediction_errors(task, scene, folds == fold, level) for fold in range(count)]
    common = min(map(len, curves))
    errors = np.sqrt(np.mean([curve[:common] for curve in curves], axis=0))
    return _from_slope(errors, level[:common], task.rate)


def _from_slope(errors: Array, level: Array, rate: float) -> float:
    """The prediction error is noise plus lost detail. As the threshold falls far below it, detail
    goes on being recovered while noise starts being fitted, so its slope tells their shares."""
    depth = np.log(errors.min() / level)
    if depth[-1] < math.log(4):  # the threshold never got below the error
        return 0.0
    early, late = np.interp(np.log(_DEPTHS), depth, np.log(errors))
    share = 0.63 - 0.37 * rate - 7.4 * (early - late)  # fitted on scikit-image's pictures
    return float(errors.min() * math.sqrt(np.clip(share, 0, 0.95)))


def _prediction_errors(task: Task, scene: Scene, held: Array, level: Array) -> list[float]:
    """Return the mean squared error on `held` while it is informative."""
    kit, kept, rows = task.kit, (~held).astype(task.y.dtype), np.flatnonzero(held)
    errors: list[float] = []

    def observe(x: Array) -> bool:
        missed = task.y[rows] - task.operator.forward(x)[rows]
        errors.append(max(inner(missed, missed) / max(1, len(rows)), 1e-30))
        return bool(_DEPTHS[1] * level[len(errors) - 1] < math.sqrt(min(errors)))

    pilot = dataclasses.replace(
        task,
        operator=kit.compose(kit.diagonal(kept), task.operator),
        y=task.y * kept,
        start=scene.flat,
        max_iter=_PILOT.iterations,
        observer=observe,
    )
    anneal(pilot, scene, 0, patch_denoiser(task, shifts=4), _PILOT)
    return errors
