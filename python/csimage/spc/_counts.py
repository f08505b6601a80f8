"""Fitting a detector's log to the patterns: its layout, its samples and its length."""

from __future__ import annotations

import math
import warnings

import numpy as np

from .._checks import Array
from ._mixups import lies_in_halves
from ._pairs import TOO_FEW, adds_up, looks_paired, slip_in
from ._patterns import Patterns, readings_per_pattern
from ._table import lies_sideways
from ._wording import option

_SLACK = 1.2  # a table with a heading of numbers, or from a logger that ran on, keeps its layout


def arrange(values: Array, patterns: Patterns, scheme: str, samples: float, settle: int) -> Array:
    """Return one reading an exposure, as (n,) or (n, bands), for a whole number of patterns."""
    step = readings_per_pattern(scheme)
    expected = step * patterns.count
    series = _in_time_order(values, patterns, step, samples)
    readings, logged = _averaged(series, samples, settle), len(series)
    if values.ndim == 2 and readings.shape[1:] == (2,):
        if scheme == "pairs" and _are_pairs_side_by_side(readings, patterns):
            readings, logged = readings.ravel(), series.size
        elif scheme != "signed" and _add_up_across(readings):
            cure = option("samples", round(2 * samples)) if step == 2 else option("scheme", "pairs")
            _warn(
                "the two columns are taken for two bands, but they add up like pattern and "
                f"complement; if they are, give {cure}, or check that these are their patterns"
            )
    found = len(readings)
    light = readings if readings.ndim == 1 else readings.sum(1)
    if found == expected:
        if scheme == "pairs" and lies_in_halves(light):
            _warn(
                "the log seems to hold all patterns first and then all complements, which spoils "
                "the picture; each complement must follow its pattern. Put the two halves side "
                "by side as two columns, or pass np.stack(np.split(readings, 2), axis=1)"
            )
        elif scheme == "pairs" and (slip := slip_in(light)) is not None:
            _warn(
                f"the pairs are out of step from about reading {slip}: one seems lost or added "
                "there, or before the first, which spoils the picture"
            )
        return readings
    counted = f"{found} readings"
    if samples != 1:
        counted += f" ({logged} samples, {samples:g} to each)"
    counts = f"got {counted}, but {patterns.count} patterns ({scheme}) need {expected}"
    if found > expected:
        raise ValueError(f"{counts}: {_cause_of_excess(logged, expected, scheme, samples)}")
    if found < step:
        raise ValueError(f"{counts}: not one pattern is complete")
    if logged % expected == 0:
        counts += f", as {option('samples', logged // expected)} would give"
    if scheme == "pairs":
        _require_pairs(light, patterns, counts)
    _warn(
        f"{counts}: the scan seems to have been stopped early, so only the first {found // step} "
        "patterns are used. If readings were lost on the way instead, the picture will be wrong"
        + _doubt_of_scheme(light, patterns, scheme)
    )
    return readings[: found - found % step]


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)  # the line that made the scan


def _in_time_order(values: Array, patterns: Patterns, step: int, samples: float) -> Array:
    """Return the samples along the first axis, and bands or the sides of pairs along the second."""
    exposures = step * patterns.count
    length = exposures * samples
    if values.ndim <= 1:
        return values.ravel()
    if values.ndim == 3 and values.shape[1] in (step, samples):
        if samples != 1 and values.shape[1:] == (step, samples):
            return values.ravel()
        return values.reshape(-1, values.shape[2])
    if values.ndim > 2:
        raise ValueError(
            f"readings have shape {values.shape}; expected (n,), (n, bands), or for pairs "
            "(m, 2) or (m, 2, bands)"
        )
    height, width = values.shape
    if height == length:
        return values
    if 1 in values.shape:
        return values.ravel()
    if width == samples and height <= _SLACK * exposures:
        is_pairs = width == step and _add_up_across(_averaged(values, samples, 0))
        return values if is_pairs and not adds_up(values[:, -1]) else values.ravel()
    is_pair_of_rows = height == step and width * step == length and width > step
    if width == length or is_pair_of_rows or lies_sideways(height, width):
        return values.T
    if height * width == length and width > 4 and height < length / 2:
        raise ValueError(
            f"readings have shape {values.shape}, but {length:g} in a row are expected: flatten "
            "them in the order of measurement"
        )
    return values


def _are_pairs_side_by_side(columns: Array, patterns: Patterns) -> bool:
    """Tell pattern and complement from two bands, where the number of rows alone cannot."""
    if len(columns) == 2 * patterns.count:
        return False
    across, down = looks_paired(columns.ravel(), patterns), looks_paired(columns[:, 0], patterns)
    if across != down and len(columns) > TOO_FEW:
        return across
    return len(columns) <= _SLACK * patterns.count


def _add_up_across(columns: Array) -> bool:
    """Say whether the sums of the rows are far steadier than their differences, throughout."""
    left, right = columns.T
    return adds_up(columns.ravel()) and bool(4 * np.ptp(left + right) < np.ptp(left - right))


def _averaged(series: Array, samples: float, settle: int) -> Array:
    """Return the mean of each exposure's samples after the first `settle`."""
    if samples == 1:
        return series
    count = math.floor((len(series) + 0.5) / samples)
    edges = np.minimum(np.rint(np.arange(count + 1) * samples).astype(int), len(series))
    if count == 0:
        return series[:0]
    spans = np.column_stack([edges[:-1] + settle, edges[1:]])
    sums = np.add.reduceat(series[: edges[-1]], spans.ravel()[:-1])[::2]
    return np.asarray((sums.T / (spans[:, 1] - spans[:, 0])).T)


def _cause_of_excess(found: int, expected: int, scheme: str, samples: float) -> str:
    ratio, extra = found / expected, found - round(expected * samples)
    if ratio == 2 * samples and scheme != "pairs":
        return (
            f"if each pattern was followed by its complement, give {option('scheme', 'pairs')}; "
            f"if each was sampled twice, {option('samples', round(ratio))}"
        )
    if ratio >= 1.5 * samples or ratio == round(ratio):
        fitting = round(ratio) if ratio == round(ratio) else round(ratio, 6)
        return (
            f"if the detector took several samples of each, give {option('samples', fitting)}; "
            "otherwise these readings belong to other patterns"
        )
    return (
        f"the {extra} extra may be a heading of numbers, dark readings, or a logger that started "
        f"early or ran on. Drop those at the start with {option('skip_rows')} and cut those at "
        "the end, or check that the readings belong to these patterns"
    )


def _require_pairs(readings: Array, patterns: Patterns, counts: str) -> None:
    """Refuse a short log that was not just stopped."""
    if (slip := slip_in(readings)) is not None:
        raise ValueError(
            f"{counts}, and the pairs are out of step from about reading {slip}: one was lost "
            "there, or before the first. Repair the log, or cut it before that point"
        )
    if TOO_FEW < len(readings) == patterns.count and not looks_paired(readings, patterns):
        raise ValueError(
            f"{counts}, and they do not add up like pairs: give {option('scheme', 'binary')} if "
            f"no complements were shown, or {option('scheme', 'signed')} if they are subtracted. "
            "If the scan was stopped just halfway, drop its last reading"
        )


def _doubt_of_scheme(readings: Array, patterns: Patterns, scheme: str) -> str:
    if scheme != "pairs" and adds_up(readings):
        return f". They also add up like pairs: check {option('scheme')}"
    if scheme == "pairs" and len(readings) > TOO_FEW and not looks_paired(readings, patterns):
        return (
            ". Nor do they add up like pairs: unless that is noise, check "
            f"{option('scheme')} and {option('samples')}"
        )
    return ""
