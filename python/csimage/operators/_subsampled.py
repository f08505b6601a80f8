"""Chosen rows of an orthogonal transform: Hadamard, cosine, and the identity."""

from __future__ import annotations

import copy
import functools
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Shape, ShapeLike, as_integer, as_mask, as_shape, measurement_count
from .._runtime import Kit, NativeOperator
from .._walsh import natural_rows
from ._base import Operator
from ._hadamard_layout import Placement, placement, row_bits
from ._orders import first_frequencies, random_rows, shuffled_pixels
from ._primitives import Composite, Gather, as_indices
from ._spectrum import ORTHONORMAL, Spectrum


class _Subsampled(Operator):
    """Rows `indices` of a transform, applied to the pixels in the order `_pixels`."""

    def __init__(
        self,
        shape: ShapeLike,
        rate: float | None = None,
        *,
        m: int | None = None,
        indices: ArrayLike | None = None,
        order: str | ArrayLike = "lowpass",
        seed: int = 0,
    ) -> None:
        shape, seed = as_shape(shape), as_integer(seed, "seed")
        size, grid = math.prod(shape), self._transform_shape(shape)
        name = order if isinstance(order, str) else "scores"
        if indices is not None:
            if rate is not None or m is not None:
                raise ValueError("give just one of rate, m and indices")
            name = name if name == "random" else "indices"
        else:
            count = measurement_count(size, rate, m, most=size)
            if name == "random":
                indices = random_rows(math.prod(grid), count, seed)
            elif name in ("natural", "sequency"):
                indices = self._leading_rows(name, grid, count)
            else:
                indices = self._rows_at(first_frequencies(order, shape, grid, count), grid)
        self._set(shape, indices, shuffled_pixels(size, seed) if name == "random" else None, name)

    def _set(self, shape: Shape, indices: ArrayLike, pixels: Array | None, order: str) -> None:
        grid = self._transform_shape(shape)
        self.indices = as_indices(indices, math.prod(grid), "indices")
        if self.indices.ndim != 1:
            raise ValueError(f"indices must be a flat list, got shape {self.indices.shape}")
        self._pixels, self._order = pixels, order
        spectrum = ORTHONORMAL
        if grid != shape:
            spectrum = Spectrum(math.sqrt(math.prod(grid) / math.prod(shape)), flat=False)
        Operator.__init__(self, shape, self.indices.shape, spectrum=spectrum)

    @staticmethod
    def _transform_shape(shape: Shape) -> Shape:
        return shape

    @staticmethod
    def _leading_rows(order: str, grid: Shape, count: int) -> Array:
        return np.arange(count)

    @staticmethod
    def _rows_at(frequencies: Array, grid: Shape) -> Array:
        return frequencies

    def _take_rows(self, rows: ArrayLike) -> Self:
        return self._from_state(self._state() | {"indices": self.indices[np.asarray(rows)]})

    def _state(self) -> dict[str, Any]:
        return {
            "shape": list(self.in_shape),
            "indices": self.indices,
            "pixels": self._pixels,
            "order": self._order,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        shape, pixels = as_shape(state["shape"]), state["pixels"]
        if pixels is not None:
            pixels = as_indices(pixels, math.prod(shape), "pixels")
            if pixels.shape != (math.prod(shape),):
                raise ValueError(f"pixels has shape {pixels.shape}; expected one for each pixel")
        operator = cls.__new__(cls)
        operator._set(shape, state["indices"], pixels, str(state["order"]))
        return operator

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"{name}({self.in_shape}, m={len(self.indices)}, order={self._order!r})"


class Hadamard(_Subsampled, kind="hadamard"):
    """Hadamard patterns with entries ±1/√N for N pixels, applied in O(N log N).

    Parameters
    ----------
    shape
        The image's shape. Other sizes than powers of two are spread evenly over the next such
        grid; the rows are then no longer orthogonal.
    rate, m, indices
        One of: the fraction of N to measure, the number of patterns, or their rows in the
        Sylvester matrix that acts on the row-major image.
    order
        With u and v the sign changes down and across: "lowpass" (rising u² + v² per unit length),
        "zigzag" (u + v), "cake" ((u + 1)(v + 1)), "sequency" and "natural" (of the flattened
        image), "random" (pixels shuffled, rows drawn), or an array of scores over (u, v), highest
        first. Ties go to the lower u, then the lower v. Every named order starts all-on.
    seed
        Fixes the "random" order, on every platform and in every release.

    Attributes
    ----------
    indices
        The Sylvester rows in the order of measurement.
    """

    @staticmethod
    def _transform_shape(shape: Shape) -> Shape:
        return as_shape([1 << (size - 1).bit_length() for size in shape], "the power-of-two grid")

    @staticmethod
    def _leading_rows(order: str, grid: Shape, count: int) -> Array:
        if order == "natural":
            return np.arange(count)
        return natural_rows(math.prod(grid), order)[:count]

    @staticmethod
    def _rows_at(frequencies: Array, grid: Shape) -> Array:
        changes = np.unravel_index(frequencies, grid)
        rows = [natural_rows(size, "sequency")[u] for size, u in zip(grid, changes, strict=True)]
        return np.asarray(np.ravel_multi_index(rows, grid))

    @functools.cached_property
    def _layout(self) -> tuple[Placement, Array]:
        grid = self._transform_shape(self.in_shape)
        return placement(self.in_shape, grid, self._pixels), row_bits(self.indices, math.prod(grid))

    @functools.cached_property
    def _ascending(self) -> tuple[Hadamard, Array]:
        """The same rows in the order that the core reads them, and where each came from."""
        origins = np.argsort(self.indices).astype(np.int32)
        _ = self._layout  # computed once, for both
        twin = copy.copy(self)
        twin.indices = self.indices[origins]
        return twin, origins

    def _for_solver(self, y: Array) -> tuple[Operator, Array]:
        twin, origins = self._ascending
        return twin, y.take(origins, 0)

    def _native(self, kit: Kit) -> NativeOperator:
        if (self.indices[1:] < self.indices[:-1]).any():
            twin, origins = self._ascending
            return kit.compose(kit.adjoint(kit.gather(origins, len(origins))), twin._native(kit))
        length = math.prod(self._transform_shape(self.in_shape))
        places, chosen = self._layout
        return kit.hadamard(math.prod(self.in_shape), length, places, len(self.indices), chosen)


class DCT(_Subsampled, kind="dct"):
    """Rows of the orthonormal type-II cosine transform, at any size.

    The arguments are those of `Hadamard`. `indices` are flat row-major positions in `dct(image)`,
    and "natural" and "sequency" both take them in rising order.
    """

    def _native(self, kit: Kit) -> NativeOperator:
        size = math.prod(self.in_shape)
        transform = kit.cosine_operator(self.in_shape)
        if self._pixels is not None:
            transform = kit.compose(transform, kit.gather(self._pixels, size))
        return kit.compose(kit.gather(self.indices, size), transform)


class Pixels(Composite, kind="pixels"):
    """The pixels where `mask` is true, in row-major order: `Pixels(mask) @ x` is `x[mask]`."""

    def __init__(self, mask: ArrayLike) -> None:
        self._mask = as_mask(mask)
        super().__init__(Gather(self._mask.shape, np.flatnonzero(self._mask)))

    def _state(self) -> dict[str, Any]:
        return {"mask": self._mask}
