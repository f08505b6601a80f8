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

_PILOT = Cooling(iterations=32, first=0.8, last=0.005)
_RUN, _RUN_QUANTILE = 12, 0.593  # the 15 % quantile of the mean square of 12 normal values


def noise_from_held_out(task: Task, scene: Scene) -> float:
    """Watch how well a quick reconstruction predicts the measurements that it has not seen."""
    m = task.y.size // task.channels
    folds = np.tile(Stream(0, "folds").raw(m) % np.uint64(8), task.channels)
    level = levels(task, scene, 0, _PILOT) * math.sqrt(scene.gain)
    count = min(4, math.ceil(4096 / task.y.size))  # few data need more folds
    curves, misses = zip(
        *(_prediction_errors(task, scene, folds == fold, level) for fold in range(count)),
        strict=True,
    )
    common = min(map(len, curves))
    errors = np.sqrt(np.mean([curve[:common] for curve in curves], axis=0))
    squares = np.concatenate([miss.reshape(task.channels, -1) ** 2 for miss in misses], axis=1)
    return max(_from_slope(errors, level[:common], task.rate), _in_quiet_runs(squares.mean(0)))


def _from_slope(errors: Array, level: Array, rate: float) -> float:
    """The prediction error is noise plus lost detail. As the threshold falls far below it, detail
    goes on being recovered while noise starts being fitted, so its slope tells their shares."""
    depth = np.maximum.accumulate(np.log(errors / level))
    if depth[-1] < math.log(4):  # the threshold never got below the error
        return 0.0
    early, late = np.interp(np.log([2, 10]), depth, np.log(errors))
    share = (0.42 + 0.3 * rate) * (1 - (early - late) / 0.07)
    return float(errors.min() * math.sqrt(np.clip(share, 0, 0.9)))


def _in_quiet_runs(squares: Array) -> float:
    """Where neighbouring measurements see the same small region, as in blocks, those of flat
    regions are missed by little but their noise. If all runs look alike, this tells nothing."""
    runs = len(squares) // _RUN
    if runs < 24 or not squares.any():
        return 0.0
    energies = squares[: runs * _RUN].reshape(runs, _RUN).mean(1)
    quiet = float(np.quantile(energies, 0.15)) / _RUN_QUANTILE
    uneven = np.clip((0.88 - quiet / squares.mean()) / 0.15, 0, 1)
    return math.sqrt(0.55 * uneven * quiet)


def _prediction_errors(
    task: Task, scene: Scene, held: Array, level: Array
) -> tuple[list[float], Array]:
    """Return the mean squared error on `held` while it is informative, and the last misses."""
    kit, kept, rows = task.kit, (~held).astype(task.y.dtype), np.flatnonzero(held)
    errors: list[float] = []
    missed = np.zeros(len(rows), task.y.dtype)

    def observe(x: Array) -> bool:
        missed[:] = task.y[rows] - task.operator.forward(x)[rows]
        errors.append(max(inner(missed, missed) / max(1, len(rows)), 1e-30))
        return bool(10 * level[len(errors) - 1] < math.sqrt(errors[-1]))

    pilot = dataclasses.replace(
        task,
        operator=kit.compose(kit.diagonal(kept), task.operator),
        y=task.y * kept,
        start=scene.flat,
        max_iter=_PILOT.iterations,
        observer=observe,
    )
    anneal(pilot, scene, 0, patch_denoiser(task, shifts=4), _PILOT)
    return errors, missed
