"""Dense matrices, on whole arrays and block by block."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Shape, ShapeLike, as_floats, as_shape
from .._runtime import Kit, NativeOperator
from ._base import Operator
from ._primitives import by_parts, fitting_shape


class Matrix(Operator, kind="matrix"):
    """A dense matrix on flattened arrays. It keeps a column-major `matrix` without copying."""

    def __init__(self, matrix: ArrayLike, in_shape: ShapeLike | None = None) -> None:
        self._matrix = np.asfortranarray(_as_matrix(matrix))
        rows, columns = self._matrix.shape
        super().__init__(
            fitting_shape(in_shape, columns, "in_shape"),
            (rows,),
            is_complex=self._matrix.dtype.kind == "c",
        )

    def _native(self, kit: Kit) -> NativeOperator:
        # Single-precision entries serve both precisions as they are, at half the memory traffic.
        if self._matrix.dtype == np.float32:
            return kit.matrix(self._matrix.T)
        return by_parts(kit, self._matrix.T, kit.matrix)

    @functools.cached_property
    def _tamed(self) -> tuple[Operator, Array] | None:
        direction = _offset_direction(self._matrix)
        if direction is None:
            return None
        return Matrix(_damp(self._matrix, direction, 0), self.in_shape), direction

    def _preconditioned(self, y: Array) -> tuple[Operator, Array]:
        return (self, y) if self._tamed is None else (self._tamed[0], _damp(y, self._tamed[1], 0))

    def to_dense(self) -> Array:
        return self._matrix.astype(np.complex128 if self.is_complex else np.float64)

    def _state(self) -> dict[str, Any]:
        return {"matrix": self._matrix, "in_shape": list(self.in_shape)}


class Blocks(Operator, kind="blocks"):
    """One matrix applied to every block of an image.

    Parameters
    ----------
    shape
        The image's shape. Blocks that reach over its edge are padded with zeros.
    matrix
        Of shape `(m, h * w)`; it acts on a block flattened row by row. An operator on one block,
        such as `Gaussian((16, 16), 0.25)`, stands for its matrix.
    block
        The block's shape `(h, w)`, or one number for a square.

    The output has shape `(blocks, m)`, with the blocks in row-major order.
    """

    def __init__(self, shape: ShapeLike, matrix: Any, block: ShapeLike) -> None:
        shape = as_shape(shape)
        self._block = as_shape(block, "block") * (len(shape) if np.ndim(block) == 0 else 1)
        if len(self._block) != len(shape):
            raise ValueError(f"block {self._block} must have as many axes as shape {shape}")
        self._matrix = _block_matrix(matrix, self._block).copy()
        counts = [-(-size // side) for size, side in zip(shape, self._block, strict=True)]
        padded = as_shape(np.multiply(counts, self._block).tolist(), "the padded shape")
        pixels = np.full(padded, -1, np.int32)
        pixels[tuple(map(slice, shape))] = np.arange(math.prod(shape)).reshape(shape)
        split = pixels.reshape(np.column_stack([counts, self._block]).ravel())
        by_block = [*range(0, split.ndim, 2), *range(1, split.ndim, 2)]
        self._pixels = np.ascontiguousarray(split.transpose(by_block))
        out_shape = math.prod(counts), len(self._matrix)
        super().__init__(shape, out_shape, is_complex=self._matrix.dtype.kind == "c")

    def _native(self, kit: Kit) -> NativeOperator:
        def build(matrix: Array) -> NativeOperator:
            product = kit.block_matrix(matrix, matrix.T.copy(), self.out_shape[0])
            return kit.compose(product, kit.gather(self._pixels, math.prod(self.in_shape)))

        return by_parts(kit, self._matrix, build)

    def _preconditioned(self, y: Array) -> tuple[Operator, Array]:
        direction = _offset_direction(self._matrix)
        if direction is None:
            return self, y
        tamed = Blocks(self.in_shape, _damp(self._matrix, direction, 0), self._block)
        return tamed, _damp(y, direction, 1)

    def _state(self) -> dict[str, Any]:
        return {"shape": list(self.in_shape), "matrix": self._matrix, "block": list(self._block)}


def _block_matrix(matrix: Any, block: Shape) -> Array:
    from ._adapters import as_operator

    operator = as_operator(matrix)
    if operator.in_shape not in (block, (math.prod(block),)):
        raise ValueError(
            f"the matrix or operator acts on shape {operator.in_shape}, but blocks of {block} need "
            f"that shape or {math.prod(block)} columns, with one row a measurement"
        )
    return operator._matrix if isinstance(operator, Matrix) else operator.to_dense()


def _offset_direction(matrix: Array) -> Array | None:
    """Patterns of zeros and ones all see the mean, which makes one singular value dwarf the rest.

    Return v for which I − v vᵀ brings it down to them, or `None` if there is no such value.
    """
    if matrix.dtype.kind == "c" or min(matrix.shape) < 8:
        return None
    means = matrix.mean(1, dtype=np.float64)
    peak = float(np.abs(matrix[:: max(1, len(matrix) // 8)]).max())
    if not 0.02 * peak < abs(means.mean()):
        return None
    means /= peak
    offset = matrix.shape[1] * float(np.sum(means**2))
    rest = (float(np.sum(np.square(matrix / peak), dtype=np.float64)) - offset) / min(matrix.shape)
    if not 1e-6 * offset < rest < 0.1 * offset:
        return None
    return np.asarray(means * math.sqrt((1 - math.sqrt(rest / offset)) / np.sum(means**2)))


def _damp(values: Array, direction: Array, axis: int) -> Array:
    """Apply I − v vᵀ along one axis."""
    v = direction.reshape(-1, *[1] * (values.ndim - axis - 1))
    return np.asarray(values - v * (v * values).sum(axis, keepdims=True), values.dtype)


def _as_matrix(matrix: ArrayLike) -> Array:
    values = as_floats(matrix, "the matrix")
    if values.ndim != 2:
        raise ValueError(
            f"the matrix has shape {values.shape}; expected two axes, one row a measurement"
        )
    return values
