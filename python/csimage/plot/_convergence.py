"""How a reconstruction approached its measurements."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import numpy as np

from ._labels import labelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..solvers import Result


def convergence(*results: Result | Mapping[str, Result], ax: Axes | None = None) -> Figure:
    """Plot the relative residual ‖y − Ax‖ / ‖y‖ against the iteration, one line a result.

    Parameters
    ----------
    *results : Result or dict
        What `reconstruct` returned. The keys of a dict are labels; otherwise the method is.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default in a new figure from pyplot.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the plot.
    """
    from matplotlib import pyplot, ticker

    lines = labelled(results)
    for _, result in lines:
        if not hasattr(result, "residuals"):
            raise TypeError(f"expected what reconstruct returned, got {type(result).__name__}")
    if ax is None:
        _, ax = pyplot.subplots(layout="constrained")
    for label, result in lines:
        # A logarithmic axis has no place for an exact fit: show it at the rounding error.
        residuals = np.maximum(result.residuals, np.finfo(result.x.dtype).eps / 10)
        note = "" if result.converged else " (not converged)"
        steps = np.arange(1, len(residuals) + 1)
        ax.semilogy(steps, residuals, marker="o", markevery=steps[-1:] - 1, label=label + note)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set(xlabel="iteration", ylabel="‖y − Ax‖ / ‖y‖")
    ax.grid(alpha=0.3)
    ax.legend()
    return cast("Figure", ax.figure)
