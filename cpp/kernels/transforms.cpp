#include "kernels/transforms.hpp"

#include "kernels/vectors.hpp"

namespace csimage {
namespace {

constexpr size_t kFirstLevelBytes = 16 << 10, kSecondLevelBytes = 256 << 10;
constexpr size_t kFourierCost = 4;

// The lines along axes first to last, taken as one.
Lines lines_along(const Shape& shape, size_t first, size_t last) {
  Lines lines{1, 1, 1};
  for (size_t axis = 0; axis < shape.size(); ++axis) {
    (axis < first ? lines.outer : axis > last ? lines.inner : lines.length) *= shape[axis];
  }
  return lines;
}

// The butterflies between the rows of each (length, inner) slab, several stages a pass.
template <class T>
void walsh_between_rows(T* data, Lines lines) {
  const size_t size = lines.outer * lines.length * lines.inner;
  for (size_t done = 1, radix; done < lines.length; done *= radix) {
    radix = std::min(kMaxWalshRadix, lines.length / done);
    const size_t stride = done * lines.inner;
    parallel_runs(size / radix, radix, [=](size_t i, size_t end) {
      for (size_t count; i < end; i += count) {
        count = std::min(end - i, stride - i % stride);
        T* first = data + i / stride * radix * stride + i % stride;
        kernels<T>().transform.walsh_across(first, radix, stride, count);
      }
    });
  }
}

}  // namespace

size_t element_count(const Shape& shape) { return lines_along(shape, 0, shape.size()).length; }

// The stages always run in rising order, so the size of a thread's piece changes no bit.
template <class T>
void Transforms<T>::walsh(FunctionRef<const T*(size_t, size_t)> source, T* out, size_t n, T scale) {
  const size_t small = std::min(n, kFirstLevelBytes / sizeof(T));
  size_t piece = std::min(n, kSecondLevelBytes / sizeof(T));
  while (piece > small && n / piece < thread_count(n, 1)) piece /= 2;
  parallel_for(n / piece, piece, [&](size_t index) {
    const auto& kernel = kernels<T>().transform;
    for (size_t i = index * piece; i < (index + 1) * piece; i += small) {
      kernel.walsh(source(i, i + small), out + i, small, scale);
    }
    kernel.walsh_across(out + index * piece, piece / small, small, small);
  });
  walsh_between_rows(out, {1, n / piece, piece});
}

template <class T>
void Transforms<T>::walsh(const T* in, T* out, const Shape& shape, const Shape& axes, T scale) {
  const size_t size = element_count(shape);
  // Neighbouring axes merge into one, and the innermost go first.
  for (size_t end = axes.size(), begin; end > 0; end = begin, in = out, scale = 1) {
    for (begin = end - 1; begin > 0 && axes[begin - 1] + 1 == axes[begin];) --begin;
    const Lines lines = lines_along(shape, axes[begin], axes[end - 1]);
    if (lines.inner > 1) {
      if (in != out || scale != 1) Vectors<T>::sum(out, {scale, in}, size);
      walsh_between_rows(out, lines);
    } else if (lines.length * sizeof(T) < kSecondLevelBytes && lines.outer > 1) {
      parallel_for(lines.outer, lines.length, [&](size_t i) {
        const size_t first = i * lines.length;
        kernels<T>().transform.walsh(in + first, out + first, lines.length, scale);
      });
    } else {
      for (size_t first = 0; first < size; first += lines.length) {
        walsh([&](size_t i, size_t) { return in + first + i; }, out + first, lines.length, scale);
      }
    }
  }
  if (in != out) Vectors<T>::copy(out, in, size);
}

template <class T>
void Transforms<T>::cosine(const T* in, T* out, const Shape& shape, const Shape& axes,
                           bool inverse) {
  const auto& kernel = kernels<T>().transform;
  const size_t batch = 2 * kernel.lanes;
  for (size_t i = axes.size(); i-- > 0; in = out) {
    const Lines lines = lines_along(shape, axes[i], axes[i]);
    parallel_for(divide_up(lines.count(), batch), kFourierCost * batch * lines.length,
                 [&](size_t b) { kernel.cosine(in, out, lines, b * batch, inverse); });
  }
  if (in != out) Vectors<T>::copy(out, in, element_count(shape));
}

template <class T>
void Transforms<T>::fourier(Complex<T> data, const Shape& shape, bool centred, bool inverse) {
  const auto& kernel = kernels<T>().transform;
  for (size_t axis = shape.size(); axis-- > 0;) {
    const Lines lines = lines_along(shape, axis, axis);
    if (lines.length == 1) continue;
    parallel_for(
        divide_up(lines.count(), kernel.lanes), kFourierCost * kernel.lanes * lines.length,
        [&](size_t b) { kernel.fourier(data, lines, b * kernel.lanes, centred, inverse); });
  }
}

template struct Transforms<float>;
template struct Transforms<double>;

}  // namespace csimage
