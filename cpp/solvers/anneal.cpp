#include "solvers/least_squares.hpp"
#include "solvers/solvers.hpp"

namespace csimage {

template <class T>
Buffer<T> anneal(const Problem<T>& problem, Loop<T>& loop, Denoiser<T>& denoiser,
                 const Schedule& schedule) {
  using V = Vectors<T>;
  const size_t n = problem.n();
  Buffer<T> x = problem.first_iterate(), ahead = problem.first_iterate();
  Buffer<T> next(n), push = Buffer<T>::zeros(n);
  DataStep<T> data(problem);
  while (loop.running()) {
    const size_t last = schedule.levels.size() - 1, k = std::min(loop.iteration(), last);
    V::sum(push, {schedule.memory, push}, {schedule.gain, data.correction(ahead, schedule.damping)},
           n);
    V::sum(ahead, {1, ahead}, {1, push}, n);
    denoiser.denoise(ahead, next, schedule.levels[k]);
    problem.confine(next);

    const double moved = V::sum(x, {1, next}, {-1, x}, n);
    const double size = V::sum(ahead, {1, next}, {schedule.momentum, x}, n);
    std::swap(x, next);
    loop.record(x, data.before, std::sqrt(ratio(moved, size)), k == last);
  }
  if (schedule.restore > 0) {
    V::sum(x, {1, x}, {schedule.restore, data.correction(x, schedule.damping)}, n);
  }
  return x;
}

template Buffer<float> anneal(const Problem<float>&, Loop<float>&, Denoiser<float>&,
                              const Schedule&);
template Buffer<double> anneal(const Problem<double>&, Loop<double>&, Denoiser<double>&,
                               const Schedule&);

}  // namespace csimage
