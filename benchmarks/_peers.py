"""The same work, as a careful user would put it together from other packages."""

import math

import fht_cpu
import numpy as np
import pylops
import pyproximal
import pywt
from _measure import Array
from scipy.sparse.linalg import LinearOperator, cg

import csimage as cs


class Scrambled:
    """Random Hadamard rows of shuffled pixels on fht-cpu, with our twin of the same matrix."""

    def __init__(self, shape: tuple[int, ...], rate: float) -> None:
        self.ours = cs.Hadamard(shape, rate, order="random")
        self.shape, self.size = shape, math.prod(shape)
        self._rows, self._scale = self.ours.indices, self.size**-0.5
        # With every row, undoing the plain transform of a ramp shows where each pixel went.
        complete = cs.Hadamard(shape, indices=np.arange(self.size), order="random")
        ramp = np.arange(self.size, dtype=float).reshape(shape)
        self._pixels = np.rint(cs.ifwht(complete @ ramp)).astype(np.intp)
        self._places = np.argsort(self._pixels)

    def forward(self, x: Array) -> Array:
        return np.asarray(fht_cpu.fht(x.take(self._pixels)).take(self._rows) * self._scale)

    def adjoint(self, y: Array) -> Array:
        spectrum = np.zeros(self.size, y.dtype)
        spectrum[self._rows] = y * self._scale
        return np.asarray(fht_cpu.fht(spectrum).take(self._places).reshape(self.shape))


class InWavelets:
    """`sensing` applied to the picture that PyWavelets makes of flat db4 coefficients."""

    def __init__(self, sensing: Scrambled) -> None:
        self._sensing, self.ours = sensing, cs.Wavelet(sensing.shape, "db4")
        self._slices = pywt.coeffs_to_array(self.bands(np.zeros(sensing.shape)))[1]

    def bands(self, image: Array) -> object:
        return pywt.wavedec2(image, "db4", "periodization", self.ours.levels)

    def picture(self, c: Array) -> Array:
        bands = pywt.array_to_coeffs(c.reshape(self._sensing.shape), self._slices, "wavedec2")
        return np.asarray(pywt.waverec2(bands, "db4", "periodization"))

    def forward(self, c: Array) -> Array:
        return self._sensing.forward(self.picture(c))

    def adjoint(self, y: Array) -> Array:
        return np.asarray(pywt.coeffs_to_array(self.bands(self._sensing.adjoint(y)))[0].ravel())


def _largest(x: Array, count: int) -> Array:
    return np.argpartition(np.abs(x), -count)[-count:]


def _only(x: Array, support: Array) -> Array:
    kept = np.zeros_like(x)
    kept[support] = x[support]
    return kept


def iht(y: Array, A: InWavelets, sparsity: int, iterations: int) -> Array:
    """Normalised iterative hard thresholding."""
    gradient = A.adjoint(y)
    c, support = np.zeros_like(gradient), _largest(gradient, sparsity)
    for _ in range(iterations):
        direction = _only(gradient, support)
        seen = A.forward(direction)
        c += direction @ direction / (seen @ seen) * gradient
        support = _largest(c, sparsity)
        c = _only(c, support)
        gradient = A.adjoint(y - A.forward(c))
    return A.picture(c)


def cosamp(y: Array, A: Scrambled, sparsity: int, tol: float) -> Array:
    """CoSaMP with a few warm-started steps of SciPy's conjugate gradients."""
    x, residual, back = np.zeros(A.size, y.dtype), y, A.adjoint(y)

    def fit(support: Array, start: Array) -> Array:
        full = np.zeros_like(start)

        def normal(values: Array) -> Array:
            full[support] = values
            return np.asarray(A.adjoint(A.forward(full))[support])

        gram = LinearOperator((len(support),) * 2, normal, dtype=y.dtype)
        full[support] = cg(gram, back[support], start[support], rtol=tol / 10, maxiter=3)[0]
        return full

    for _ in range(100):
        x = fit(np.union1d(np.flatnonzero(x), _largest(A.adjoint(residual), 2 * sparsity)), x)
        x = _only(x, _largest(x, sparsity))
        residual = y - A.forward(x)
        if np.linalg.norm(residual) < tol * np.linalg.norm(y):
            break
    return x


class _Consistent(pyproximal.ProxOperator):  # type: ignore[misc]
    """The constraint Ax = y, for orthonormal rows."""

    def __init__(self, y: Array, A: Scrambled) -> None:
        super().__init__()
        self._y, self._A = y, A

    def __call__(self, x: Array) -> float:
        return 0.0

    def prox(self, x: Array, tau: float) -> Array:
        return np.asarray(x + self._A.adjoint(self._y - self._A.forward(x)).ravel())


def tv(y: Array, A: Scrambled, iterations: int) -> Array:
    """The least total variation by PyProximal, with steps that suit pictures in [0, 1]."""
    gradient, step = pylops.Gradient(A.shape, kind="forward", dtype=y.dtype), 0.02
    x = pyproximal.optimization.primaldual.PrimalDual(
        _Consistent(y, A),
        pyproximal.L21(ndim=2),
        gradient,
        A.adjoint(y).ravel(),
        tau=step,
        mu=1 / (8 * step),
        niter=iterations,
    )
    return np.asarray(x.reshape(A.shape))
