// Moving the elements that indices, bits or a threshold choose. Only AVX-512 has instructions that
// beat plain loops at this, and xsimd lacks their masked forms.
#include <bit>

#include "kernels/simd/simd.hpp"

namespace csimage::CSIMAGE_ISA {
namespace {

#ifdef __AVX512F__
CSIMAGE_INLINE __m512i load_indices(const int32_t* indices, unsigned lanes) {
  return _mm512_maskz_loadu_epi32(__mmask16(lanes), indices);
}

template <class T>
constexpr unsigned kAllLanes = (1u << kLanes<T>)-1;

// A negative index gives zero.
template <class T>
CSIMAGE_INLINE Vector<T> gather_vector(const T* x, const int32_t* indices) {
  const __m512i at = load_indices(indices, kAllLanes<T>);
  const __mmask16 inside = _mm512_cmpge_epi32_mask(at, _mm512_setzero_si512());
  if constexpr (sizeof(T) == 4) {
    return _mm512_mask_i32gather_ps(Vector<T>(0), inside, at, x, 4);
  } else {
    return _mm512_mask_i32gather_pd(Vector<T>(0), inside, _mm512_castsi512_si256(at), x, 8);
  }
}

// Reads as many values as `lanes` has bits, into those lanes, and moves `source` past them.
template <class T>
CSIMAGE_INLINE Vector<T> take(const T*& source, unsigned lanes) {
  const T* first = std::exchange(source, source + std::popcount(lanes));
  if constexpr (sizeof(T) == 4) {
    return _mm512_maskz_expandloadu_ps(lanes, first);
  } else {
    return _mm512_maskz_expandloadu_pd(lanes, first);
  }
}

// The reverse. It packs in a register first, since packing into memory is very slow on AMD.
template <class T>
CSIMAGE_INLINE void append(T*& target, Vector<T> values, unsigned lanes) {
  const int count = std::popcount(lanes);
  if constexpr (sizeof(T) == 4) {
    _mm512_mask_storeu_ps(target, (1u << count) - 1, _mm512_maskz_compress_ps(lanes, values));
  } else {
    _mm512_mask_storeu_pd(target, (1u << count) - 1, _mm512_maskz_compress_pd(lanes, values));
  }
  target += count;
}

// The bits of the vector that starts at element i.
template <class T>
CSIMAGE_INLINE unsigned lanes_at(const Word* bits, size_t i) {
  std::conditional_t<sizeof(T) == 4, std::uint16_t, std::uint8_t> lanes;
  std::memcpy(&lanes, reinterpret_cast<const char*>(bits) + i / 8, sizeof(lanes));
  return lanes;
}
#endif

// Calls body(i) for each set bit below n.
template <class Body>
CSIMAGE_INLINE void for_bits(const Word* bits, size_t n, Body body) {
  for (size_t i = 0; i < n; i += kWordBits) {
    for (Word left = *bits++; left; left &= left - 1) body(i + std::countr_zero(left));
  }
}

template <class T>
void gather(T* out, const T* x, const int32_t* indices, size_t n) {
  size_t i = 0;
#ifdef __AVX512F__
  for (; i + kLanes<T> <= n; i += kLanes<T>) put(out + i, gather_vector(x, indices + i));
#endif
  const T zero = 0;
  for (; i < n; ++i) {
    const T* const choices[] = {x + greater(indices[i], 0), &zero};  // no branch to mispredict
    out[i] = *choices[indices[i] < 0];
  }
}

template <class T>
void gather_runs(T* out, const int32_t* starts, const T* x, const int32_t* indices, size_t runs) {
  for (size_t run = 0; run < runs; ++run, indices += kRunLength) {
    T* target = out + starts[run];
#ifdef __AVX512F__
    for (size_t i = 0; i < kRunLength; i += kLanes<T>)
      put(target + i, gather_vector(x, indices + i));
#else
    unrolled<kRunLength>([&](auto i) CSIMAGE_LAMBDA { target[i] = x[indices[i]]; });
#endif
  }
}

template <class T>
void scatter(T* out, const int32_t* indices, const T* x, size_t n) {
  T discarded;
  for (size_t i = 0; i < n; ++i) {
    T* const choices[] = {out + greater(indices[i], 0), &discarded};
    *choices[indices[i] < 0] = x[i];
  }
}

template <class T>
void pack_butterflies(Packed<T> sums, Packed<T> differences, const T* a, const T* b, size_t n) {
#ifdef __AVX512F__
  if (n >= kLanes<T>) {
    for (size_t i = 0; i < n; i += kLanes<T>) {
      const auto first = load<Vector<T>>(a + i), second = load<Vector<T>>(b + i);
      append(sums.values, first + second, lanes_at<T>(sums.bits, i));
      append(differences.values, first - second, lanes_at<T>(differences.bits, i));
    }
    return;
  }
#endif
  for_bits(sums.bits, n, [&](size_t i) { *sums.values++ = a[i] + b[i]; });
  for_bits(differences.bits, n, [&](size_t i) { *differences.values++ = a[i] - b[i]; });
}

template <class T>
void unpack_sum(T* out, Packed<const T> a, T sign, Packed<const T> b, size_t n) {
#ifdef __AVX512F__
  if (n >= kLanes<T>) {
    for (size_t i = 0; i < n; i += kLanes<T>) {
      const Vector<T> first = take(a.values, lanes_at<T>(a.bits, i));
      put(out + i, first + sign * take(b.values, lanes_at<T>(b.bits, i)));
    }
    return;
  }
#endif
  std::memset(out, 0, n * sizeof(T));
  for_bits(a.bits, n, [&](size_t i) { out[i] = *a.values++; });
  for_bits(b.bits, n, [&](size_t i) { out[i] += sign * *b.values++; });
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
      auto found = unsigned((!(values < V(floor))).mask());
#ifdef __AVX512F__
      const __m512i here =
          _mm512_add_epi32(_mm512_set1_epi32(int32_t(i)),
                           _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
      _mm512_mask_storeu_epi32(positions + count, kAllLanes<T>,
                               _mm512_maskz_compress_epi32(found, here));
      T* next = energies + count;
      append(next, values, found);
      count = next - energies;
#else
      T lanes[kLanes<T>];
      put(lanes, values);
      for (; found; found &= found - 1) {
        const int lane = std::countr_zero(found);
        positions[count] = int32_t(i + lane), energies[count++] = lanes[lane];
      }
#endif
    }
  });
  return count;
}

template <class T>
constexpr ChoiceKernels<T> kChoiceKernels = {gather<T>,           gather_runs<T>, scatter<T>,
                                             pack_butterflies<T>, unpack_sum<T>,  collect<T>};

}  // namespace

void install_choosing(KernelTable& table) {
  table.single_precision.choice = kChoiceKernels<float>;
  table.double_precision.choice = kChoiceKernels<double>;
}

}  // namespace csimage::CSIMAGE_ISA
