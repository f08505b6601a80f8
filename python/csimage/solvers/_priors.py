"""Methods that alternate steps towards the data with a denoiser of falling strength."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

from numpy.typing import ArrayLike

from .._checks import Array
from ._annealing import Cooling, anneal, levels
from ._denoisers import GROUP_PATCH, group_denoiser, patch_denoiser
from ._holes import starting_picture
from ._noise import noise_level
from ._problem import Problem, posed
from ._result import Result
from ._scene import Scene, survey
from ._settings import Settings
from ._task import Task

if TYPE_CHECKING:
    from .._core import Denoiser

_PATCH = Cooling(iterations=48, first=1.0, last=0.022)
_WARM_UP = Cooling(iterations=28, first=1.0, last=0.06)
_NONLOCAL = Cooling(iterations=80, first=0.22, last=0.018, floor=0.28)
_PLUG_IN = _PATCH._replace(floor=0.6, inertia=0.7)
# With coils or crowded trajectories the linear answer is close already, and each step is dear.
_PATCH_ILL_POSED = Cooling(iterations=24, first=0.2, last=0.012)
_FIRST_AFTER_INTERPOLATION = 0.2  # a higher level would undo that good start


def patch(y: ArrayLike, A: Any, **settings: Unpack[Settings]) -> Result:
    """Sliding-window DCT shrinkage, for pictures and volumes: a good picture, quickly.

    Each iteration steps towards the data, then shrinks the small cosine coefficients of
    overlapping windows. The threshold falls on a schedule from the picture's contrast to its
    noise; `max_iter` sets the schedule's length and `tol` is not used. See `reconstruct`.
    """
    with posed("patch", y, A, settings) as problem:
        _require_axes(problem, (2, 3))
        return _solve_by_patches(problem)


def nonlocal_(y: ArrayLike, A: Any, **settings: Unpack[Settings]) -> Result:
    """Low-rank shrinkage of groups of similar patches: the best picture.

    It goes on from `patch`, with the same loop and options. A picture too small to hold groups,
    under 12 pixels on a side, gets `patch` alone.
    """
    with posed("nonlocal", y, A, settings) as problem:
        _require_axes(problem, (2,))
        if min(problem.task.grid) < 2 * GROUP_PATCH:
            return _solve_by_patches(problem)
        task, (scene, noise) = problem.task, _assess(problem)
        start = task.start
        if start is None:
            start, cooling = _plan(task, scene, _WARM_UP)
            warm_up = dataclasses.replace(task, start=start, max_iter=cooling.iterations)
            start = anneal(warm_up, scene, noise, patch_denoiser(task), cooling).x
        return _solve(problem, scene, noise, group_denoiser(task, noise), _NONLOCAL, start)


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

        native = task.kit.python_denoiser(denoise, task.operator.columns)
        scene, noise = _assess(problem)
        return _solve(problem, scene, noise, native, _PLUG_IN, starting_picture(task, scene))


def _solve_by_patches(problem: Problem) -> Result:
    scene, noise = _assess(problem)
    start, cooling = _plan(problem.task, scene, _PATCH)
    return _solve(problem, scene, noise, patch_denoiser(problem.task), cooling, start)


def _plan(task: Task, scene: Scene, usual: Cooling) -> tuple[Array, Cooling]:
    """Return the start and the schedule of the patch denoiser."""
    start = starting_picture(task, scene)
    if start is scene.flat:
        return start, _PATCH_ILL_POSED if task.ill_posed else usual
    return start, usual._replace(first=_FIRST_AFTER_INTERPOLATION, inertia=0.7)


def _assess(problem: Problem) -> tuple[Scene, float]:
    scene, noise = survey(problem.task), problem.given_noise
    return scene, noise_level(problem.task, scene) if noise is None else noise


def _solve(
    problem: Problem, scene: Scene, noise: float, denoiser: Denoiser, cooling: Cooling, start: Array
) -> Result:
    cooling = cooling._replace(iterations=problem.iterations(cooling.iterations, most=10**6))
    schedule = levels(problem.task, scene, noise, cooling) * problem.unit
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
