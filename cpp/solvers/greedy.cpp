// IHT, HTP and CoSaMP. A step is taken only if it lowers the residual, so none can diverge.
#include <iterator>

#include "kernels/selection.hpp"
#include "solvers/least_squares.hpp"
#include "solvers/solvers.hpp"
#include "solvers/sparse.hpp"

namespace csimage {
namespace {

// The current iterate x, a proposal for the next one, and the steps that make proposals.
template <class T>
class Pursuit {
  using V = Vectors<T>;

 public:
  Pursuit(const Problem<T>& problem, size_t sparsity, size_t widest_support)
      : problem_(problem),
        sparsity_(sparsity),
        x_(problem.planes(), widest_support),
        proposal_(problem.planes(), widest_support),
        residual_(problem.m()),
        proposed_residual_(problem.m()),
        gradient_(problem.n()),
        columns_(problem),
        selector_(problem.planes()),
        solver_(problem.m(), problem.planes().count * widest_support) {
    if (problem.start) keep_largest(problem.start);
    measure_proposal();
    take_proposal();
  }

  template <class Step>
  Buffer<T> run(Loop<T>& loop, double noise, Step step) {
    const double target =
        std::max(noise, loop.tolerance * std::sqrt(V::energy(problem_.y, problem_.m())));
    while (loop.running()) {
      const double before = misfit_;
      change_ = 0;
      step();
      const bool stalled = before - misfit_ <= 0.1 * std::sqrt(loop.tolerance) * before;
      const T* iterate = loop.observed() ? expand<T>(x_, gradient_) : nullptr;
      loop.record(iterate, misfit_, change_, misfit_ <= target || stalled);
    }
    expand<T>(x_, gradient_);
    return std::move(gradient_);
  }

  void find_gradient() { problem_.A.adjoint(residual_, gradient_); }

  // The step that is exact along the gradient on the support (normalised IHT).
  double step_on_support() {
    if (x_.support.empty()) {
      keep_largest(gradient_);
    } else {
      proposal_.support = x_.support;
      proposal_.read(gradient_);
    }
    const double step = step_along_proposal();
    return step > 0 ? step : typical_step();
  }

  // One over the mean energy of the most promising columns. Scrambled signs average them.
  double typical_step() {
    keep_largest(gradient_);
    for (size_t k = 0; k < proposal_.size(); ++k) {
      if (std::uint32_t(k * k * 2654435769u) >> 31) proposal_.values[k] *= -1;
    }
    return step_along_proposal();
  }

  // Moves to the largest of x + step · gradient, refitted by up to `refits` least-squares steps.
  // The step is halved until that helps, and returned.
  double descend(double step, int refits) {
    double added = 0;  // gradient_ holds gradient + added · x, which spares a pass over it
    for (int attempt = 0; attempt < kAttempts && step > 0; ++attempt, step /= 2) {
      x_.add_to(gradient_, 1 / step - added);
      added = 1 / step;
      keep_largest(gradient_);
      V::sum(proposal_.values, {step, proposal_.values}, proposal_.size());
      measure_proposal();
      if (refits) refit_proposal(refits);
      if (accept_proposal()) break;
      if (refits) find_gradient(), added = 0;
    }
    return step;
  }

  // Fits on the support and twice as many new positions, then prunes. Returns whether that helped.
  bool widen_and_prune(int refits) {
    selector_.largest(gradient_, 2 * sparsity_, newcomers_);
    proposal_.support.clear();
    std::set_union(x_.support.begin(), x_.support.end(), newcomers_.begin(), newcomers_.end(),
                   std::back_inserter(proposal_.support));
    proposal_.read(expand<T>(x_, gradient_));
    V::copy(proposed_residual_, residual_, problem_.m());
    refit_proposal(refits);
    keep_largest(expand<T>(proposal_, gradient_));
    measure_proposal();
    return accept_proposal();
  }

 private:
  static constexpr int kAttempts = 6;

