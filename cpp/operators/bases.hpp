// The cosine and wavelet transforms as operators.
#pragma once

#include <numeric>

#include "kernels/transforms.hpp"
#include "kernels/wavelet.hpp"
#include "operators/operator.hpp"

namespace csimage {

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
