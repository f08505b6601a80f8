"""Methods that alternate data steps with a denoiser."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._checks import Array
from ._noise import noise_level
from ._problem import Problem, posed
from ._result import Result
from ._rules import K, variation_step, variation_weight
from ._scene import Scene, survey
from ._settings import Settings
from ._task import Outcome, Task


def patch(y: ArrayLike, A: Any, **settings: Unpack[Settings]) -> Result:
    with posed("patch", y, A, settings) as problem:
        return _run(problem, ["p"])


def nonlocal_(y: ArrayLike, A: Any, **settings: Unpack[Settings]) -> Result:
    with posed("nonlocal", y, A, settings) as problem:
        return _run(problem, ["p", "n"] if min(problem.task.grid) > 11 and len(problem.task.grid) == 2 else ["p"])


def pnp(y: ArrayLike, A: Any, *, denoiser: Callable[[Array, float], ArrayLike], **settings: Unpack[Settings]) -> Result:
    with posed("pnp", y, A, settings) as problem:
        def call(x, level):
            return problem.to_working(denoiser(problem.to_user(x), level * problem.unit), "the denoiser's output")
        return _run(problem, ["p"], problem.task.kit.python_denoiser(call, problem.task.operator.columns))


def _denoiser(task, kind):
    per = task.planes // task.channels
    if kind == "p":
        c = K.get("couple", 1.0)
        base = _core.single.patch_denoiser(task.grid, task.planes, K.get("sides", [8]), K.get("shifts", 8), K.get("pt", 2.7) * (1 + c * (task.planes - 1)) ** K.get("ppow", 0.3), c)
    else:
        base = _core.single.group_denoiser(task.grid, task.planes, K.get("side", 6), K.get("step", 4), K.get("regroup", 6), per, task.planes if K.get("stack", 0) else per, K.get("nt", 1.0))
    data = task.y.reshape(task.channels, -1).astype(float)
    data = data / np.maximum(np.sqrt((data**2).mean(0)), 1e-30)
    axes = np.linalg.eigh(np.einsum("ai,bi->ab", data, data))[1].T[::-1].copy()
    return task.kit.decorrelated(base, task.operator.columns, axes)


def _run(problem, stages, own=None):
    task = problem.task
    scene = survey(task)
    noise = problem.given_noise
    if noise is None:
        noise = noise_level(task, scene)
    w = variation_weight(task, scene, noise)
    x = task.start
    if x is None:
        x = Outcome(*task.kit.total_variation(dataclasses.replace(task, start=scene.flat, max_iter=K.get("tvn", 25)), w, variation_step(task, scene, w), scene.contrast)).x
    for s in stages:
        d = dict(p=dict(n=60, hi=0.35, lo=0.025), n=dict(n=40, hi=0.18, lo=0.018))[s]
        g = lambda k, v=None: K.get(s + k, d.get(k, v))
        last = s == stages[-1]
        n = problem.iterations(g("n")) if last else K.get("pre", 40)
        sig = noise / math.sqrt(scene.row_gain)
        lo = math.hypot(g("lo") * scene.contrast, g("floor", 0.6) * sig)
        levels = np.geomspace(max(lo, g("hi") * scene.contrast), lo, n).tolist()
        den = own or _denoiser(task, s)
        restore = 1 / (1 + (sig / (g("res", 0.04) * scene.contrast)) ** 2)
        run = lambda t: t.kit.anneal(t, den, levels, g("mom", 0.8), g("mem", 0.0), g("gain", 1.0), K.get("damp", 0.0), restore)
        if last:
            return problem.solve(run, max_iter=n, tol=1e-4, noise=noise, start=x, parameters={})
        x = run(dataclasses.replace(task, start=x, max_iter=n))[0]