  void keep_largest(const T* dense) {
    selector_.largest(dense, sparsity_, proposal_.support);
    proposal_.read(dense);
  }

  double step_along_proposal() {
    columns_.on(proposal_.support).forward(proposal_.values, proposed_residual_);
    const double curvature = V::energy(proposed_residual_, problem_.m());
    return curvature > 0 ? V::energy(proposal_.values, proposal_.size()) / curvature : 0;
  }

  void measure_proposal() {
    T* r = proposed_residual_;
    columns_.on(proposal_.support).forward(proposal_.values, r);
    proposed_misfit_ = std::sqrt(V::sum(r, {1, problem_.y}, {-1, r}, problem_.m()));
  }

  // This overwrites the gradient.
  void refit_proposal(int steps) {
    solver_.solve(columns_.on(proposal_.support, gradient_), proposal_.size(),
                  proposal_.values.data(), proposed_residual_.data(), steps,
                  std::numeric_limits<T>::epsilon());
    proposed_misfit_ = solver_.residual;
  }

  bool accept_proposal() {
    if (!(proposed_misfit_ <= misfit_)) return false;
    // Measured where it is cheap, on the fitted data: ‖A Δx‖ / ‖A x‖.
    const double moved = V::sum(residual_, {1, residual_}, {-1, proposed_residual_}, problem_.m());
    const double fitted =
        V::sum(residual_, {1, problem_.y}, {-1, proposed_residual_}, problem_.m());
    change_ = std::sqrt(ratio(moved, fitted));
    take_proposal();
    return true;
  }

  void take_proposal() {
    std::swap(x_, proposal_);
    std::swap(residual_, proposed_residual_);
    misfit_ = proposed_misfit_;
  }

  const Problem<T>& problem_;
  size_t sparsity_;
  SparseVector<T> x_, proposal_;
  Buffer<T> residual_, proposed_residual_, gradient_;
  double misfit_ = 0, proposed_misfit_ = 0, change_ = 0;
  std::vector<int32_t> newcomers_;
  Columns<T> columns_;
  Selector<T> selector_;
  ConjugateGradients<T> solver_;
};

// Least squares starts from the last answer, so a few steps an iteration add up to an exact fit.
constexpr int kHtpRefits = 8, kCosampRefits = 4;
// The normalised step changes slowly, and finding it takes a third of an iteration.
constexpr size_t kStepPeriod = 8;

}  // namespace

template <class T>
Buffer<T> Greedy<T>::iht(const Problem<T>& problem, Loop<T>& loop, size_t sparsity, double noise) {
  Pursuit<T> pursuit(problem, sparsity, sparsity);
  double step = 0;
  return pursuit.run(loop, noise, [&] {
    pursuit.find_gradient();
    if (loop.iteration() % kStepPeriod == 0 || loop.iteration() < 4)
      step = pursuit.step_on_support();
    step = pursuit.descend(step, 0);
  });
}

template <class T>
Buffer<T> Greedy<T>::htp(const Problem<T>& problem, Loop<T>& loop, size_t sparsity, double noise) {
  Pursuit<T> pursuit(problem, sparsity, sparsity);
  return pursuit.run(loop, noise, [&] {
    pursuit.find_gradient();
    pursuit.descend(pursuit.typical_step(), kHtpRefits);
  });
}

template <class T>
Buffer<T> Greedy<T>::cosamp(const Problem<T>& problem, Loop<T>& loop, size_t sparsity,
                            double noise) {
  Pursuit<T> pursuit(problem, sparsity, 3 * sparsity);
  return pursuit.run(loop, noise, [&] {
    pursuit.find_gradient();
    if (pursuit.widen_and_prune(kCosampRefits)) return;
    // On a signal that is only compressible the wide fit soon chases noise; narrow steps go on.
    pursuit.find_gradient();
    pursuit.descend(pursuit.typical_step(), kCosampRefits);
  });
}

template struct Greedy<float>;
template struct Greedy<double>;

}  // namespace csimage
