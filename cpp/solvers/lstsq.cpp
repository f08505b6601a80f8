#include "solvers/least_squares.hpp"
#include "solvers/solvers.hpp"

namespace csimage {

// Conjugate gradients never leave start + range(Aᵀ), so they find the answer nearest the start.
template <class T>
Buffer<T> lstsq(const Problem<T>& problem, Loop<T>& loop) {
  Buffer<T> x = problem.first_iterate(), residual(problem.m());
  const double target = loop.tolerance * std::sqrt(Vectors<T>::energy(problem.y, problem.m()));
  problem.residual(x, residual);
  ConjugateGradients<T> solver(problem.m(), problem.n());
  while (loop.running()) {
    solver.step(problem.A, problem.n(), x.data(), residual.data());
    loop.record(x, solver.residual, solver.change,
                solver.residual <= target || solver.change <= loop.tolerance);
  }
  return x;
}

template Buffer<float> lstsq(const Problem<float>&, Loop<float>&);
template Buffer<double> lstsq(const Problem<double>&, Loop<double>&);

}  // namespace csimage
