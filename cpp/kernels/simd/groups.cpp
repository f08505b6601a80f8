// Groups of similar patches: finding them, and shrinking them to low rank.
#include <algorithm>
#include <bit>

#include "kernels/simd/product.hpp"

namespace csimage::CSIMAGE_ISA {
namespace {

using V = Vector<float>;
constexpr size_t kWidth = kLanes<float>;
constexpr size_t K = kGroupSize;
constexpr float kFar = 1e30f;

// A distance and a place in one word, so that ties break the same way everywhere.
struct Candidate {
  std::uint64_t key;
  bool operator<(Candidate other) const { return key < other.key; }
};

// Squared distances from the reference to the patches that start in one row of the window.
void measure_row(const PatchGroups& groups, const float* reference, const float* row, float* out) {
  constexpr size_t kVectors = kSearchSide / kWidth;
  V sums[kVectors];
  unrolled<kVectors>([&](auto j) CSIMAGE_LAMBDA { sums[j] = V(0); });
  for (size_t plane = 0; plane < groups.planes.total(); plane += groups.planes.size) {
    for (size_t y = 0; y < groups.side; ++y) {
      for (size_t i = plane + y * groups.width, end = i + groups.side; i < end; ++i) {
        unrolled<kVectors>([&](auto j) CSIMAGE_LAMBDA {
          const V difference = load<V>(row + i + j * kWidth) - reference[i];
          sums[j] += difference * difference;
        });
      }
    }
  }
  unrolled<kVectors>([&](auto j)
                         CSIMAGE_LAMBDA { put(out + j * kWidth, lesser(sums[j], V(kFar))); });
}

// A distance that at least K candidates stay within, and not many more.
float distance_limit(const float* distances, size_t count) {
  std::uint32_t low = 0, high = std::bit_cast<std::uint32_t>(kFar);  // floats sort as integers
  while (low < high) {
    const std::uint32_t middle = low + (high - low) / 2;
    const V limit(std::bit_cast<float>(middle));
    V within(0);
    for (size_t i = 0; i < count; i += kWidth) {
      within += xsimd::select(load<V>(distances + i) > limit, V(0), V(1));
    }
    const double found = total(within);
    if (found < K) {
      low = middle + 1;
    } else {
      high = middle;
      if (found < 1.25 * K) break;
    }
  }
  return std::bit_cast<float>(high);
}

// The window is centred on the reference where it can be. `guide` needs a window's width of slack.
void match(const PatchGroups& groups, const float* guide, size_t top, size_t left,
           int32_t* members) {
  const size_t rows = lesser(kSearchSide - 1, groups.height - groups.side + 1);
  const size_t columns = lesser(kSearchSide, groups.width - groups.side + 1);
  const size_t y0 = lesser(top - lesser(top, rows / 2), groups.height - groups.side + 1 - rows);
  const size_t x0 =
      lesser(left - lesser(left, columns / 2), groups.width - groups.side + 1 - columns);
  const size_t reference = top * groups.width + left, corner = y0 * groups.width + x0;

  alignas(64) float distances[kSearchSide * kSearchSide];
  for (size_t y = 0; y < rows; ++y) {
    float* row = distances + y * kSearchSide;
    measure_row(groups, guide + reference, guide + corner + y * groups.width, row);
    for (size_t x = columns; x < kSearchSide; ++x) row[x] = 2 * kFar;
  }
  distances[(top - y0) * kSearchSide + left - x0] = 2 * kFar;  // it is always the first member

  Candidate near[kSearchSide * kSearchSide];
  size_t count = 0;
  const V limit(distance_limit(distances, rows * kSearchSide));
  for (size_t i = 0; i < rows * kSearchSide; i += kWidth) {
    for (auto found = (!(load<V>(distances + i) > limit)).mask(); found; found &= found - 1) {
      const size_t at = i + std::countr_zero(found);
      const std::uint64_t distance = std::bit_cast<std::uint32_t>(distances[at]);
      near[count++] = {distance << 32 |
                       (corner + at / kSearchSide * groups.width + at % kSearchSide)};
    }
  }
  std::nth_element(near, near + K - 2, near + count);
  members[0] = int32_t(reference);
  for (size_t k = 1; k < K; ++k) members[k] = int32_t(near[k - 1].key & 0xffffffff);
}

// Computes Σₖ a(row, k) b[k] for `rows` rows of K columns, handing out finish(index, vector).
template <class Left, class Finish>
CSIMAGE_INLINE void multiply(size_t rows, size_t inner, Left a, const float* b, Finish finish) {
  const auto tiles = [&]<size_t Rows>(size_t top) CSIMAGE_LAMBDA {
    for (size_t left = 0; left < K; left += 2 * kWidth) {
      product_tile<V, Rows, 2>(
          [&](size_t i, size_t k) CSIMAGE_LAMBDA { return a(top + i, k); }, b + left, K, inner,
          [&](size_t i, size_t j, V sum) CSIMAGE_LAMBDA { finish((top + i) * K + left + j, sum); });
    }
  };
  size_t top = 0;
  for (; top + kTileRows <= rows; top += kTileRows) tiles.template operator()<kTileRows>(top);
  for (; top < rows; top += 4) tiles.template operator()<4>(top);
}

// Gauss-Jordan elimination in place. The matrix is positive definite, so it needs no pivoting.
void invert(float* matrix) {
  constexpr size_t kVectors = K / kWidth;
  alignas(64) static constexpr auto kUnits = [] {
    std::array<float, 2 * K> units{};
    units[K] = 1;
    return units;
  }();
  for (size_t k = 0; k < K; ++k) {
    // With the unit vector added to the pivot row, one update also rewrites column k.
    const float inverse = 1 / greater(matrix[k * K + k], 1.0f);
    V pivot[kVectors], others[kVectors];
    unrolled<kVectors>([&](auto j) CSIMAGE_LAMBDA {
      const V unit = load<V>(kUnits.data() + K - k + j * kWidth);
      others[j] = 1.0f - unit;
      pivot[j] = inverse * (load<V>(matrix + k * K + j * kWidth) * others[j] + unit);
    });
    for (float* row = matrix; row < matrix + K * K; row += K) {
      const V factor(row[k]);
      unrolled<kVectors>([&](auto j) CSIMAGE_LAMBDA {
        put(row + j * kWidth, load<V>(row + j * kWidth) * others[j] - factor * pivot[j]);
      });
    }
    unrolled<kVectors>([&](auto j) CSIMAGE_LAMBDA { put(matrix + k * K + j * kWidth, pivot[j]); });
  }
}

// With X the centred group, one patch a column, W = (I + XᵀX / threshold²)⁻¹ has eigenvalues near 1
// for noise and near 0 for structure. 3W² − 2W³ sharpens that step, and X W is what to remove. This
// takes a few small matrix products where an eigendecomposition would take hundreds.
void shrink_group(const PatchGroups& groups, const float* in, const int32_t* members,
                  float threshold, float* sums, size_t first_pixel, size_t stride) {
  const size_t side = groups.side, pixels = side * side, rows = groups.planes.count * pixels;
  const size_t padded = (rows + 3) / 4 * 4;
  float* x = thread_scratch<float>(2 * padded * K + 3 * K * K + padded);
  float *clean = x + padded * K, *w = clean + padded * K, *square = w + K * K;
  float *sharp = square + K * K, *means = sharp + K * K;

  V energy(0);
  for (size_t plane = 0, row = 0; row < rows; plane += groups.planes.size) {
    for (size_t y = 0; y < side; ++y) {
      for (size_t i = 0; i < side; ++i, ++row) {
        const float* pixel = in + plane + y * groups.width + i;
        V values[K / kWidth], sum(0);
        unrolled<K / kWidth>([&](auto j) CSIMAGE_LAMBDA {
          sum += values[j] = V::gather(pixel, load<Vector<int32_t>>(members + j * kWidth));
        });
        means[row] = xsimd::reduce_add(sum) / K;
        unrolled<K / kWidth>([&](auto j) CSIMAGE_LAMBDA {
          const V centred = values[j] - means[row];
          energy += centred * centred;
          put(x + row * K + j * kWidth, centred);
        });
      }
    }
  }
  for (size_t i = rows * K; i < padded * K; ++i) x[i] = 0;
  for (size_t row = rows; row < padded; ++row) means[row] = 0;

  // The floor keeps the matrix well enough conditioned for single precision.
  const float unit = 1 / greater(threshold * threshold, 1e-5f * xsimd::reduce_add(energy));
  const auto entry = [](const float* m) {
    return [m](size_t i, size_t k) { return m[i * K + k]; };
  };
  multiply(
      K, rows, [=](size_t i, size_t k) { return x[k * K + i]; }, x,
      [=](size_t at, V sum) { put(w + at, unit * sum); });
  for (size_t k = 0; k < K; ++k) w[k * K + k] += 1;
  invert(w);
  multiply(K, K, entry(w), w, [=](size_t at, V sum) { put(square + at, sum); });
  multiply(K, K, entry(w), square,
           [=](size_t at, V sum) { put(sharp + at, 3.0f * load<V>(square + at) - 2.0f * sum); });

  float rank = K;
  for (size_t k = 0; k < K; ++k) rank -= sharp[k * K + k];
  const float weight = 1 / (1 + greater(rank, 0.0f));
  multiply(padded, K, entry(x), sharp, [=](size_t at, V noise) {
    put(clean + at, weight * (load<V>(x + at) - noise + means[at / K]));
  });

  for (size_t k = 0; k < K; ++k) {
    float* target = sums + (members[k] - first_pixel);
    const float* source = clean + k;
    for (size_t p = 0; p < groups.planes.count; ++p, target += stride) {
      for (size_t y = 0; y < side; ++y) {
        for (size_t i = 0; i < side; ++i, source += K) target[y * groups.width + i] += *source;
      }
    }
    *target += weight;  // at the corner only: the caller spreads it over the patch
  }
}

}  // namespace

void install_groups(KernelTable& table) {
  table.prior.match = match;
  table.prior.shrink_group = shrink_group;
}

}  // namespace csimage::CSIMAGE_ISA
