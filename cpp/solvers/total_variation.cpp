// Total variation by the over-relaxed primal-dual method (Chambolle and Pock; Condat).
#include "solvers/least_squares.hpp"
#include "solvers/solvers.hpp"

namespace csimage {
namespace {

constexpr double kRelaxation = 1.8;

// The stencil steps on the dual fields, with their storage.
template <class T>
class Variation {
 public:
  Variation(const Problem<T>& problem, T* x, T* next, double primal_step, double dual_step)
      : size_(problem.n()), inner_(Buffer<T>::zeros(problem.grid.width)) {
    const Grid grid = problem.grid;
    const size_t axes = grid.depth > 1 ? 3 : 2;
    // Zeros before each field, in a count that also keeps the fields off each other's cache sets.
    const size_t lead = divide_up(axes == 3 ? grid.height * grid.width : grid.width, 64) * 64 + 64;
    fields_ = Buffer<T>(axes * (lead + size_));
    Vectors<T>::clear(fields_, fields_.size());
    std::fill_n(inner_.data(), grid.width - 1, T(1));
    state_ = {grid,         problem.planes().count, x, next, {}, inner_, T(primal_step),
              T(dual_step), T(kRelaxation)};
    for (size_t a = 0; a < axes; ++a) state_.dual[a] = fields_ + a * (lead + size_) + lead;
  }

  void ascend() {
    parallel_runs(
        state_.grid.depth * state_.grid.height, 4 * state_.planes * state_.grid.width,
        [&](size_t begin, size_t end) { kernels<T>().variation.ascend(state_, begin, end); });
  }

  double descend() {
    return parallel_sum(Blocks(size_), 2, [&](size_t begin, size_t end) {
      return kernels<T>().variation.descend(state_, begin, end);
    });
  }

 private:
  size_t size_;
  Buffer<T> inner_, fields_;
  VariationState<T> state_;
};

// The bounds are one more term of the objective, with a dual variable of their own.
template <class T>
class BoundForce {
  using V = Vectors<T>;

 public:
  BoundForce(const Problem<T>& problem, double dual_step)
      : problem_(problem),
        n_(problem.bounds.active() ? problem.n() : 0),
        step_(dual_step),
        excess_(Buffer<T>::zeros(n_)),
        moved_(n_) {}

  void ascend(const T* x, const T* next) {
    if (n_ == 0) return;
    V::sum(moved_, {1, excess_}, {2, next}, {-1, x}, n_);
    V::sum(excess_, {1 - kRelaxation, excess_}, {kRelaxation, moved_}, n_);
    problem_.confine(moved_);
    V::sum(excess_, {1, excess_}, {-kRelaxation, moved_}, n_);
  }

  void push(T* x, double primal_step) const {
    if (n_ > 0) V::sum(x, {1, x}, {-primal_step * step_, excess_}, n_);
  }

 private:
  const Problem<T>& problem_;
  size_t n_;
  double step_;
  Buffer<T> excess_, moved_;  // the dual variable is step_ · excess_
};

}  // namespace

template <class T>
Buffer<T> total_variation(const Problem<T>& problem, Loop<T>& loop, double weight, double step,
                          double contrast) {
  const size_t n = problem.n();
  const Grid grid = problem.grid;
  const double axes = std::max(1, (grid.depth > 1) + (grid.height > 1) + (grid.width > 1));
  const double dual_step = 1 / (step * (4 * axes + problem.bounds.active()));  // 1 / (τ ‖K‖²)
  const double damping = weight / step;

  Buffer<T> x = problem.first_iterate(), next(n);
  DataStep<T> data(problem);
  Variation<T> variation(problem, x, next, step, dual_step);
  BoundForce<T> bounds(problem, dual_step);
  data.apply(x, 0);
  Vectors<T>::copy(next, x, n);
  // Returns how far the iteration before it moved the pixels.
  const auto iterate = [&] {
    variation.ascend();
    bounds.ascend(x, next);
    const double moved = variation.descend();
    bounds.push(next, step);
    data.apply(next, damping);
    return std::sqrt(moved / n) / contrast;
  };

  iterate();
  while (loop.running()) {
    const double change = iterate();
    loop.record(next, data.after, change, change <= loop.tolerance);
  }
  return next;
}

template Buffer<float> total_variation(const Problem<float>&, Loop<float>&, double, double, double);
template Buffer<double> total_variation(const Problem<double>&, Loop<double>&, double, double,
                                        double);

}  // namespace csimage
