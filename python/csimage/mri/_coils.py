"""Coil sensitivities from the scan itself, and the virtual coils that they are found for."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, ShapeLike, as_integer
from .._limits import require_memory
from ..solvers import lstsq
from ._blas import one_blas_thread
from ._calibration import calibrate
from ._espirit import espirit, orthonormal
from ._grid import cropped, energy
from ._noise import excess_noise, noise_level
from ._scans import CartesianScan, NonCartesianScan, Scan, as_scan, widened

_FEWEST_COILS, _MOST_COILS = 8, 16  # that compression leaves
_KEPT = 0.998  # of the signal's energy
_TRIAL_STEPS = 5  # of the fit with one set; what the second can explain hardly changes later
_ABOVE_NOISE = 2  # what a second set must explain, over what it would of noise alone
_MAP_ERROR = 1e-4  # the share of the energy that it may explain just because maps are inexact


def coil_maps(
    kspace: ArrayLike,
    *,
    mask: ArrayLike | None = None,
    points: ArrayLike | None = None,
    shape: ShapeLike | None = None,
    sets: int | None = None,
) -> Array:
    """Estimate coil sensitivities from the centre of k-space by ESPIRiT.

    The calibration region is found in the data. Where it has gaps, or the scan is not Cartesian,
    it is reconstructed first. Large arrays are compressed for the calibration, but the maps are
    always those of the coils given.

    Parameters
    ----------
    kspace, mask, points, shape
        As for `reconstruct`.
    sets : {1, 2}, optional
        The number of sets of maps. By default a second is added if the body is wider than a
        Cartesian field of view, so that two parts of it share some pixels.

    Returns
    -------
    numpy.ndarray
        ``(coils, *shape)``, or ``(2, coils, *shape)`` for two sets. A pixel's maps have unit norm
        inside the body and are zero well outside. They include the image's smooth phase.

    Raises
    ------
    ValueError
        If the centre of k-space is sampled too thinly to learn from.
    """
    scan = as_scan(kspace, mask, points, shape)
    if sets is not None:
        sets = as_integer(sets, "sets", 1, min(2, len(scan.data)))
    even, excess = equalised(widened(scan))
    virtual, basis = compressed(even)
    maps = cropped(estimate_maps(virtual, noise_level(virtual), sets), scan.shape)
    maps = of_real_coils(maps.reshape(-1, len(virtual.data), *scan.shape), basis, excess)
    for index in range(len(maps)):
        maps[index] = orthonormal(maps[index], maps[:index])
    return maps[0] if len(maps) == 1 else maps


def estimate_maps(scan: Scan, sigma: float, sets: int | None = None) -> Array:
    """Return the maps of `coil_maps` for a checked scan."""
    require_memory(
        8 * scan.data.itemsize * len(scan.data) * int(np.prod(scan.shape)),
        f"a scan of {len(scan.data)} coils and shape {scan.shape}",
        "transform along the readout and reconstruct slice by slice",
    )
    if not scan.data.any():
        raise ValueError("kspace is zero everywhere; coil maps need a signal")
    if sets is None and isinstance(scan, NonCartesianScan):
        sets = 1  # only a regular grid folds the body onto itself
    calibration = calibrate(scan, sigma)
    with one_blas_thread():
        maps = espirit(calibration, scan.shape, sets)
    maps = np.ascontiguousarray(maps, scan.data.dtype)
    if sets is None and len(maps) == 2 and isinstance(scan, CartesianScan):
        return maps if _is_folded(scan, maps, sigma) else maps[0].copy()
    return maps[0] if len(maps) == 1 else maps


def _is_folded(scan: CartesianScan, maps: Array, sigma: float) -> bool:
    """Whether the second set of maps explains samples that the first cannot.

    The calibration region is too coarse to tell a body that overlaps itself from one that only
    comes close to opposite edges. All the samples together can.
    """
    peak = float(abs(scan.data).max())
    y, (first, second) = scan.data / peak, map(scan.operator, maps)
    fit = lstsq(y, first, sigma=0, max_iter=_TRIAL_STEPS, progress=False)
    explained = energy(second.H @ (y - first @ fit.x)).sum()
    of_noise = (sigma / peak) ** 2 * scan.mask.mean() * energy(maps[1]).sum()
    return bool(explained > _ABOVE_NOISE * of_noise + _MAP_ERROR * energy(y).sum())


def equalised(scan: Scan) -> tuple[Scan, Array]:
    """Return the scan with its noisy coils turned down, and the factor that each was divided by.

    Calibration and solvers assume one noise level, and take anything above it for signal.
    """
    excess = excess_noise(scan)
    data = scan.data / excess.reshape(-1, *[1] * (scan.data.ndim - 1))
    return dataclasses.replace(scan, data=data), excess


def of_real_coils(maps: Array, basis: Array | None, excess: Array) -> Array:
    """Undo `compressed` and `equalised` on `(sets, coils, *shape)` maps."""
    if basis is not None:
        with one_blas_thread():
            maps = np.moveaxis(np.tensordot(basis, maps, (1, 1)), 0, 1)
    return np.asarray(maps * excess.reshape(-1, *[1] * (maps.ndim - 2)))


def compressed(scan: Scan) -> tuple[Scan, Array | None]:
    """Return the scan of the strongest virtual coils, and their `(coils, virtual)` basis."""
    if len(scan.data) <= _FEWEST_COILS:
        return scan, None
    samples, distances = scan.samples()
    central = samples[:, distances <= np.quantile(distances, 0.1)].astype(np.complex128)
    central /= abs(central).max() or 1
    with one_blas_thread():
        energies, directions = np.linalg.eigh(central @ central.conj().T)
        needed = 1 + np.searchsorted(energies[::-1].cumsum(), _KEPT * energies.sum())
        count = int(np.clip(needed, _FEWEST_COILS, _MOST_COILS))
        basis = directions[:, ::-1][:, :count].astype(scan.data.dtype)
        return dataclasses.replace(scan, data=np.tensordot(basis.conj(), scan.data, (0, 0))), basis
