// Walsh-Hadamard butterflies, as many stages a pass as the registers hold.
#include "kernels/simd/simd.hpp"

namespace csimage::CSIMAGE_ISA {
namespace {

constexpr size_t kRadix = kRegisters / 2;

template <size_t Radix, class V>
CSIMAGE_INLINE void butterflies(V* values) {
  if constexpr (Radix > 1) {
    butterflies<Radix / 2>(values);
    butterflies<Radix / 2>(values + Radix / 2);
    unrolled<Radix / 2>([&](auto i) CSIMAGE_LAMBDA {
      const V a = values[i], b = values[i + Radix / 2];
      values[i] = a + b;
      values[i + Radix / 2] = a - b;
    });
  }
}

template <size_t Distance>
struct Partner {
  static constexpr size_t get(size_t i, size_t) { return i ^ Distance; }
};

// The stages whose partners share a vector: partner + value, or partner − value.
template <class T, size_t Distance = 1>
CSIMAGE_INLINE Vector<T> lane_butterflies(Vector<T> value) {
  if constexpr (Distance == kLanes<T>) {
    return value;
  } else {
    T signs[kLanes<T>];
    unrolled<kLanes<T>>([&](auto i) CSIMAGE_LAMBDA { signs[i] = i & Distance ? -1 : 1; });
    const Vector<T> partner = shuffle<Partner<Distance>>(value, value);
    return lane_butterflies<T, 2 * Distance>(xsimd::fma(value, load<Vector<T>>(signs), partner));
  }
}

template <class T, size_t Radix = kMaxWalshRadix>
void walsh_across(const T* in, size_t in_stride, T* out, size_t out_stride, size_t radix,
                  size_t n) {
  if constexpr (Radix > 1) {
    if (radix < Radix) return walsh_across<T, Radix / 2>(in, in_stride, out, out_stride, radix, n);
  }
  const auto compute = [=]<class V>(V* values, size_t i) CSIMAGE_LAMBDA {
    unrolled<Radix>([&](auto k)
                        CSIMAGE_LAMBDA { values[k] = load_once<V>(in + i + k * in_stride); });
    butterflies<Radix>(values);
  };
  const auto write = [=]<class V>(const V* values, size_t i) CSIMAGE_LAMBDA {
    unrolled<Radix>([&](auto k) CSIMAGE_LAMBDA { put(out + i + k * out_stride, values[k]); });
  };
  const auto both = [=]<class V>(V, size_t i) CSIMAGE_LAMBDA {
    V values[Radix];
    compute(values, i);
    write(values, i);
  };
  // NumPy's arrays rarely start on a cache line, and stores across lines cost double. So the loop
  // starts at the first boundary, and two overlapping vectors, computed beforehand, do the ends.
  const size_t lead = -reinterpret_cast<std::uintptr_t>(out) % sizeof(Vector<T>) / sizeof(T);
  if (lead == 0 || n < 4 * kLanes<T>) return for_each<T>(n, both);
  Vector<T> head[Radix], tail[Radix];
  compute(head, 0);
  compute(tail, n - kLanes<T>);
  for (size_t i = lead; i + kLanes<T> <= n; i += kLanes<T>) both(Vector<T>{}, i);
  write(head, 0);
  write(tail, n - kLanes<T>);
}

// Transforms each run of `Count` vectors.
template <class T, size_t Count>
void first_pass(const T* in, T* out, size_t n, T scale) {
  using V = Vector<T>;
  for (size_t i = 0; i < n; i += Count * kLanes<T>) {
    V values[Count];
    unrolled<Count>([&](auto k) CSIMAGE_LAMBDA {
      values[k] = lane_butterflies<T>(scale * load<V>(in + i + k * kLanes<T>));
    });
    butterflies<Count>(values);
    unrolled<Count>([&](auto k) CSIMAGE_LAMBDA { put(out + i + k * kLanes<T>, values[k]); });
  }
}

// Depth first, so that each piece is finished while it is in the nearest cache.
template <class T>
void walsh(const T* in, T* out, size_t n, T scale) {
  constexpr size_t kFirstLevelCache = 16384 / sizeof(T);
  size_t done = 1;
  if (n > kFirstLevelCache) {
    done = greater(kFirstLevelCache, n / kRadix);
    for (size_t i = 0; i < n; i += done) walsh(in + i, out + i, done, scale);
  } else if (n >= kRadix * kLanes<T>) {
    done = kRadix * kLanes<T>;
    first_pass<T, kRadix>(in, out, n, scale);
  } else if (n >= kLanes<T>) {
    done = kLanes<T>;
    first_pass<T, 1>(in, out, n, scale);
  } else {
    for (size_t i = 0; i < n; ++i) out[i] = scale * in[i];
  }
  for (size_t radix; done < n; done *= radix) {
    radix = lesser(kRadix, n / done);
    for (T* x = out; x < out + n; x += radix * done) walsh_across(x, done, x, done, radix, done);
  }
}

template <class T>
void set_walsh(TransformKernels<T>& kernels) {
  kernels.lanes = kLanes<T>;
  kernels.walsh = walsh<T>;
  kernels.walsh_across = walsh_across<T>;
}

}  // namespace

void install_walsh(KernelTable& table) {
  set_walsh(table.single_precision.transform);
  set_walsh(table.double_precision.transform);
}

}  // namespace csimage::CSIMAGE_ISA
