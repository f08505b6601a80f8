"""Estimates of the noise from the measurements alone, for each real number in working units."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from .._checks import Array
from .._planes import inner
from .._random import Stream
from ..transforms import dct, idct
from ._annealing import Cooling, anneal, levels
from ._denoisers import patch_denoiser
from ._scene import Scene, white_noise
from ._task import Outcome, Task

_PILOT = Cooling(iterations=32, first=0.8, last=0.005)
_RUN, _RUN_QUANTILE = 12, 0.593  # the 15 % quantile of the mean square of 12 normal values
_FEWEST = 64  # measurements from which anything can be told


def noise_level(task: Task, scene: Scene) -> float:
    """Estimate the noise in the measurements of a picture."""
    if task.y.size < _FEWEST:
        return 0.0
    if scene.focused or task.rate > 0.9:
        return _in_flat_regions(task, scene)
    if len(task.grid) in (2, 3):
        return _from_held_out(task, scene)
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


def _in_flat_regions(task: Task, scene: Scene) -> float:
    """Compare the flattest regions of the linear answer with those that pure noise gives.

    Even there a photograph has detail, but unlike noise it fades with frequency. Two bands tell
    the two apart.
    """
    A, grid = task.operator, task.grid
    axes, rank = range(1, len(grid) + 1), max(1, sum(length > 1 for length in grid))
    frequencies = np.ix_(*(np.arange(length, dtype=np.float32) / length for length in grid))
    radius = np.sqrt(sum(u**2 for u in frequencies)) / task.rate ** (1 / rank)
    side = math.ceil((64 / task.rate) ** (1 / rank))  # of a region with enough samples

    def beyond(data: Array, cutoff: float) -> Array:
        """Remove from the data what a picture of lower frequencies explains."""
        for _ in range(2):
            spectrum = dct(A.adjoint(data).reshape(-1, *grid), axes=axes)
            data = data - A.forward(idct(spectrum * (radius <= cutoff), axes=axes))
        return data

    def flat_energy(data: Array) -> float:
        energy = (A.adjoint(data).reshape(-1, *grid) ** 2).mean(0)
        for axis, length in enumerate(grid):
            count = max(1, length // side)
            energy = np.add.reduceat(energy, np.arange(count) * length // count, axis)
        return float(np.quantile(energy, 0.1))

    def band_energies(data: Array) -> Array:
        both = beyond(data, 0.45)
        upper = beyond(both, 0.8)
        return np.array([flat_energy(both - upper), flat_energy(upper)])

    pure = band_energies(white_noise(A.rows, task.y.dtype))
    if pure.min() <= 1e-9 * pure.max() or pure.max() < 1e-9:  # a band is not measured
        return 0.0
    lower, upper = band_energies(task.y - A.forward(scene.flat)) / pure
    fading = min(1.0, 1.1 * upper / lower) if lower > 0 else 0.0  # 1 for noise, give or take
    return math.sqrt(upper * fading ** (1.7 - task.rate))


def _from_held_out(task: Task, scene: Scene) -> float:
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
