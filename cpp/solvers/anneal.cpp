// Plug-and-play reconstruction. Remembering past data steps, as ADMM's dual variable does, undoes
// the denoiser's shrinkage of what was measured.
#include "solvers/least_squares.hpp"
#include "solvers/solvers.hpp"

namespace csimage {

template <class T>
Buffer<T> anneal(const Problem<T>& problem, Loop<T>& loop, Denoiser<T>& denoiser,
                 std::span<const Stage> stages, double restore) {
  using V = Vectors<T>;
  const size_t n = problem.n();
  Buffer<T> x = problem.first_iterate(), ahead = problem.first_iterate();
  Buffer<T> next(n), push = Buffer<T>::zeros(n);
  DataStep<T> data(problem);
  const auto stage = [&](size_t k) { return stages[std::min(k, stages.size() - 1)]; };
  const auto push_towards_data = [&](Stage now) {
    V::sum(push, {now.memory, push}, {1, data.approximate(ahead, now.damping)}, n);
    V::sum(ahead, {1, ahead}, {1, push}, n);
  };

  push_towards_data(stage(0));
  while (loop.running()) {
    const size_t k = loop.iteration();
    denoiser.denoise(ahead, next, stage(k).level);
    problem.confine(next);
    const double moved = V::sum(x, {1, next}, {-1, x}, n);
    const double size = V::sum(ahead, {1, next}, {stage(k + 1).momentum, x}, n);
    std::swap(x, next);
    push_towards_data(stage(k + 1));
    loop.record(x, data.before, std::sqrt(ratio(moved, size)), k + 1 >= stages.size());
  }
  if (restore > 0) {
    V::sum(x, {1, x}, {restore, data.approximate(x, stage(loop.iteration()).damping)}, n);
  }
  return x;
}

template Buffer<float> anneal(const Problem<float>&, Loop<float>&, Denoiser<float>&,
                              std::span<const Stage>, double);
template Buffer<double> anneal(const Problem<double>&, Loop<double>&, Denoiser<double>&,
                               std::span<const Stage>, double);

}  // namespace csimage
