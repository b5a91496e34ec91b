// Gives the clusters of a new solution the numbers that they had in the one before.
#pragma once

#include "rowspan/cluster/common/flats.hpp"
#include "rowspan/passes/assign/ranking.hpp"

namespace rowspan::detail {

// For each number, the new centre that gets it. The closest pairs of an old and a new centre are
// matched first. A new centre whose nearest old ones are all taken gets a number that is left over.
template <class S>
Indices matched_centers(const Dense<S>& old_centers, const Dense<S>& centers) {
  constexpr Index kCandidates = 4;
  const Index count = centers.rows(), candidates = std::min(kCandidates, count);
  const double largest = largest_magnitude(centers.data(), centers.size());
  Frame<S> frame;  // halving the exponent keeps the squares in range
  frame.scale = largest > 0 ? std::ldexp(1.0, -std::ilogb(largest) / 2) : 1;
  const FlatSet<S> old = points_at<S>(old_centers * S(frame.scale));
  std::vector<std::tuple<S, Index, Index>> pairs(count * candidates);  // squared, new, old
  for_ranked_blocks(
      borrowed_matrix(centers).framed(frame), old, candidates, [&](const RankedBlock<S>& ranked) {
        const Index first = (ranked.batch.first_row + ranked.first) * candidates;
        for (Index t = 0; t < ranked.block.rows * candidates; ++t)
          pairs[first + t] = {ranked.squared[t], (first + t) / candidates, ranked.labels[t]};
      });
  std::sort(pairs.begin(), pairs.end());
  Indices order(count, -1);
  std::vector<bool> placed(count);
  for (const auto& [squared, f, number] : pairs) {
    if (placed[f] || order[number] >= 0) continue;
    order[number] = f;
    placed[f] = true;
  }
  for (Index number = 0, f = 0; number < count; ++number) {
    if (order[number] >= 0) continue;
    while (placed[f]) ++f;
    order[number] = f++;
  }
  return order;
}

}  // namespace rowspan::detail
