// Operators on the real fast transforms.
#pragma once

#include <numeric>

#include "kernels/transforms.hpp"
#include "kernels/wavelet.hpp"
#include "operators/operator.hpp"

namespace csimage {

// Ascending `rows` of the Sylvester matrix of order `length`, with entries ±1/√pixels. `slots`
// gives the pixel at each of its columns, or −1; empty means pixel i at column i.
template <class T>
class Hadamard final : public Operator<T> {
 public:
  Hadamard(size_t pixels, size_t length, Indices slots, Indices rows)
      : Operator<T>(rows.size(), pixels),
        slots_(slots),
        rows_(rows),
        scale_(T(1 / std::sqrt(double(pixels)))),
        work_(length) {}

  void forward(const T* x, T* y) override {
    const auto place_pixels = [&](size_t begin, size_t end) -> const T* {
      if (slots_.empty()) return x + begin;
      kernels<T>().vector.gather(work_ + begin, x, slots_.data() + begin, end - begin);
      return work_ + begin;
    };
    Transforms<T>::walsh(place_pixels, work_, work_.size(), scale_);
    Vectors<T>::gather(y, work_, rows_);
  }

  void adjoint(const T* y, T* x) override {
    T* full = slots_.empty() ? x : work_.data();
    const auto place_rows = [&](size_t begin, size_t end) -> const T* {
      const size_t first = rows_before(begin);
      std::memset(full + begin, 0, (end - begin) * sizeof(T));
      kernels<T>().vector.scatter(full, rows_.data() + first, y + first, rows_before(end) - first);
      return full + begin;
    };
    Transforms<T>::walsh(place_rows, full, work_.size(), scale_);
    Vectors<T>::scatter(x, slots_, full);
  }

 private:
  size_t rows_before(size_t row) const {
    return std::lower_bound(rows_.begin(), rows_.end(), int32_t(row)) - rows_.begin();
  }

  Indices slots_, rows_;
  T scale_;
  Buffer<T> work_;
};

template <class T>
class Cosine final : public Operator<T> {
 public:
  explicit Cosine(Shape shape)
      : Operator<T>(element_count(shape), element_count(shape)),
        shape_(shape),
        axes_(shape.size()) {
    std::iota(axes_.begin(), axes_.end(), 0);
  }
  void forward(const T* x, T* y) override { Transforms<T>::cosine(x, y, shape_, axes_, false); }
  void adjoint(const T* y, T* x) override { Transforms<T>::cosine(y, x, shape_, axes_, true); }

 private:
  Shape shape_, axes_;
};

template <class T>
class Wavelet final : public Operator<T> {
 public:
  Wavelet(Grid grid, size_t levels, std::span<const T> filters)
      : Operator<T>(grid.size(), grid.size()), transform_(grid, levels, filters) {}
  void forward(const T* x, T* y) override { transform_.synthesise(x, y); }
  void adjoint(const T* y, T* x) override { transform_.analyse(y, x); }

 private:
  WaveletTransform<T> transform_;
};

}  // namespace csimage
