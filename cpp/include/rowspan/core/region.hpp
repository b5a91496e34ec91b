// A parallel region, by OpenMP where the compiler has it, and by std::thread elsewhere.
#pragma once

#include <atomic>
#include <cstdlib>

#include "rowspan/core/scope.hpp"
#include "rowspan/core/threads/function_ref.hpp"
#include "rowspan/system/threads.hpp"

#ifdef _OPENMP
#include <omp.h>
#else
#include "rowspan/core/threads/thread_pool.hpp"
#endif

namespace rowspan::detail {

#ifdef _OPENMP

// libgomp's pool does not survive a fork, and a child that enters it hangs.
inline std::atomic<bool> pool_lost_in_fork{false};

inline void watch_for_fork() {
  [[maybe_unused]] static const bool watching = [] {
    on_fork_in_child([] { pool_lost_in_fork = true; });
    return true;
  }();
}

inline int default_thread_count() { return omp_get_max_threads(); }
inline bool can_start_region() { return !pool_lost_in_fork && !omp_in_parallel(); }

// Runs job(slot) on up to `threads` threads, with slot 0 on this one.
inline void run_region(int threads, FunctionRef<int> job) {
  watch_for_fork();
#pragma omp parallel num_threads(threads)
  job(omp_get_thread_num());
}

#else

// joblib and job schedulers limit every numerical library's threads by OMP_NUM_THREADS.
inline int default_thread_count() {
  static const int count = [] {
    const char* text = std::getenv("OMP_NUM_THREADS");
    const int asked = text ? int(std::strtol(text, nullptr, 10)) : 0;
    return asked > 0 ? asked : usable_cores();
  }();
  return count;
}

// A thread has a stop flag only within a parallel loop.
inline bool can_start_region() { return !Scope::stop_flag(); }

inline void run_region(int threads, FunctionRef<int> job) { ThreadPool::run(threads, job); }

#endif

inline int thread_count() {
  if (!can_start_region()) return 1;
  return Scope::n_threads() > 0 ? Scope::n_threads() : default_thread_count();
}

}  // namespace rowspan::detail
