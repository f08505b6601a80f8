// Operators on the real fast transforms.
#pragma once

#include <numeric>

#include "kernels/transforms.hpp"
#include "kernels/wavelet.hpp"
#include "operators/operator.hpp"

namespace csimage {

// Ascending `rows` of the Sylvester matrix of order `length`, with entries ±1/√pixels. `slots`
// gives the pixel at each of its columns, or −1; empty means pixel i at column i.
//
// The stage between the two halves is applied to the chosen rows only. That saves the one pass in
// which two cores would trade all their data.
template <class T>
class Hadamard final : public Operator<T> {
 public:
  Hadamard(size_t pixels, size_t length, Indices slots, Indices rows)
      : Operator<T>(rows.size(), pixels),
        slots_(slots),
        rows_(rows),
        half_(length / 2),
        scale_(T(1 / std::sqrt(double(pixels)))),
        work_(length) {}

  void forward(const T* x, T* y) override {
    if (half_ == 0) return void(*y = *x);
    const auto place_pixels = [&](size_t begin, size_t end, T* room) -> const T* {
      if (slots_.empty()) return x + begin;
      kernels<T>().vector.gather(room, x, slots_.data() + begin, end - begin);
      return room;
    };
    Transforms<T>::walsh(place_pixels, work_, 2, half_, scale_);
    const T *low = work_, *high = work_ + half_;
    parallel_runs(half_, 1, [&](size_t begin, size_t end) {
      for_rows(0, begin, end, [=](size_t k, size_t i) { y[k] = low[i] + high[i]; });
      for_rows(half_, begin, end, [=](size_t k, size_t i) { y[k] = low[i] - high[i]; });
    });
  }

  void adjoint(const T* y, T* x) override {
    if (half_ == 0) return void(*x = *y);
    const auto place_rows = [&](size_t begin, size_t end, T* room) -> const T* {
      const size_t first = begin % half_, last = first + end - begin;
      const T sign = begin < half_ ? 1 : -1;
      std::memset(room, 0, (end - begin) * sizeof(T));
      for_rows(0, first, last, [=](size_t k, size_t i) { room[i - first] = y[k]; });
      for_rows(half_, first, last, [=](size_t k, size_t i) { room[i - first] += sign * y[k]; });
      return room;
    };
    T* full = slots_.empty() ? x : work_.data();
    Transforms<T>::walsh(place_rows, full, 2, half_, scale_);
    Vectors<T>::scatter(x, slots_, full);
  }

 private:
  // Calls body(k, i) for each measurement k whose row is offset + i, with i from begin to end.
  template <class Body>
  void for_rows(size_t offset, size_t begin, size_t end, Body body) const {
    const int32_t* rows = rows_.data();
    const auto before = [&](size_t i) {
      return size_t(std::lower_bound(rows, rows + rows_.size(), int32_t(offset + i)) - rows);
    };
    for (size_t k = before(begin), last = before(end); k < last; ++k) body(k, rows[k] - offset);
  }

  Indices slots_, rows_;
  size_t half_;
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
