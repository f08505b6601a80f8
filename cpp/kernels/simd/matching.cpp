// Finding the patches most like a given one.
#include <algorithm>
#include <bit>

#include "kernels/simd/simd.hpp"

namespace csimage::CSIMAGE_ISA {
namespace {

constexpr float kFar = 1e30f;

// A distance and a place in one word, so that ties break the same way everywhere.
struct Candidate {
  std::uint64_t key;
  bool operator<(Candidate other) const { return key < other.key; }
};

// Squared distances from the reference to the patches that start in one row of the window.
void measure_row(const PatchGroups& groups, const float* reference, const float* row, float* out) {
  constexpr size_t kVectors = kSearchSide / kFloats;
  Floats sums[kVectors];
  unrolled<kVectors>([&](auto j) CSIMAGE_LAMBDA { sums[j] = Floats(0); });
  for (size_t plane = 0; plane < groups.planes.total(); plane += groups.planes.size) {
    for (size_t y = 0; y < groups.side; ++y) {
      for (size_t i = plane + y * groups.width, end = i + groups.side; i < end; ++i) {
        unrolled<kVectors>([&](auto j) CSIMAGE_LAMBDA {
          const Floats difference = load<Floats>(row + i + j * kFloats) - reference[i];
          sums[j] += difference * difference;
        });
      }
    }
  }
  unrolled<kVectors>([&](auto j)
                         CSIMAGE_LAMBDA { put(out + j * kFloats, lesser(sums[j], Floats(kFar))); });
}

// A distance that at least kGroupSize candidates stay within, and not many more.
float distance_limit(const float* distances, size_t count) {
  std::uint32_t low = 0, high = std::bit_cast<std::uint32_t>(kFar);  // floats sort as integers
  while (low < high) {
    const std::uint32_t middle = low + (high - low) / 2;
    const Floats limit(std::bit_cast<float>(middle));
    Floats within(0);
    for (size_t i = 0; i < count; i += kFloats) {
      within += xsimd::select(load<Floats>(distances + i) > limit, Floats(0), Floats(1));
    }
    const double found = total(within);
    if (found < kGroupSize) {
      low = middle + 1;
    } else {
      high = middle;
      if (found < 1.25 * kGroupSize) break;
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
  const Floats limit(distance_limit(distances, rows * kSearchSide));
  for (size_t i = 0; i < rows * kSearchSide; i += kFloats) {
    for (auto found = (!(load<Floats>(distances + i) > limit)).mask(); found; found &= found - 1) {
      const size_t at = i + std::countr_zero(found);
      const std::uint64_t distance = std::bit_cast<std::uint32_t>(distances[at]);
      near[count++] = {distance << 32 |
                       (corner + at / kSearchSide * groups.width + at % kSearchSide)};
    }
  }
  std::nth_element(near, near + kGroupSize - 2, near + count);
  members[0] = int32_t(reference);
  for (size_t k = 1; k < kGroupSize; ++k) members[k] = int32_t(near[k - 1].key & 0xffffffff);
}

}  // namespace

void install_matching(KernelTable& table) { table.prior.match = match; }

}  // namespace csimage::CSIMAGE_ISA
