"""The noise of sensing that favours smooth pictures, read off their flattest regions."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from .._checks import Array
from ..transforms import dct, idct
from ._annealing import Cooling, anneal
from ._denoisers import patch_denoiser
from ._scene import Scene, white_noise
from ._task import Outcome, Task

_FIT_STEPS = 3  # towards the linear answer, if the rows are not orthonormal
_EDGES = Cooling(iterations=12, first=0.3, last=0.015)


def noise_in_flat_regions(task: Task, scene: Scene) -> float:
    """Compare the flattest regions of the linear answer with those that pure noise gives.

    Even there a photograph has detail, but unlike noise it fades with frequency. Neighbouring
    bands tell the two apart.
    """
    A, grid = task.operator, task.grid
    axes, rank = range(1, len(grid) + 1), max(1, sum(length > 1 for length in grid))
    frequencies = np.ix_(*(np.arange(length, dtype=np.float32) / length for length in grid))
    radius = np.sqrt(sum(u**2 for u in frequencies)) / task.rate ** (1 / rank)
    side = math.ceil((64 / task.rate) ** (1 / rank))  # of a region with enough samples

    def linear_answer(data: Array) -> Array:
        if task.data_steps == 0 or task.ill_posed:
            return A.adjoint(data).reshape(-1, *grid)
        fit = dataclasses.replace(task, y=data, start=None, max_iter=_FIT_STEPS)
        return Outcome(*task.kit.lstsq(fit)).x.reshape(-1, *grid)

    def beyond(data: Array, cutoff: float) -> Array:
        """Remove from the data what a picture of lower frequencies explains."""
        for _ in range(2):
            spectrum = dct(linear_answer(data), axes=axes)
            data = data - A.forward(idct(spectrum * (radius <= cutoff), axes=axes))
        return data

    def flat_energy(data: Array) -> float:
        energy = (linear_answer(data) ** 2).mean(0)
        for axis, length in enumerate(grid):
            count = max(1, length // side)
            energy = np.add.reduceat(energy, np.arange(count) * length // count, axis)
        return float(np.quantile(energy, 0.1))

    def two_bands(data: Array) -> Array:
        both = beyond(data, 0.45)
        upper = beyond(both, 0.8)
        return np.array([flat_energy(both - upper), flat_energy(upper)])

    probe, rest = white_noise(A.rows, task.y.dtype), task.y - A.forward(scene.flat)
    pure = two_bands(probe)
    if pure.min() <= 1e-9 * max(pure.max(), 1):  # a band is not measured
        return 0.0
    far = 0.7 / task.rate ** (1 / rank)  # past the reach of low-pass patterns
    if task.rate < 0.4 and len(grid) in (2, 3):
        pure_far = flat_energy(beyond(probe, far))
        if pure_far > 0.1 * pure[1]:
            return _without_aliases(task, scene, lambda r: flat_energy(beyond(r, far)) / pure_far)
    lower, upper = two_bands(rest) / pure
    regions = max(4, math.prod(grid) / side**rank)
    leeway = 1.02 + 1.4 / math.sqrt(regions)  # with few, the bands differ more by chance
    fading = min(1.0, leeway * upper / lower) if lower > 0 else 0.0  # 1 for noise
    return math.sqrt(upper * fading ** (1.7 - task.rate))


def _without_aliases(task: Task, scene: Scene, variance_in: Callable[[Array], float]) -> float:
    """Scattered samples alias edges into the flat regions, so reconstruct those and look again."""
    x, cooling, denoiser = scene.flat, _EDGES, patch_denoiser(task, shifts=4)
    noise = math.sqrt(variance_in(task.y - task.operator.forward(x)))
    for _ in range(4):
        pilot = dataclasses.replace(task, start=x, max_iter=cooling.iterations)
        x = anneal(pilot, scene, noise, denoiser, cooling).x
        before, noise = noise, math.sqrt(variance_in(task.y - task.operator.forward(x)))
        if noise > 0.85 * before:
            break
        cooling = _EDGES._replace(iterations=6, first=_EDGES.last)
    return 0.92 * noise  # some aliases remain
