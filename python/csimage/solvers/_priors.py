"""Methods that alternate steps towards the data with a denoiser of falling strength."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from .._checks import Array
from ._denoisers import GROUP_PATCH, Cooling, anneal, group_denoiser, levels, patch_denoiser
from ._noise import noise_level
from ._problem import Problem, posed
from ._result import Result
from ._scene import data_steps, survey
from ._settings import Settings
from ._rules import K

if TYPE_CHECKING:
    from .._core import Denoiser

_PATCH = Cooling(iterations=48, first=1.0, last=0.022, floor=0.38, inertia=1)
_NONLOCAL = Cooling(iterations=48, first=0.22, last=0.018, floor=0.37, inertia=1)
_PLUG_IN = Cooling(iterations=48, first=0.8, last=0.03, floor=0.6, inertia=0.7)
_WARM_UP = _PATCH._replace(iterations=28, last=0.06)


def patch(y: ArrayLike, A: Any, **settings: Unpack[Settings]) -> Result:
    """Sliding-window DCT shrinkage, for pictures and volumes: a good picture, quickly.

    Each iteration steps towards the data, then shrinks the small cosine coefficients of
    overlapping windows. The threshold falls on a schedule from the picture's contrast to its
    noise; `max_iter` sets the schedule's length and `tol` is not used. See `reconstruct`.
    """
    with posed("patch", y, A, settings) as problem:
        _require_axes(problem, (2, 3))
        return _solve(problem, patch_denoiser(problem.task), _PATCH._replace(**{k: K[k] for k in Cooling._fields if k in K}))


def nonlocal_(y: ArrayLike, A: Any, **settings: Unpack[Settings]) -> Result:
    """Low-rank shrinkage of groups of similar patches: the best picture.

    It goes on from `patch`, with the same loop and options. A picture too small to hold groups,
    under 12 pixels on a side, gets `patch` alone.
    """
    with posed("nonlocal", y, A, settings) as problem:
        _require_axes(problem, (2,))
        if min(problem.task.grid) < 2 * GROUP_PATCH:
            return _solve(problem, patch_denoiser(problem.task), _PATCH)
        return _solve(problem, group_denoiser(problem.task), _NONLOCAL._replace(**{k: K[k] for k in Cooling._fields if k in K}), warm_up=True)


def pnp(
    y: ArrayLike,
    A: Any,
    *,
    denoiser: Callable[[Array, float], ArrayLike] | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """The loop of `patch` with your own `denoiser(x, sigma)`.

    It gets an array of the result's shape, dtype and units, and the standard deviation of the
    noise to remove from each pixel, and returns the denoised array.
    """
    if not callable(denoiser):
        raise TypeError(f"'pnp' needs denoiser=, a function of (x, sigma); got {denoiser!r}")
    with posed("pnp", y, A, settings) as problem:
        task = problem.task
        level_unit = problem.unit * math.sqrt(problem.parts)

        def denoise(x: Array, level: float) -> Array:
            cleaned = denoiser(problem.to_user(x), level * level_unit)
            return problem.to_working(cleaned, "the denoiser's output")

        return _solve(problem, task.kit.python_denoiser(denoise, task.operator.columns), _PLUG_IN)


def _solve(problem: Problem, denoiser: Denoiser, cooling: Cooling, *, warm_up: bool = False) -> Result:
    scene = survey(problem.task)
    task = problem.task = dataclasses.replace(problem.task, data_steps=data_steps(problem.task, scene))
    noise = noise_level(task, scene) if problem.given_noise is None else problem.given_noise
    cooling = cooling._replace(iterations=problem.iterations(cooling.iterations))
    start = scene.flat
    if warm_up and task.start is None:
        first = dataclasses.replace(task, start=start, max_iter=_WARM_UP.iterations)
        start = anneal(first, scene, noise, patch_denoiser(task), _WARM_UP).x
    schedule = levels(task, scene, noise, cooling) * problem.unit
    return problem.solve(
        lambda task: anneal(task, scene, noise, denoiser, cooling),
        max_iter=cooling.iterations,
        tol=0,
        noise=noise,
        start=start,
        parameters={"first_level": float(schedule[0]), "last_level": float(schedule[-1])},
    )


def _require_axes(problem: Problem, counts: tuple[int, ...]) -> None:
    grid = problem.task.grid
    if len(grid) not in counts:
        cure = "use 'patch' or 'tv' for a volume"
        if len(grid) == 1:
            cure = "give a matrix its picture's shape with as_operator(A, in_shape), or use 'bp'"
        raise ValueError(
            f"{problem.method!r} needs a picture, but the operator acts on shape {grid}; {cure}"
        )
