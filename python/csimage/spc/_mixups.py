"""Recognising logs that have the right length and would still give a wrong picture."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array
from ._pairs import TOO_FEW, slip_in
from ._patterns import Patterns
from ._wording import option

_CLEAR = 6  # standard deviations


def lies_in_halves(readings: Array) -> bool:
    """Say whether all patterns come before all complements: the halves add up, neighbours not."""
    if len(readings) <= 2 * TOO_FEW or not readings.any():
        return False
    values = readings / np.abs(readings).max()
    first, second = values.reshape(2, -1)
    # Steps from one to the next, since a drifting lamp is no evidence.
    sums, differences, neighbours = np.diff(
        [first + second, first - second, values[::2] + values[1::2]]
    ).std(1)
    return bool(3 * sums + 1e-6 < min(differences, neighbours))


def doubt_of_sign(readings: Array, patterns: Patterns, scheme: str, scale: float) -> str | None:
    """Return a warning if more light plainly moves the readings against the sign of `scale`."""
    light = readings.reshape(len(readings), -1).sum(1)
    response = light[::2] - light[1::2] if scheme == "pairs" else light
    if len(response) < TOO_FEW or not response.any():
        return None
    if not _falls_with_light(response / math.copysign(np.abs(response).max(), scale), patterns):
        return None
    if scheme == "pairs" and slip_in(light) is not None:  # which has a warning of its own
        return None
    cure = option("scale", -int(scale) if abs(scale) == 1 else -scale)
    if scale < 0:
        return (
            "the picture will be a negative: the readings rise with the light, but the scale is "
            f"that of a detector that inverts; give {cure}"
        )
    fault = "the picture will be a negative: the readings fall as more mirrors are on. If the "
    if scheme == "binary":
        return (
            f"{fault}detector inverts, give {cure} and its dark reading as {option('background')}"
        )
    return f"{fault}detector inverts, or each complement came before its pattern, give {cure}"


def _falls_with_light(response: Array, patterns: Patterns) -> bool:
    """No scene is darker than black, so more mirrors cannot give less light."""
    row = patterns.uniform_row
    if row is not None:
        centred = response - np.median(response)
        others = np.abs(np.delete(centred, row))
        largest = 0.8 * patterns.means[row] * others.max()
        scatter = math.sqrt(np.mean(others**2))  # a median would be 0 with a coarse converter
        return bool(-centred[row] > max(largest, _CLEAR * scatter, 1e-6))
    lit, centred = patterns.means - patterns.means.mean(), response - response.mean()
    # If a few patterns differ from the rest, it matters more where they are on than how widely.
    if min(lit.std(), centred.std()) < 1e-6 or np.mean(lit**4) > 5 * lit.var() ** 2:
        return False
    correlation = float(np.mean(lit * centred) / (lit.std() * centred.std()))
    return correlation < -max(0.5, _CLEAR / math.sqrt(len(lit) + _CLEAR**2))
