"""Estimates of the noise from the measurements alone."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array
from ..transforms import dct, idct
from ._scene import Scene, white_noise
from ._task import Task
from ._rules import K


def noise_level(task: Task, scene: Scene) -> float:
    return _in_flat_regions(task, scene) if scene.focused else 0.0


def sparse_noise_level(task: Task) -> float:
    return 0.0


def _in_flat_regions(task: Task, scene: Scene) -> float:
    A, grid = task.operator, task.grid
    axes = range(1, len(grid) + 1)
    dims = max(1, sum(n > 1 for n in grid))
    radius = sum((u / u.size) ** 2 for u in np.ix_(*(np.arange(n, dtype="f4") for n in grid)))
    smooth = radius <= (K.get("cut", 0.8) * task.rate ** (1 / dims)) ** 2
    side = math.ceil((K.get("dof", 64) / task.rate) ** (1 / dims))

    def energies(data: Array) -> Array:
        for _ in range(K.get("rep", 3)):
            spectrum = dct(A.adjoint(data).reshape(-1, *grid), axes=axes)
            data = data - A.forward(idct(spectrum * smooth, axes=axes))
        energy = (A.adjoint(data).reshape(-1, *grid) ** 2).mean(0)
        for axis, length in enumerate(grid):
            edges = np.linspace(0, length, max(1, length // side) + 1).astype(int)
            energy = np.add.reduceat(energy, edges[:-1], axis)
        return energy

    noise = energies(white_noise(A.rows, task.y.dtype))
    found = energies(task.y - A.forward(scene.flat))
    q = K.get("q", 0.15)
    return math.sqrt(np.quantile(found, q) / max(np.quantile(noise, q), 1e-30))
