// The clusters that each row may go to.
#pragma once

#include <algorithm>
#include <span>

#include "rowspan/core/types.hpp"

namespace rowspan::detail {

// For each row, `width` clusters and what it costs in each. The first `nearest` are its nearest. A
// cluster may be listed twice.
struct Candidates {
  struct Arc {
    std::uint32_t cluster = 0;
    float cost = 0;
  };

  Index width = 1, nearest = 1;
  std::vector<Arc> arcs{};

  std::span<Arc> of(Index row) { return {&arcs[row * width], std::size_t(width)}; }
  std::span<const Arc> of(Index row) const { return {&arcs[row * width], std::size_t(width)}; }
  // Arcs of at most this cost are near.
  float near_cost(Index row) const { return 2 * of(row)[nearest - 1].cost; }
  float cost(Index row, Index cluster) const {
    const Arc* arc = of(row).data();
    while (arc->cluster != cluster) ++arc;
    return arc->cost;
  }
};

// A row's cluster is stored in 32 bits, since memory for each row limits the size of a problem.
using CompactLabels = std::vector<std::uint32_t>;

}  // namespace rowspan::detail
