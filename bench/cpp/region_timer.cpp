// Preloaded in front of libgomp, this times the outermost parallel regions of a process.
#include <dlfcn.h>

#include <chrono>

namespace {
std::chrono::steady_clock::duration total;
thread_local bool within = false;
}  // namespace

extern "C" double seconds_in_regions() { return std::chrono::duration<double>(total).count(); }

extern "C" void GOMP_parallel(void (*body)(void*), void* data, unsigned threads, unsigned flags) {
  static const auto next = reinterpret_cast<decltype(&GOMP_parallel)>(
      dlsym(dlopen("libgomp.so.1", RTLD_LAZY), "GOMP_parallel"));
  if (within) return next(body, data, threads, flags);
  within = true;
  const auto start = std::chrono::steady_clock::now();
  next(body, data, threads, flags);
  total += std::chrono::steady_clock::now() - start;
  within = false;
}
