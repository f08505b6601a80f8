"""Reconstruction methods. Each is a function here, and a name for `reconstruct`."""

from ._convex import bp, lasso, lstsq, tv
from ._greedy import cosamp, htp, iht, omp
from ._priors import nonlocal_, patch, pnp
from ._prony import prony
from ._reconstruct import reconstruct, reconstruct_many
from ._result import Result

__all__ = [
    "Result",
    "bp",
    "cosamp",
    "htp",
    "iht",
    "lasso",
    "lstsq",
    "nonlocal_",
    "omp",
    "patch",
    "pnp",
    "prony",
    "reconstruct",
    "reconstruct_many",
    "tv",
]

# `nonlocal` is a keyword, so only getattr reaches the method under its own name.
globals()["nonlocal"] = nonlocal_
