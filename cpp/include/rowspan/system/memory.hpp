// How much memory this process may use, and advice on large arrays. Eigen aligns the arrays, in
// the same way on every system.
#pragma once

#include <algorithm>
#include <cstdint>
#include <filesystem>
#include <fstream>
#include <limits>
#include <string>

#include "rowspan/system/platform.hpp"

namespace rowspan::detail {

// The least memory limit of a control group and its ancestors. `groups` lists this process's, as
// /proc/self/cgroup does, and they are mounted under `root`.
inline double control_group_limit(std::istream& groups, const std::filesystem::path& root) {
  double least = std::numeric_limits<double>::infinity();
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

// In bytes: the machine's memory, or its container's if that is less. It is a template so
// that the compiled library can hold one copy.
template <class = void>
double installed_memory() {
  static const double bytes = [] {
#ifdef _WIN32
    MEMORYSTATUSEX status{};
    status.dwLength = sizeof status;
    return GlobalMemoryStatusEx(&status) ? double(status.ullTotalPhys)
                                         : std::numeric_limits<double>::infinity();
#else
    std::ifstream groups("/proc/self/cgroup");  // only Linux has it
    return std::min(double(sysconf(_SC_PHYS_PAGES)) * double(sysconf(_SC_PAGESIZE)),
                    control_group_limit(groups, "/sys/fs/cgroup"));
#endif
  }();
  return bytes;
}

// The page faults of 4 KB pages cost more than most kernels that fill them. Only Linux takes this
// advice.
inline void prefer_huge_pages([[maybe_unused]] void* data, [[maybe_unused]] std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t kPage = 4096, kWorthwhile = std::size_t{4} << 20;
  if (bytes < kWorthwhile) return;
  const std::size_t skip = kPage - reinterpret_cast<std::uintptr_t>(data) % kPage;
  madvise(static_cast<char*>(data) + skip, bytes - skip, MADV_HUGEPAGE);
#endif
}

}  // namespace rowspan::detail
