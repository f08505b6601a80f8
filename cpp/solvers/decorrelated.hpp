#pragma once

#include "kernels/denoisers.hpp"
#include "kernels/vectors.hpp"

namespace csimage {

// Runs a single-precision denoiser on the principal components of the channels, where colour and
// spectral images are sparsest. `axes` is an orthogonal matrix with one component a row.
template <class T>
class Decorrelated final : public Denoiser<T> {
 public:
  Decorrelated(std::shared_ptr<Denoiser<float>> base, size_t size, size_t channels,
               std::vector<double> axes)
      : base_(base), channels_(channels), length_(size / channels), axes_(std::move(axes)) {
    if (sizeof(T) != sizeof(float) || channels > 1)
      noisy_ = Buffer<float>(size), clean_ = Buffer<float>(size);
  }

  void denoise(const T* in, T* out, double level) override {
    if constexpr (sizeof(T) == sizeof(float)) {
      if (channels_ == 1) return base_->denoise(in, out, level);
    }
    rotate(in, noisy_.data(), channels_, 1);
    base_->denoise(noisy_, clean_, level);
    rotate(clean_.data(), out, 1, channels_);
  }

 private:
  template <class In, class Out>
  void rotate(const In* in, Out* out, size_t row_step, size_t column_step) const {
    parallel_blocks(length_, channels_ * channels_, [&](size_t begin, size_t end) {
      for (size_t row = 0; row < channels_; ++row) {
        Out* target = out + row * length_;
        std::fill(target + begin, target + end, Out(0));
        for (size_t column = 0; column < channels_; ++column) {
          const In factor = In(axes_[row * row_step + column * column_step]);
          const In* source = in + column * length_;
          for (size_t i = begin; i < end; ++i) target[i] += Out(factor * source[i]);
        }
      }
    });
  }

  std::shared_ptr<Denoiser<float>> base_;
  size_t channels_, length_;
  std::vector<double> axes_;
  Buffer<float> noisy_, clean_;
};

}  // namespace csimage
