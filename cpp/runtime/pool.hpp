// The thread pool. Use it through runtime/parallel.hpp.
#pragma once

#include "runtime/function_ref.hpp"

namespace csimage {

inline constexpr int kMaxWorkers = 256;

// How many threads the calling thread's work may use; 0 means one, by default.
int get_workers();
void set_workers(int workers);

// CSIMAGE_NUM_THREADS, or else the available CPUs.
int default_workers();

// Calls part(0) to part(count - 1), concurrently unless the pool is busy, and rethrows the first
// exception. Parallel loops inside a part run on that part's thread.
void run_parts(int count, FunctionRef<void(int)> part);

// Makes this thread's long computations call `check` now and then. It throws to end them.
class InterruptScope {
 public:
  explicit InterruptScope(void (*check)());
  ~InterruptScope();
  InterruptScope(const InterruptScope&) = delete;

 private:
  void (*enclosing_)();
};

void check_interrupt();

}  // namespace csimage
