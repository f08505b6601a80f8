// Chosen rows of the Sylvester matrix, on pixels in any order.
#pragma once

#include <bit>
#include <vector>

#include "kernels/transforms.hpp"
#include "operators/operator.hpp"

namespace csimage {

// Where the pixels sit among the matrix's columns. Empty lists mean pixel i at column i.
// Both directions are gathers, which are several times quicker than scattering.
struct Placement {
  Indices pixels;   // the pixel at each column, or −1
  Indices runs;     // where each whole run of kRunLength pixels starts, in a cache-friendly order
  Indices columns;  // the column of each pixel of those runs, and then of the pixels left over
};

// Rows of the matrix of order `length`, with entries ±1/√pixels, in ascending order. `chosen` has
// a bit for each row; the second half of them starts on a word of its own.
//
// The stage between the two halves is applied to the chosen rows only. That saves the one pass in
// which two cores would trade all their data.
template <class T>
class Hadamard final : public Operator<T> {
 public:
  Hadamard(size_t pixels, size_t length, Placement placement, size_t rows,
           std::span<const Word> chosen)
      : Operator<T>(rows, pixels),
        placement_(placement),
        chosen_(chosen),
        half_(length / 2),
        piece_(std::min(half_, kShortestWalshPiece)),
        scale_(T(1 / std::sqrt(double(pixels)))),
        work_(length) {
    const size_t words = divide_up(piece_, kWordBits);
    for (size_t i = 0, count = 0; half_ > 0 && i < chosen.size(); ++i) {
      if (i % words == 0) rows_before_.push_back(count);
      count += std::popcount(chosen[i]);
    }
  }

  void forward(const T* x, T* y) override {
    if (half_ == 0) return void(*y = *x);
    const auto place_pixels = [&](size_t begin, size_t end, T* room) -> const T* {
      if (placement_.pixels.empty()) return x + begin;
      kernels<T>().choice.gather(room, x, placement_.pixels.data() + begin, end - begin);
      return room;
    };
    Transforms<T>::walsh_pieces(place_pixels, work_, 2, half_, scale_);
    parallel_for(half_ / piece_, piece_, [&](size_t piece) {
      const size_t i = piece * piece_;
      kernels<T>().choice.pack_butterflies(rows_from(y, i), rows_from(y, half_ + i), work_ + i,
                                           work_ + half_ + i, piece_);
    });
  }

  void adjoint(const T* y, T* x) override {
    if (half_ == 0) return void(*x = *y);
    const auto place_rows = [&](size_t begin, size_t end, T* room) -> const T* {
      const size_t i = begin % half_;
      kernels<T>().choice.unpack_sum(room, rows_from(y, i), begin < half_ ? 1 : -1,
                                     rows_from(y, half_ + i), end - begin);
      return room;
    };
    const bool in_place = placement_.pixels.empty();
    Transforms<T>::walsh_pieces(place_rows, in_place ? x : work_.data(), 2, half_, scale_);
    if (!in_place) fetch_pixels(x);
  }

 private:
  // The measurements from `row` on, which must start a piece.
  template <class Value>
  Packed<Value> rows_from(Value* y, size_t row) const {
    const size_t piece = row / piece_;
    return {y + rows_before_[piece], chosen_.data() + piece * divide_up(piece_, kWordBits)};
  }

  void fetch_pixels(T* x) const {
    const Indices runs = placement_.runs, columns = placement_.columns;
    const size_t whole = runs.size() * kRunLength;
    parallel_runs(runs.size(), 2 * kRunLength, [&](size_t begin, size_t end) {
      kernels<T>().choice.gather_runs(x, runs.data() + begin, work_,
                                      columns.data() + begin * kRunLength, end - begin);
    });
    Vectors<T>::gather(x + whole, work_, columns.subspan(whole));
  }

  Placement placement_;
  std::span<const Word> chosen_;
  size_t half_, piece_;
  T scale_;
  Buffer<T> work_;
  std::vector<size_t> rows_before_;  // for each piece
};

}  // namespace csimage
