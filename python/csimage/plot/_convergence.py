"""How a reconstruction approached its measurements."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..solvers import Result
from ._labels import labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def convergence(*results: Result | Mapping[str, Result], figure: Figure | None = None) -> Figure:
    """Plot the relative residual ‖y − Ax‖ / ‖y‖ against the iteration, one line a result.

    Parameters
    ----------
    *results : Result or dict
        What `reconstruct` returned. The keys of a dict are labels; otherwise the method is.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in; by default a new one from pyplot.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the plot.
    """
    from matplotlib import pyplot, ticker

    lines = labelled(results)
    for _, result in lines:
        if not isinstance(result, Result):
            raise TypeError(f"expected what reconstruct returned, got {type(result).__name__}")
    figure = pyplot.figure() if figure is None else figure
    figure.set_layout_engine("constrained")
    axes = figure.add_subplot()
    for label, result in lines:
        # A logarithmic axis has no place for an exact fit: show it at the rounding error.
        residuals = np.maximum(result.residuals, np.finfo(result.x.dtype).eps / 10)
        note = "" if result.converged else " (not converged)"
        steps = np.arange(1, len(residuals) + 1)
        axes.semilogy(steps, residuals, marker="o", markevery=steps[-1:] - 1, label=label + note)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.set(xlabel="iteration", ylabel="‖y − Ax‖ / ‖y‖")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
