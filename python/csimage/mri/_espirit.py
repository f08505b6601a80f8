"""ESPIRiT (Uecker et al., 2014): coil maps as eigenvectors of the calibration data's subspace."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._checks import Array, Shape
from ._calibration import Calibration
from ._grid import energy
from ._subspace import kernel_shape, patches, signal_subspace

_COARSE = {2: 32, 3: 20}  # by the number of axes: the grid on which eigenvectors are found
_SQUARINGS, _STEPS = 2, 4  # together, the 16th power of each matrix
_SUPPORT = 0.7  # the eigenvalue below which a pixel holds no signal
_OVERLAP = 0.9  # the second eigenvalue above which a pixel may hold two parts of the body
_FOLDED = 0.01  # the share of the energy in such pixels that makes a second set worth testing


def espirit(calibration: Calibration, shape: Shape, sets: int | None) -> Array:
    """Return `(sets, coils, *shape)` maps: at each pixel orthonormal, or zero outside the body.

    The first set carries the image's smooth phase, which leaves a nearly real image to solve for.
    If `sets` is None, there is a second wherever the calibration cannot rule out a fold.
    """
    block = calibration.block
    kernel = kernel_shape(block.shape[1:])
    subspace = signal_subspace(patches(block, kernel), calibration.sigma)
    # Maps are smooth, so they are found at a few nodes and interpolated.
    nodes = [_nodes(n, _COARSE[len(shape)]) for n in shape]
    matrices = _fourier_sum(_lags(subspace, kernel), nodes)
    preview = _fourier_sum(_tapered(block), nodes)
    vectors, values = _leading_pairs(matrices, preview, min(len(block), sets or 2))
    if sets is None:
        brightness = energy(preview)
        if brightness[values[-1] > _OVERLAP].sum() <= _FOLDED * brightness.sum():
            vectors, values = vectors[:1], values[:1]

    cubics = [_cubic(n, len(axis)) for n, axis in zip(shape, nodes, strict=True)]
    ramps = [
        _waves((np.arange(n) - n // 2) / n, np.array([shift]))
        for n, shift in zip(shape, calibration.shift, strict=True)
    ]
    maps = _along_axes(vectors, [ramp * cubic for ramp, cubic in zip(ramps, cubics, strict=True)])
    for index, inside in enumerate(_along_axes(values, cubics)):
        maps[index] = orthonormal(maps[index], maps[:index]) * (inside > _SUPPORT)
    return maps


def _lags(subspace: Array, kernel: Shape) -> Array:
    """Average the subspace's projector over all shifts: `(coils, coils, *lags)`."""
    coils, ndim = len(subspace) // math.prod(kernel), len(kernel)
    projector = (subspace @ subspace.conj().T).reshape(coils, *kernel, coils, *kernel)
    projector = np.moveaxis(projector, 1 + ndim, 1)
    lags = np.zeros((coils, coils, *(2 * k - 1 for k in kernel)), subspace.dtype)
    for tap in np.ndindex(kernel):
        window = (slice(k - 1 - t, 2 * k - 1 - t) for k, t in zip(kernel, tap, strict=True))
        lags[:, :, *window] += projector[..., *tap]
    return lags / math.prod(kernel)


def _leading_pairs(matrices: Array, preview: Array, count: int) -> tuple[Array, Array]:
    """Return `count` eigenvectors and eigenvalues of each node's matrix, by power iteration.

    Starting from the low-resolution coil images hands their phase to the first vector.
    """
    power = np.ascontiguousarray(np.moveaxis(matrices, (0, 1), (-2, -1)))
    for _ in range(_SQUARINGS):
        power = power @ power
    flat = preview.reshape(len(preview), -1)
    directions = np.linalg.eigh(flat @ flat.conj().T)[1].T[::-1]
    vectors = np.zeros((count, *preview.shape), preview.dtype)
    for index in range(count):
        start = directions[index].reshape(-1, *[1] * (preview.ndim - 1)) if index else preview
        for _ in range(_STEPS):
            start = orthonormal(np.einsum("...ab,b...->a...", power, start), vectors[:index])
        vectors[index] = start
    images = np.einsum("ab...,sb...->sa...", matrices, vectors)
    return vectors, (vectors.conj() * images).real.sum(axis=1)


def orthonormal(vector: Array, others: Array) -> Array:
    """Return the unit vector, along the first axis, that is left after removing `others`."""
    for other in (*others, *others):  # twice, since little may be left the first time
        vector = vector - other * (other.conj() * vector).sum(axis=0)
    return np.asarray(vector * (1 / np.sqrt(np.maximum(energy(vector), 1e-36))))


def _tapered(block: Array) -> Array:
    """Apply a triangular window. Its blur is never negative, so it cannot flip the phase."""
    sides = (1 - abs(np.arange(n) - n // 2) / ((n + 1) // 2) for n in block.shape[1:])
    return np.asarray(block * math.prod(np.ix_(*sides)), block.dtype)


def _nodes(size: int, most: int) -> Array:
    """Return positions in fields of view, from the first pixel to the last and one step beyond."""
    count = min(size, most)
    step = (size - 1) / max(count - 1, 1)
    return np.asarray((step * np.arange(-1, count + 1) - size // 2) / size)


def _cubic(size: int, nodes: int) -> Array:
    """Return the Catmull-Rom weights that take values at `_nodes` to every pixel."""
    gap = abs(np.linspace(1, nodes - 2, size)[:, None] - np.arange(nodes))
    near, far = 1 + gap**2 * (1.5 * gap - 2.5), -0.5 * (gap - 1) * (gap - 2) ** 2
    return np.select([gap < 1, gap < 2], [near, far])


def _waves(positions: Array, frequencies: Array) -> Array:
    return np.asarray(np.exp(2j * np.pi * np.outer(positions, frequencies)))


def _fourier_sum(coefficients: Array, nodes: Sequence[Array]) -> Array:
    """Evaluate the centred Fourier series over the last axes at the nodes."""
    sizes = coefficients.shape[-len(nodes) :]
    waves = [_waves(axis, np.arange(n) - n // 2) for axis, n in zip(nodes, sizes, strict=True)]
    return _along_axes(coefficients, waves)


def _along_axes(values: Array, matrices: Sequence[Array]) -> Array:
    """Apply one matrix along each of the last axes."""
    for matrix in matrices:
        values = np.tensordot(values, matrix.astype(values.dtype), (-len(matrices), 1))
    return values
