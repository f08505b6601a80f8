#include "kernels/wavelet.hpp"

#include <stdexcept>

#include "kernels/vectors.hpp"

namespace csimage {
namespace {

size_t low_length(size_t n) { return (n + 1) / 2; }
size_t aligned(size_t n) { return divide_up(n, 16) * 16; }

// i − back, on a circle of n. Filters can be longer than the signal.
size_t wrap(size_t i, size_t back, size_t n) {
  for (; i < back; i += n) continue;
  for (i -= back; i >= n; i -= n) continue;
  return i;
}

// Fills `before` and `after` elements around a period of n.
template <class T>
void extend(T* period, size_t n, size_t before, size_t after) {
  for (size_t i = 1; i <= before; ++i) *(period - i) = *(period + n - i);
  for (size_t i = 0; i < after; ++i) period[n + i] = period[i];
}

}  // namespace

template <class T>
WaveletTransform<T>::WaveletTransform(Grid grid, size_t levels, std::span<const T> filters)
    : taps_(filters.size() / 2),
      lead_(taps_ / 2 - 1),
      analysis_(filters.begin(), filters.end()),
      grids_{grid} {
  if (taps_ < 2 || taps_ % 2 || taps_ > kMaxTaps) throw std::invalid_argument("bad filter length");
  for (size_t parity = 0; parity < 2; ++parity) {
    for (size_t k = parity; k < 2 * taps_; k += 2) synthesis_.push_back(filters[k]);
  }
  for (size_t level = 0; level < levels; ++level) {
    const Grid last = grids_.back();
    grids_.push_back({low_length(last.depth), low_length(last.height), low_length(last.width)});
    if (level < 2) lows_[level] = Buffer<T>(grids_.back().size());
  }
  if (grid.depth > 1) slices_ = Buffer<T>(grid.size());
}

template <class T>
template <class Value>
auto WaveletTransform<T>::bands(Value* coefficients, size_t level, size_t slice) const
    -> Bands<Value> {
  const Grid full = grids_[0], low = grids_[level + 1];
  Value* pyramid = coefficients + slice * full.height * full.width;
  if (level + 2 == grids_.size() || slice >= low.depth) return {pyramid, pyramid, full.width};
  return {pyramid, lows_[level % 2] + slice * low.height * low.width, low.width};
}

// Filters along an axis whose elements are whole lines, given by line(i).
template <class T>
template <class Line>
void WaveletTransform<T>::analyse_across(Line line, size_t length, size_t pair, T* low, T* high,
                                         size_t n) const {
  const size_t period = length / 2 * 2;
  if (2 * pair == period) return void(std::copy_n(line(period), n, low));
  const T* inputs[kMaxTaps];
  for (size_t k = 0, i = wrap(2 * pair, lead_, period); k < taps_; ++k) {
    inputs[k] = line(i);
    if (++i == period) i = 0;
  }
  kernels<T>().transform.filter_pair(inputs, analysis_.data(), taps_, low, high, n);
}

// Its adjoint, for the two lines that `target_line` names.
template <class T>
template <class Line>
void WaveletTransform<T>::synthesise_across(Line line, size_t length, size_t pair, T* even, T* odd,
                                            size_t n) const {
  const size_t pairs = length / 2;
  if (pair == pairs) return void(std::copy_n(line(pairs), n, even));
  const T* inputs[kMaxTaps];
  for (size_t k = 0, i = pair; k < taps_ / 2; ++k, i = (i ? i : pairs) - 1) {
    inputs[k] = line(i);
    inputs[taps_ / 2 + k] = line(low_length(length) + i);
  }
  kernels<T>().transform.filter_pair(inputs, synthesis_.data(), taps_, even, odd, n);
}

template <class T>
size_t WaveletTransform<T>::target_line(size_t length, size_t pair, size_t parity) const {
  return pair == length / 2 ? length - 1 : wrap(2 * pair + parity, lead_, length / 2 * 2);
}

// `line` has a filter's length of room on both sides, and a whole line more behind that.
template <class T>
void WaveletTransform<T>::analyse_line(T* line, size_t n, T* low, T* high) const {
  const size_t pairs = n / 2;
  if (n % 2) low[pairs] = line[n - 1];
  if (pairs == 0) return;
  T *even = line + aligned(n + taps_), *odd = even + aligned(pairs + taps_);
  extend(line, 2 * pairs, lead_, lead_);
  kernels<T>().transform.deinterleave(line - lead_, even, odd, pairs + lead_);
  const T* inputs[kMaxTaps];
  for (size_t k = 0; k < taps_; k += 2) inputs[k] = even + k / 2, inputs[k + 1] = odd + k / 2;
  kernels<T>().transform.filter_pair(inputs, analysis_.data(), taps_, low, high, pairs);
}

// Both bands have a filter's length of room on both sides, and `high` a whole line more.
template <class T>
void WaveletTransform<T>::synthesise_line(T* low, T* high, size_t n, T* line) const {
  const size_t pairs = n / 2, ahead = lead_ / 2;
  if (n % 2) line[n - 1] = low[pairs];
  if (pairs == 0) return;
  T *even = high + aligned(pairs + taps_), *odd = even + aligned(pairs + 1);
  extend(low, pairs, lead_ - ahead, ahead);
  extend(high, pairs, lead_ - ahead, ahead);
  const T* inputs[kMaxTaps];
  for (size_t k = 0; k < taps_ / 2; ++k) {
    inputs[k] = low + ahead - k, inputs[taps_ / 2 + k] = high + ahead - k;
  }
  kernels<T>().transform.filter_pair(inputs, synthesis_.data(), taps_, even, odd, pairs);
  if (lead_ % 2 == 0) return kernels<T>().transform.interleave(even, odd, line, pairs);
  even[pairs] = even[0];
  kernels<T>().transform.interleave(odd, even + 1, line, pairs);
}

// Two rows of a slice go through both of its axes while they are in the cache.
template <class T>
void WaveletTransform<T>::analyse_rows(const T* in, Grid grid, size_t pair, Bands<T> out) const {
  const size_t n = grid.width, left = low_length(n), stride = grids_[0].width;
  const size_t room = aligned(taps_), span = 2 * aligned(n) + 4 * room + 48;
  T *low = thread_scratch<T>(2 * span) + room, *high = low + span;
  analyse_across([=](size_t y) { return in + y * n; }, grid.height, pair, low, high, n);
  analyse_line(low, n, out.low + pair * out.low_stride, out.pyramid + pair * stride + left);
  if (pair == grid.height / 2) return;
  T* row = out.pyramid + (low_length(grid.height) + pair) * stride;
  analyse_line(high, n, row, row + left);
}

template <class T>
void WaveletTransform<T>::synthesise_rows(Bands<const T> in, Grid grid, size_t pair, T* out) const {
  const size_t n = grid.width, left = low_length(n), stride = grids_[0].width;
  const size_t room = aligned(taps_), gap = aligned(left) + 2 * room, span = 4 * gap + 48;
  T *even = thread_scratch<T>(2 * span) + room, *odd = even + span;
  const auto low_half = [&](size_t y) {
    return y < low_length(grid.height) ? in.low + y * in.low_stride : in.pyramid + y * stride;
  };
  const auto high_half = [&](size_t y) { return in.pyramid + y * stride + left; };
  synthesise_across(low_half, grid.height, pair, even, odd, left);
  synthesise_across(high_half, grid.height, pair, even + gap, odd + gap, n - left);
  synthesise_line(even, even + gap, n, out + target_line(grid.height, pair, 0) * n);
  if (pair == grid.height / 2) return;
  synthesise_line(odd, odd + gap, n, out + target_line(grid.height, pair, 1) * n);
}

template <class T>
void WaveletTransform<T>::analyse(const T* image, T* coefficients) {
  if (grids_.size() == 1) return Vectors<T>::copy(coefficients, image, grids_[0].size());
  for (size_t level = 0; level + 1 < grids_.size(); ++level) {
    const Grid grid = grids_[level], low = grids_[level + 1];
    const size_t area = grid.height * grid.width;
    const T* in = level ? lows_[(level - 1) % 2].data() : image;
    if (grid.depth > 1) {
      parallel_for(low.depth, taps_ * area, [&](size_t pair) {
        analyse_across([=](size_t z) { return in + z * area; }, grid.depth, pair,
                       slices_ + pair * area, slices_ + (low.depth + pair) * area, area);
      });
      in = slices_;
    }
    parallel_for(grid.depth * low.height, taps_ * grid.width, [&](size_t i) {
      const size_t slice = grid.depth > 1 ? i / low.height : 0;
      analyse_rows(in + slice * area, grid, i - slice * low.height,
                   bands(coefficients, level, slice));
    });
  }
}

template <class T>
void WaveletTransform<T>::synthesise(const T* coefficients, T* image) {
  if (grids_.size() == 1) return Vectors<T>::copy(image, coefficients, grids_[0].size());
  for (size_t level = grids_.size() - 1; level-- > 0;) {
    const Grid grid = grids_[level], low = grids_[level + 1];
    const size_t area = grid.height * grid.width;
    T* out = level ? lows_[(level - 1) % 2].data() : image;
    parallel_for(grid.depth * low.height, taps_ * grid.width, [&](size_t i) {
      const size_t slice = grid.depth > 1 ? i / low.height : 0;
      synthesise_rows(bands(coefficients, level, slice), grid, i - slice * low.height,
                      grid.depth > 1 ? slices_ + slice * area : out);
    });
    if (grid.depth == 1) continue;
    parallel_for(low.depth, taps_ * area, [&](size_t pair) {
      synthesise_across([&](size_t z) { return slices_ + z * area; }, grid.depth, pair,
                        out + target_line(grid.depth, pair, 0) * area,
                        out + target_line(grid.depth, pair, 1) * area, area);
    });
  }
}

template class WaveletTransform<float>;
template class WaveletTransform<double>;

}  // namespace csimage
