// The register tile of a matrix product.
#pragma once

#include "kernels/simd/simd.hpp"

namespace csimage::CSIMAGE_ISA {

inline constexpr size_t kTileRows = kRegisters / 4;

// Computes Rows by Width vectors of Σₖ a(row, k) b[k], and hands each to finish(row, column, sum).
template <class V, size_t Rows, size_t Width, class T, class Left, class Finish>
CSIMAGE_INLINE void product_tile(Left a, const T* b, size_t b_stride, size_t inner, Finish finish) {
  constexpr size_t kStep = sizeof(V) / sizeof(T);
  V sums[Rows * Width];
  unrolled<Rows * Width>([&](auto i) CSIMAGE_LAMBDA { sums[i] = V(0); });
  for (size_t k = 0; k < inner; ++k, b += b_stride) {
    V right[Width];
    unrolled<Width>([&](auto j) CSIMAGE_LAMBDA { right[j] = load<V>(b + j * kStep); });
    unrolled<Rows>([&](auto i) CSIMAGE_LAMBDA {
      const V left(a(i, k));
      unrolled<Width>([&](auto j) CSIMAGE_LAMBDA { sums[i * Width + j] += left * right[j]; });
    });
  }
  unrolled<Rows * Width>([&](auto i)
                             CSIMAGE_LAMBDA { finish(i / Width, i % Width * kStep, sums[i]); });
}

}  // namespace csimage::CSIMAGE_ISA
