"""Fitting a detector's log to the patterns: its layout, its samples and its length."""

from __future__ import annotations

import math
import warnings

import numpy as np

from .._checks import Array
from ._patterns import Patterns, readings_per_pattern
from ._wording import option

_STRETCH = 64  # readings in which a slip of the pairs is looked for at a time


def arrange(values: Array, patterns: Patterns, scheme: str, samples: float, settle: int) -> Array:
    """Return one reading an exposure, as (n,) or (n, bands), for a whole number of patterns."""
    step = readings_per_pattern(scheme)
    expected = step * patterns.count
    series = _in_time_order(values, patterns.count, step, samples)
    readings = _averaged(series, samples, settle)
    found = len(readings)
    if found == expected:
        return readings
    counted = f"{found} readings"
    if samples != 1:
        counted += f" ({len(series)} samples, {samples:g} to each)"
    counts = f"got {counted}, but {patterns.count} patterns ({scheme}) need {expected}"
    if found > expected:
        raise ValueError(f"{counts}: {_cause_of_excess(len(series), expected, scheme, samples)}")
    if found < step:
        raise ValueError(f"{counts}: not one pattern is complete")
    if scheme == "pairs":
        _require_pairs(readings.reshape(found, -1).sum(1), patterns, counts)
    warnings.warn(
        f"{counts}: the scan seems to have been stopped early, so only the first {found // step} "
        "patterns are used. If readings were lost on the way instead, the picture will be wrong",
        stacklevel=3,
    )
    return readings[: found - found % step]


def _in_time_order(values: Array, patterns: int, step: int, samples: float) -> Array:
    """Return the samples along the first axis, and any bands along the second."""
    length = step * patterns * samples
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
    if height == 1 and width > step:
        return values.ravel()
    if width == length or (width * step == length and height == step):
        return _in_time_order(values.T, patterns, step, samples)
    if width == samples or width == 1:
        return values.ravel()
    if width == step and height <= length / step:
        if samples == 1:
            return values.ravel()
        if samples == int(samples):  # two detectors, or two runs, each with its own samples
            whole = values[: height - height % int(samples)]
            return whole.reshape(-1, int(samples), step).transpose(0, 2, 1).ravel()
    if height * width == length and width > 4 and height < length / 2:
        raise ValueError(
            f"readings have shape {values.shape}, but {length:g} in a row are expected: flatten "
            "them in the order of measurement"
        )
    return values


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
    """Refuse a short log that was not just stopped. A true pair adds up to the scene's total."""
    length = min(_STRETCH, len(readings) - 1) // 2 * 2
    if length < 16:
        return
    starts = np.unique(np.linspace(0, (len(readings) - 1 - length) // 2, 256).astype(int) * 2)
    stretches = readings[starts[:, None] + np.arange(length + 1)]
    sums = stretches[:, :-1] + stretches[:, 1:]
    paired, slipped = _scatter(sums[:, ::2]), _scatter(sums[:, 1::2])
    # With a coarse converter a scatter of 0 comes by chance.
    levels = np.count_nonzero(np.diff(np.sort(sums[:, ::2])), 1)
    is_slipped = (4 * slipped < paired) & (levels >= length // 4)
    if is_slipped.any() and is_slipped[np.argmax(is_slipped) :].mean() > 0.1:
        raise ValueError(
            f"{counts}, and the pairs are out of step from about reading "
            f"{starts[np.argmax(is_slipped)] + length // 2}: one was lost there, or before the "
            "first. Repair the log, or cut it before that point"
        )
    looks_paired = np.mean(2 * paired <= slipped) > 0.5 or _starts_on_then_off(readings, patterns)
    if len(readings) == patterns.count and not looks_paired:
        raise ValueError(
            f"{counts}, and they do not add up like pairs: give {option('scheme', 'binary')} if "
            f"no complements were shown, or {option('scheme', 'signed')} if they are subtracted. "
            "If the scan was stopped just halfway, drop its last reading"
        )


def _scatter(rows: Array) -> Array:
    return np.asarray(np.median(np.abs(rows - np.median(rows, 1, keepdims=True)), 1))


def _starts_on_then_off(readings: Array, patterns: Patterns) -> bool:
    """Say whether the second reading is that of no light: near 0, or opposite to the first."""
    usual = np.median(readings)
    on, off = readings[:2] - usual
    is_dark = abs(readings[1]) < 0.1 * abs(usual) or abs(on + off) < 0.25 * abs(on)
    return bool(patterns.uniform_row == 0 and is_dark)
