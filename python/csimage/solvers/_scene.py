"""What can be told about a picture and its sensing before any reconstruction."""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from .._checks import Array, Shape
from .._planes import inner
from .._random import Stream
from ._task import Task


class Scene(NamedTuple):
    flat: Array  # the constant picture that fits the data best
    contrast: float  # about the picture's standard deviation
    row_gain: float  # the mean of the non-zero eigenvalues of AᵀA
    gain: float  # the eigenvalue that the picture's detail meets
    focused: bool  # whether the sensing favours smooth pictures over noise


def survey(task: Task) -> Scene:
    """Describe the task from a few applications of its operator."""
    A, dtype = task.operator, task.y.dtype
    flat, rest = (np.zeros(A.columns, dtype), task.y) if task.ill_posed else _fit_constant(task)
    row_gain = 1.0
    if task.data_steps:
        back = A.adjoint(white_noise(A.rows, dtype))
        row_gain = max(inner(back, back) / min(A.rows, A.columns), 1e-12)
    seen = A.forward(np.tile(_smooth_picture(task.grid, dtype).ravel(), task.planes))
    white_gain = row_gain * task.rate
    smooth_gain = max(inner(seen, seen) / A.columns, white_gain)
    contrast = math.sqrt(inner(rest, rest) / (A.columns * smooth_gain))
    least = 1e-5 * max(float(np.abs(flat).max()), 1e-5)  # a constant picture still needs a scale
    focused = smooth_gain > white_gain * min(2, 0.5 + 0.5 / task.rate) * 0.999
    gain = smooth_gain if focused and task.data_steps else row_gain
    return Scene(flat, max(contrast, least), row_gain, gain, focused)


def data_steps(task: Task, scene: Scene) -> int:
    """Return how many conjugate-gradient steps a data step needs: more as the operator worsens."""
    if task.data_steps == 0 or task.ill_posed or scene.row_gain > 0.8:
        return 0
    if scene.row_gain > 0.2:
        return 2 if task.rate < 0.4 else 3
    return 6


def column_norm(task: Task) -> float:
    """Return the size that unit noise typically has in Aᵀy, over all planes of one position."""
    back = task.operator.adjoint(white_noise(task.y.size, task.y.dtype))
    return math.sqrt(inner(back, back) / back.size * task.planes)


def white_noise(size: int, dtype: np.dtype[np.floating]) -> Array:
    """Return fixed noise of unit variance."""
    return Stream(0, "probe").signs(size).astype(dtype)


def _fit_constant(task: Task) -> tuple[Array, Array]:
    """Return the best constant for each plane, as a picture, and the data that it leaves."""
    flat = np.zeros(
        (task.channels, task.planes // task.channels, math.prod(task.grid)), task.y.dtype
    )
    rest = task.y.reshape(task.channels, -1).copy()
    for plane in range(flat.shape[1]):
        ones = np.zeros_like(flat)
        ones[:, plane] = 1
        response = task.operator.forward(ones)[: rest.shape[1]]
        energy = inner(response, response)
        if energy > 1e-9 * response.size:  # otherwise the mean is not measured
            for channel, data in enumerate(rest):
                flat[channel, plane] = level = inner(response, data) / energy
                data -= level * response
    return flat.ravel(), rest


def _smooth_picture(grid: Shape, dtype: np.dtype[np.floating]) -> Array:
    """A product of random walks, whose spectrum falls like a photograph's; mean 0, variance 1."""
    stream, walks = Stream(0, "walk"), []
    for length in grid:
        walk = np.cumsum(stream.uniform(length) - 0.5)
        walk -= walk.mean()
        walks.append((walk / walk.std() if length > 1 else walk + 1).astype(dtype))
    return functools.reduce(np.multiply.outer, walks)
