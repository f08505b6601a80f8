// Walsh-Hadamard, cosine and Fourier transforms of whole arrays.
#pragma once

#include <vector>

#include "kernels/table.hpp"
#include "runtime/function_ref.hpp"

namespace csimage {

using Shape = std::vector<size_t>;

inline constexpr size_t kShortestWalshPiece = 2048;

size_t element_count(const Shape& shape);

template <class T>
struct Transforms {
  // Each takes ascending axes, and `out` may be `in`.
  static void walsh(const T* in, T* out, const Shape& shape, const Shape& axes, T scale);
  static void cosine(const T* in, T* out, const Shape& shape, const Shape& axes, bool inverse);

  // Transforms `count` runs of n values into `out`. They are asked for piece by piece, so that each
  // is still in the cache for its first stages: source(begin, end, room) returns them, in `room` or
  // elsewhere. A piece is a whole run or a multiple of kShortestWalshPiece.
  using Source = FunctionRef<const T*(size_t, size_t, T*)>;
  static void walsh_pieces(Source source, T* out, size_t count, size_t n, T scale);

  // Orthonormal, over all axes and in place. `centred` puts both origins at shape / 2.
  static void fourier(Complex<T> data, const Shape& shape, bool centred, bool inverse);
};

}  // namespace csimage
