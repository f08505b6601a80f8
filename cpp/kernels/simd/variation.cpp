// The stencils of total variation: forward differences, zero across the far edges.
#include "kernels/simd/simd.hpp"

namespace csimage::CSIMAGE_ISA {
namespace {

template <class T, size_t Axes, bool OnePlane>
void ascend_rows(const VariationState<T> s, size_t first_row, size_t end_row) {
  const Grid grid = s.grid;
  const size_t size = grid.size(), end = OnePlane ? 1 : s.planes * size;
  for (size_t row = first_row; row < end_row; ++row) {
    // On a far edge a pixel is its own neighbour.
    const size_t neighbour[] = {1, (row + 1) % grid.height ? grid.width : 0,
                                row / grid.height + 1 < grid.depth ? grid.height * grid.width : 0};
    for_each<T>(grid.width, [&]<class V>(V, size_t column) CSIMAGE_LAMBDA {
      const size_t pixel = row * grid.width + column;
      const V steps[] = {s.dual_step * load<V>(s.inner + column), V(s.dual_step), V(s.dual_step)};
      const auto ahead = [&](size_t i) CSIMAGE_LAMBDA {
        return T(2) * load<V>(s.next + i) - load<V>(s.x + i);
      };
      V moved[Axes];
      const auto move = [&](size_t i) CSIMAGE_LAMBDA {
        unrolled<Axes>([&](auto a) CSIMAGE_LAMBDA {
          moved[a] = load<V>(s.dual[a] + i) + steps[a] * (ahead(i + neighbour[a]) - ahead(i));
        });
      };
      V energy(0);
      for (size_t plane = 0; plane < end; plane += size) {
        move(plane + pixel);
        unrolled<Axes>([&](auto a) CSIMAGE_LAMBDA { energy += moved[a] * moved[a]; });
      }
      const V gain = s.relaxation * inverse_root(greater(energy, V(1)));
      for (size_t plane = 0; plane < end; plane += size) {
        if constexpr (!OnePlane) move(plane + pixel);
        unrolled<Axes>([&](auto a) CSIMAGE_LAMBDA {
          T* dual = s.dual[a] + plane + pixel;
          put(dual, (1 - s.relaxation) * load<V>(dual) + gain * moved[a]);
        });
      }
    });
  }
}

template <class T>
void ascend(const VariationState<T>& state, size_t first_row, size_t end_row) {
  if (state.dual[2]) return ascend_rows<T, 3, false>(state, first_row, end_row);
  if (state.planes > 1) return ascend_rows<T, 2, false>(state, first_row, end_row);
  ascend_rows<T, 2, true>(state, first_row, end_row);
}

// The fields are zero on the far edges and before their start, so no edge needs a case of its own.
template <class T>
double descend(const VariationState<T>& state, size_t begin, size_t end) {
  const VariationState<T> s = state;
  const size_t row = s.grid.width, slice = row * s.grid.height;
  return sum_each<T>(end - begin, [&]<class V>(V, size_t offset) CSIMAGE_LAMBDA {
    const size_t i = begin + offset;
    const auto difference = [&](const T* field, size_t back) CSIMAGE_LAMBDA {
      return load<V>(field + i) - load<V>(field + i - back);
    };
    V divergence = difference(s.dual[0], 1) + difference(s.dual[1], row);
    if (s.dual[2]) divergence += difference(s.dual[2], slice);
    const V change = load<V>(s.next + i) - load<V>(s.x + i);
    const V relaxed = load<V>(s.x + i) + s.relaxation * change;
    put(s.x + i, relaxed);
    put(s.next + i, relaxed + s.primal_step * divergence);
    return change * change;
  });
}

}  // namespace

void install_variation(KernelTable& table) {
  table.single_precision.variation = {ascend<float>, descend<float>};
  table.double_precision.variation = {ascend<double>, descend<double>};
}

}  // namespace csimage::CSIMAGE_ISA
