// Element-by-element steps.
#include <bit>

#include "kernels/simd/simd.hpp"

namespace csimage::CSIMAGE_ISA {
namespace {

template <class T>
double dot(const T* x, const T* y, size_t n) {
  return sum_each<T>(
      n, [&]<class V>(V, size_t i) CSIMAGE_LAMBDA { return load<V>(x + i) * load<V>(y + i); });
}

template <class T>
double combine2(T* out, T a, const T* x, T b, const T* y, size_t n) {
  return sum_each<T>(n, [=]<class V>(V, size_t i) CSIMAGE_LAMBDA {
    const V value = a * load<V>(x + i) + b * load<V>(y + i);
    put(out + i, value);
    return value * value;
  });
}

template <class T>
double combine3(T* out, T a, const T* x, T b, const T* y, T c, const T* z, size_t n) {
  return sum_each<T>(n, [=]<class V>(V, size_t i) CSIMAGE_LAMBDA {
    const V value = a * load<V>(x + i) + b * load<V>(y + i) + c * load<V>(z + i);
    put(out + i, value);
    return value * value;
  });
}

template <class T>
void multiply(T* out, const T* x, const T* y, size_t n) {
  for_each<T>(n, [=]<class V>(V, size_t i)
                     CSIMAGE_LAMBDA { put(out + i, load<V>(x + i) * load<V>(y + i)); });
}

template <class T>
void multiply_complex(Complex<T> out, Complex<const T> x, Complex<const T> y, size_t n,
                      bool conjugate, bool add) {
  const T sign = conjugate ? -1 : 1;
  for_each<T>(n, [=]<class V>(V, size_t i) CSIMAGE_LAMBDA {
    const V a = load<V>(x.real + i), b = sign * load<V>(x.imag + i);
    const V c = load<V>(y.real + i), d = load<V>(y.imag + i);
    put(out.real + i, a * c - b * d + (add ? load<V>(out.real + i) : V(0)));
    put(out.imag + i, a * d + b * c + (add ? load<V>(out.imag + i) : V(0)));
  });
}

template <class T>
void clamp(T* x, T low, T high, size_t n) {
  for_each<T>(n, [=]<class V>(V, size_t i) CSIMAGE_LAMBDA {
    put(x + i, lesser(greater(load<V>(x + i), V(low)), V(high)));
  });
}

template <class V, class T>
CSIMAGE_INLINE V energy(const T* x, Planes planes) {
  V sum = load<V>(x) * load<V>(x);
  for (size_t p = 1; p < planes.count; ++p) {
    const V value = load<V>(x + p * planes.size);
    sum += value * value;
  }
  return sum;
}

template <class T>
void shrink(T* x, Planes planes, T threshold, size_t n) {
  if (planes.count == 1) {
    return for_each<T>(n, [=]<class V>(V, size_t i) CSIMAGE_LAMBDA {
      const V value = load<V>(x + i);
      put(x + i, value - lesser(greater(value, V(-threshold)), V(threshold)));
    });
  }
  for_each<T>(n, [=]<class V>(V, size_t i) CSIMAGE_LAMBDA {
    const V inverse_norm = inverse_root(greater(energy<V>(x + i, planes), V(T(1e-36))));
    const V gain = greater(V(0), T(1) - threshold * inverse_norm);
    for (T* value = x + i; value < x + planes.total(); value += planes.size) {
      put(value, gain * load<V>(value));
    }
  });
}

template <class T>
void gather(T* out, const T* x, const int32_t* indices, size_t n) {
  size_t i = 0;
#ifdef __AVX512F__  // xsimd has no masked gather
  if constexpr (sizeof(T) == 4) {
    for (; i + 16 <= n; i += 16) {
      const __m512i at = _mm512_loadu_si512(indices + i);
      const __mmask16 inside = _mm512_cmpge_epi32_mask(at, _mm512_setzero_si512());
      _mm512_storeu_ps(out + i, _mm512_mask_i32gather_ps(_mm512_setzero_ps(), inside, at, x, 4));
    }
  }
#endif
  const T zero = 0;
  for (; i < n; ++i) {
    const T* const choices[] = {x + greater(indices[i], 0), &zero};  // no branch to mispredict
    out[i] = *choices[indices[i] < 0];
  }
}

template <class T>
void scatter(T* out, const int32_t* indices, const T* x, size_t n) {
  size_t i = 0;
#ifdef __AVX512F__
  if constexpr (sizeof(T) == 4) {
    for (; i + 16 <= n; i += 16) {
      const __m512i at = _mm512_loadu_si512(indices + i);
      const __mmask16 inside = _mm512_cmpge_epi32_mask(at, _mm512_setzero_si512());
      _mm512_mask_i32scatter_ps(out, inside, at, _mm512_loadu_ps(x + i), 4);
    }
  }
#endif
  T discarded;
  for (; i < n; ++i) {
    T* const choices[] = {out + greater(indices[i], 0), &discarded};
    *choices[indices[i] < 0] = x[i];
  }
}

template <class T>
size_t collect(const T* x, Planes planes, size_t begin, size_t end, T floor, int32_t* positions,
               T* energies) {
  size_t count = 0;
  for_each<T>(end - begin, [&]<class V>(V, size_t offset) CSIMAGE_LAMBDA {
    const size_t i = begin + offset;
    const V values = energy<V>(x + i, planes);
    if constexpr (std::is_arithmetic_v<V>) {
      positions[count] = int32_t(i), energies[count] = values;
      count += !(values < floor);
    } else {
      T lanes[kLanes<T>];
      put(lanes, values);
      for (auto found = (!(values < V(floor))).mask(); found; found &= found - 1) {
        const int lane = std::countr_zero(found);
        positions[count] = int32_t(i + lane), energies[count++] = lanes[lane];
      }
    }
  });
  return count;
}

template <class T>
constexpr VectorKernels<T> kVectorKernels = {
    dot<T>,   combine2<T>, combine3<T>, multiply<T>, multiply_complex<T>,
    clamp<T>, shrink<T>,   gather<T>,   scatter<T>,  collect<T>};

}  // namespace

void install_vector(KernelTable& table) {
  table.single_precision.vector = kVectorKernels<float>;
  table.double_precision.vector = kVectorKernels<double>;
}

}  // namespace csimage::CSIMAGE_ISA
