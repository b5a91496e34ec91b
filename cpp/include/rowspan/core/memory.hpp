// Allocation of large arrays: refused with its size when it cannot fit, on huge pages when it can.
#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <fstream>

#include "rowspan/core/errors.hpp"
#include "rowspan/core/parallel.hpp"

namespace rowspan::detail {

[[noreturn]] inline void refuse_memory(double bytes, double rows, double cols) {
  throw OutOfMemory(join("cannot allocate ", bytes / 1e9, " GB for an array of ",
                         static_cast<Index>(rows), " x ", static_cast<Index>(cols)));
}

// The least memory limit of a control group and its ancestors. `groups` lists this process's, as
// /proc/self/cgroup does, and they are mounted under `root`.
inline double control_group_limit(std::istream& groups, const std::filesystem::path& root) {
  double least = kInfinity;
  for (std::string line; std::getline(groups, line);) {
    const bool unified = line.starts_with("0::");
    if (!unified && line.find(":memory:") == line.npos) continue;
    std::filesystem::path group = line.substr(line.find(':', line.find(':') + 1) + 1);
    for (group = group.relative_path();; group = group.parent_path()) {
      std::ifstream file(unified ? root / group / "memory.max"
                                 : root / "memory" / group / "memory.limit_in_bytes");
      if (double limit = 0; file >> limit && limit > 0) least = std::min(least, limit);
      if (group.empty()) break;
    }
  }
  return least;
}

// What this process may use: the machine's memory, or its container's.
inline double installed_memory() {
  static const double bytes = [] {
    std::ifstream groups("/proc/self/cgroup");
    return std::min(double(sysconf(_SC_PHYS_PAGES)) * double(sysconf(_SC_PAGESIZE)),
                    control_group_limit(groups, "/sys/fs/cgroup"));
  }();
  return bytes;
}

// Linux grants more than it has and kills the process on first touch, so ask before allocating.
inline void require_memory(Index rows, Index cols, Index bytes_each) {
  const double bytes = double(rows) * double(cols) * double(bytes_each);
  if (bytes > installed_memory()) refuse_memory(bytes, double(rows), double(cols));
}

// First touches of 4 KB pages cost more than most kernels that fill them.
inline void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t kPage = 4096, kWorthwhile = std::size_t{4} << 20;
  if (bytes < kWorthwhile) return;
  const std::size_t skip = kPage - reinterpret_cast<std::uintptr_t>(data) % kPage;
  madvise(static_cast<char*>(data) + skip, bytes - skip, MADV_HUGEPAGE);
#endif
}

template <class S>
Dense<S> allocate(Index rows, Index cols) {
  require_memory(rows, cols, sizeof(S));
  try {
    Dense<S> matrix(rows, cols);
    prefer_huge_pages(matrix.data(), sizeof(S) * matrix.size());
    return matrix;
  } catch (const std::bad_alloc&) {
    refuse_memory(double(rows) * double(cols) * sizeof(S), double(rows), double(cols));
  }
}

template <class S>
Dense<S> zeros(Index rows, Index cols) {
  Dense<S> matrix = allocate<S>(rows, cols);
  parallel_ranges(matrix.size(), Index{1} << 19, [&](Index begin, Index end) {
    std::fill(matrix.data() + begin, matrix.data() + end, S(0));
  });
  return matrix;
}

// Uninitialised, aligned scratch space that only grows.
template <class T>
class Scratch {
 public:
  T* get(Index size) {
    if (size > storage_.size()) storage_ = allocate<T>(1, size);
    return storage_.data();
  }

 private:
  Dense<T> storage_;
};

}  // namespace rowspan::detail
