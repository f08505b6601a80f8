"""Methods that keep a fixed number of coefficients."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, as_integer
from .._limits import require_memory
from ..operators import as_operator
from ._bases import choose_basis, is_image
from ._problem import posed
from ._result import Result
from ._scene import survey
from ._settings import Settings
from ._task import Outcome, Task


def iht(
    y: ArrayLike,
    A: Any,
    *,
    sparsity: int | None = None,
    basis: Any = None,
    **settings: Unpack[Settings],
) -> Result:
    """Normalised iterative hard thresholding: a gradient step, then keep the largest.

    It lowers ‖Ax − y‖ over signals x with `sparsity` coefficients in `basis`, and halves any step
    that would raise it, so it cannot diverge. It stops when the residual reaches `tol` ‖y‖ or the
    noise `sigma` √m, or improves by less than √`tol` / 10 of itself.

    Parameters
    ----------
    y, A, **settings
        As for `reconstruct`. `sigma` is not estimated, and `bounds` clip the result.
    sparsity
        How many coefficients to keep; channels share their positions. By default about as many
        as the measurements can determine.
    basis
        A wavelet's name, "dct", "identity", or an operator from coefficients to the signal. By
        default "db4" for images and the identity for vectors.
    """
    return _pursue("iht", y, A, sparsity, basis, settings)


def htp(
    y: ArrayLike,
    A: Any,
    *,
    sparsity: int | None = None,
    basis: Any = None,
    **settings: Unpack[Settings],
) -> Result:
    """Hard thresholding pursuit: `iht`, with least squares on the support after each step."""
    return _pursue("htp", y, A, sparsity, basis, settings)


def cosamp(
    y: ArrayLike,
    A: Any,
    *,
    sparsity: int | None = None,
    basis: Any = None,
    **settings: Unpack[Settings],
) -> Result:
    """CoSaMP: add the 2s largest correlations to the support, fit there, and prune to s.

    The fit is a few warm-started conjugate-gradient steps. An iteration that would raise the
    residual is replaced by one of `htp`. Options and stopping are as for `iht`.
    """
    return _pursue("cosamp", y, A, sparsity, basis, settings)


def omp(
    y: ArrayLike,
    A: Any,
    *,
    sparsity: int | None = None,
    basis: Any = None,
    **settings: Unpack[Settings],
) -> Result:
    """Orthogonal matching pursuit: add the best-correlated column, refit, and repeat.

    Columns should have similar norms. It starts from nothing, so it takes no `x0`, and stops at
    `sparsity` columns or when the residual reaches `tol` ‖y‖ or the noise. Options as for `iht`.
    """
    if settings.get("x0") is not None:
        raise ValueError("'omp' builds its support from nothing and takes no x0; use 'htp'")
    return _pursue("omp", y, A, sparsity, basis, settings)


def _pursue(
    method: str, y: ArrayLike, A: Any, sparsity: int | None, basis: Any, settings: Settings
) -> Result:
    A = as_operator(A)
    synthesis, name = choose_basis(basis, A)
    with posed(
        method, y, A, settings, synthesis, needs_norm=False, exact=method == "omp"
    ) as problem:
        task, start = problem.task, None
        if sparsity is not None:
            count = as_integer(sparsity, "sparsity", 1, math.prod(task.grid))
        elif is_image(A) and synthesis is not None:
            count = _picture_sparsity(y, A, task)
            if method != "omp" and task.start is None:
                start = _coarse_to_fine(task, count)
        else:
            count = _recoverable_sparsity(task)
        if method == "omp":
            unknowns = count * task.planes // task.channels
            require_memory(4 * unknowns**2, f"'omp' with sparsity {count:,}", "use 'cosamp'")
        noise = problem.given_noise or 0.0
        solver = getattr(task.kit, method)
        return problem.solve(
            lambda task: solver(task, count, noise * math.sqrt(task.y.size)),
            max_iter=count if method == "omp" else 1000 if method == "iht" else 200,
            tol=1e-6 if task.y.dtype == np.float32 or is_image(A) else 1e-10,
            noise=noise,
            start=start,
            parameters={"sparsity": count, "basis": name},
        )


def _coarse_to_fine(task: Task, count: int) -> Array | None:
    """Let the support grow slowly, which avoids most of the poor local minima of a picture."""
    x = None
    for share in np.geomspace(0.1, 0.8, 7):
        stage = dataclasses.replace(task, start=x, max_iter=4)
        x = Outcome(*task.kit.iht(stage, math.ceil(share * count), 0)).x
    return x


def _recoverable_sparsity(task: Task) -> int:
    """A little under the ℓ1 threshold, which greedy methods nearly reach."""
    measurements = task.rate * math.prod(task.grid)
    return max(1, round(measurements / (2 - 2 * math.log(task.rate))))


def _picture_sparsity(y: ArrayLike, A: Any, task: Task) -> int:
    """A picture's small coefficients act as noise unless the patterns avoid them."""
    with posed("lstsq", y, A, {}) as pixels:
        focused = survey(pixels.task).focused
    share = 0.6 if focused else 0.04 + 0.28 * task.rate
    return max(1, round(share * task.rate * math.prod(task.grid)))
