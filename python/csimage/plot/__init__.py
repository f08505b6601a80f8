"""Figures, drawn with Matplotlib."""

from ._compare import compare
from ._convergence import convergence

__all__ = ["compare", "convergence"]
