"""Figures, drawn with Matplotlib."""

from ._compare import compare
from ._convergence import convergence
from ._phase import phase_diagram
from ._sweep import sweep

__all__ = ["compare", "convergence", "phase_diagram", "sweep"]
