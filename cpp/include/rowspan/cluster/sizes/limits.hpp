// The least and the most rows that a cluster may have.
#pragma once

#include <algorithm>

#include "rowspan/api/kmeans.hpp"

namespace rowspan::detail {

inline bool limits_sizes(const KMeansOptions& options) {
  return options.min_size || options.max_size;
}

struct SizeLimits {
  Index least = 0, most = 0;

  // Refuses limits that no assignment can meet.
  SizeLimits(const KMeansOptions& options, Index rows)
      : least(options.min_size.value_or(0)), most(std::min(options.max_size.value_or(rows), rows)) {
    const Index k = options.n_clusters;
    require(rows <= std::numeric_limits<std::uint32_t>::max(),
            "min_size and max_size take at most 2^32 - 1 rows");
    require_at_least("min_size", least, 0);
    require(most >= ceil_div(rows, k), "max_size=", most, " is too small for ", rows, " rows in ",
            k, " clusters; the least possible is ", ceil_div(rows, k));
    require(least <= rows / k, "min_size=", least, " is too large for ", rows, " rows in ", k,
            " clusters; the most possible is ", rows / k);
  }

  // The number nearest to `rows` that so many clusters can hold.
  Index nearest_allowed(Index rows, Index clusters = 1) const {
    return std::clamp(rows, least * clusters, most * clusters);
  }

  // The size that a cluster of so many rows should have: a price means that a limit binds.
  Index quota(Index rows, double price) const {
    return price > 0 ? most : price < 0 ? least : nearest_allowed(rows);
  }
};

}  // namespace rowspan::detail
