// Estimates the prices at which the clusters have sizes within their limits, by Jacobi's iteration:
// each cluster takes the price that would give it such a size, were the others to keep theirs. That
// converges in a few rounds in many dimensions, where each cluster borders on many others, and
// where Transport's searches are slow. On a map it hardly helps.
#pragma once

#include "rowspan/cluster/sizes/candidates.hpp"
#include "rowspan/cluster/sizes/limits.hpp"
#include "rowspan/core/parallel.hpp"

namespace rowspan::detail {

class PriceEstimates {
 public:
  PriceEstimates(const Candidates& candidates, SizeLimits limits, Index rows, Index clusters)
      : candidates_(candidates), limits_(limits), choices_(rows), near_rows_(clusters) {
    for (Index row = 0; row < rows; ++row) {
      for (const auto& [cluster, cost] : candidates.of(row)) {
        std::vector<NearRow>& listed = near_rows_[cluster];
        if (cost <= candidates.near_cost(row) && (listed.empty() || listed.back().row != row))
          listed.push_back({std::uint32_t(row), cost});
      }
    }
  }

  void improve(std::vector<double>& prices) {
    constexpr double kMinProgress = 0.02;  // the fraction of the misfit that a round must remove
    constexpr double kDamping = 0.8;       // two neighbours would otherwise overshoot together
    std::vector<double> next = prices;
    for (Index misfit = choose(prices); 2 * misfit > std::ssize(prices);) {
      parallel_ranges(std::ssize(prices), kPanel, [&](Index begin, Index end) {
        for (Index f = begin; f < end; ++f) {
          const double wanted = price_for(f);
          if (std::isfinite(wanted))
            next[f] = wanted == 0 ? 0 : next[f] + kDamping * (wanted - next[f]);
        }
      });
      const Index before = std::exchange(misfit, choose(next));
      if (double(misfit) > (1 - kMinProgress) * double(before)) return;
      prices = next;
    }
  }

 private:
  struct NearRow {
    std::uint32_t row = 0;
    float cost = 0;
  };
  // A row's two least values of cost + price, and the cluster with the least.
  struct Choice {
    double best = kInfinity, second = kInfinity;
    Index cluster = -1;
  };

  // Returns by how many rows the clusters then miss the sizes that their prices call for.
  Index choose(const std::vector<double>& prices) {
    parallel_ranges(std::ssize(choices_), kTaskValues / kPanel, [&](Index begin, Index end) {
      for (Index row = begin; row < end; ++row) {
        Choice choice;
        for (const auto& [cluster, cost] : candidates_.of(row)) {
          if (cost > candidates_.near_cost(row) || cluster == choice.cluster) continue;
          const double value = cost + prices[cluster];
          choice = {std::min(choice.best, value),
                    std::min(choice.second, std::max(choice.best, value)),
                    value < choice.best ? cluster : choice.cluster};
        }
        choices_[row] = choice;
      }
    });
    Indices sizes(prices.size());
    for (const Choice& choice : choices_) ++sizes[choice.cluster];
    Index misfit = 0;
    for (std::size_t f = 0; f < sizes.size(); ++f)
      misfit += std::abs(sizes[f] - limits_.quota(sizes[f], prices[f]));
    return misfit;
  }

  // The price nearest to 0 at which cluster f has an allowed size.
  double price_for(Index f) const {
    std::vector<double> bids;  // for each row, the price below which it joins
    for (const auto& [row, cost] : near_rows_[f])
      bids.push_back((choices_[row].cluster == f ? choices_[row].second : choices_[row].best) -
                     cost);
    const Index free_size =
        std::count_if(bids.begin(), bids.end(), [](double bid) { return bid > 0; });
    const Index size = limits_.nearest_allowed(free_size);
    if (size == free_size) return 0;
    if (size >= std::ssize(bids)) return kInfinity;
    std::nth_element(bids.begin(), bids.begin() + size, bids.end(), std::greater());
    return (bids[size] + *std::min_element(bids.begin(), bids.begin() + size)) / 2;
  }

  const Candidates& candidates_;
  SizeLimits limits_;
  std::vector<Choice> choices_;
  std::vector<std::vector<NearRow>> near_rows_;  // for each cluster
};

}  // namespace rowspan::detail
