// Assigns rows to fixed centres with at most `cap` rows in a cluster, provably within 1% of the
// optimal cost.
//
// An auction assigns each row to one of a few nearby centres. For any prices p ≥ 0, duality bounds
// the optimal cost from below by Σᵢ minⱼ (wᵢ ‖xᵢ - cⱼ‖² + pⱼ) - cap Σⱼ pⱼ. While the duality gap is
// too large, each row's list gains the centres that it prefers at those prices (column generation).
// Passes: one, and one for each such round. Memory: about 25 numbers a row.
#pragma once

#include "rowspan/cluster/sizes/auction.hpp"
#include "rowspan/passes/assign/ranking.hpp"

namespace rowspan::detail {

inline void require_feasible_cap(Index max_size, Index clusters, Index rows) {
  require(rows <= std::numeric_limits<std::uint32_t>::max(),
          "max_size takes at most 2^32 - 1 rows");
  require(max_size >= ceil_div(rows, clusters), "max_size=", max_size, " is too small for ", rows,
          " rows in ", clusters, " clusters; the least possible is ", ceil_div(rows, clusters));
}

// The warm start that each capped assignment leaves for the next.
struct CappedLabels {
  Index cap = 0;
  Indices labels;  // always within the cap
  std::vector<double> prices;

  CappedLabels(Index max_size, Index rows, Index clusters) : cap(max_size), prices(clusters) {
    for (Index row = 0; row < rows; ++row) labels.push_back(row % clusters);
  }
};

template <class S>
class CappedAssignment {
 public:
  CappedAssignment(const Matrix<S>& x, const FlatSet<S>& points, CappedLabels& state, Random random)
      : x_(x), points_(points), state_(state), random_(random) {}

  // Replaces the labels only by cheaper ones. Returns each row's squared distance.
  std::vector<S> improve();

 private:
  using Arc = typename Candidates<S>::Arc;

  // The relative duality gap to reach: a little under 1%, to leave room for rounding.
  static constexpr double kMaxGap = 0.009;
  // The auction's relative ε. Few rows lose a whole ε, so the first may exceed kMaxGap. The least
  // is small enough to guarantee that gap.
  static constexpr double kFirstEpsilon = 0.02, kMinEpsilon = 0.004;
  static constexpr Index kNearest = 8;  // candidates that each row starts with
  // A round adds the best few centres that a row prefers, and as many more of them at random.
  // Otherwise identical rows would all compete for the same centres.
  static constexpr Index kBestAdded = 4, kAdded = 2 * kBestAdded;

  void list_nearest(const Indices& feasible);
  double lower_bound(const std::vector<double>& least, const std::vector<double>& prices) const {
    return std::accumulate(least.begin(), least.end(), 0.0) -
           double(state_.cap) * std::accumulate(prices.begin(), prices.end(), 0.0);
  }
  bool add_preferred(const std::vector<double>& prices, std::vector<double>& least, Random random);
  Index choose_preferred(Index row, const S* squared, const std::vector<double>& prices,
                         Random random, Arc* added, double& least) const;

  const Matrix<S>& x_;
  const FlatSet<S>& points_;
  CappedLabels& state_;
  Random random_;
  Candidates<S> candidates_;
  std::vector<double>
      unlisted_bounds_;  // for each row, a lower bound on any unlisted centre's cost
};

template <class S>
std::vector<S> CappedAssignment<S>::improve() {
  const Index rows = x_.rows();
  Indices& labels = state_.labels;
  std::vector<double>& prices = state_.prices;
  const auto squared_of = [&](Index row) {
    return Candidates<S>::find(candidates_.of(row), labels[row])->squared;
  };
  list_nearest(labels);
  double cost = 0, bound = 0, epsilon = kFirstEpsilon;
  for (Index row = 0; row < rows; ++row) cost += candidates_.cost(row, squared_of(row));
  const auto proven = [&] { return cost <= (1 + kMaxGap) * bound; };
  std::vector<double> least(rows);  // for each row, a lower bound on minⱼ (cost + price)
  for (Index round = 0; cost > 0; ++round) {
    double unlisted_gap = 0;  // how much of the gap may be due to unlisted centres
    for (Index row = 0; row < rows; ++row) {
      const double listed = candidates_.least_value(row, prices);
      least[row] = std::min(listed, unlisted_bounds_[row]);
      unlisted_gap += listed - least[row];
    }
    bound = std::max(bound, lower_bound(least, prices));
    if (round > 0 && proven()) break;
    const bool searches_all = round > 0 || unlisted_gap > kMaxGap * cost;
    const bool grew = searches_all && add_preferred(prices, least, random_.fork("round", round));
    bound = std::max(bound, lower_bound(least, prices));
    if (round > 0 && (proven() || (!grew && epsilon == kMinEpsilon))) break;
    if (round > 0) epsilon = std::max(epsilon / 2, kMinEpsilon);

    Auction<S> auction(candidates_, prices, state_.cap);
    auction.solve(epsilon, cost);
    prices = auction.prices();
    if (auction.cost() <= cost)
      std::tie(cost, labels) = std::pair(auction.cost(), auction.labels());
  }
  std::vector<S> squared(rows);
  for (Index row = 0; row < rows; ++row) squared[row] = squared_of(row);
  return squared;
}

// Lists each row's nearest centres, and then its label in `feasible`, so that a solution exists.
template <class S>
void CappedAssignment<S>::list_nearest(const Indices& feasible) {
  const Index rows = x_.rows(), count = std::min(kNearest, points_.count());
  require_memory(rows, 3 * (count + 1), sizeof(Arc));
  candidates_.arcs.resize(rows * (count + 1));
  candidates_.weights.resize(rows);
  unlisted_bounds_.resize(rows);
  for (Index row = 1; row <= rows; ++row) candidates_.starts.push_back(row * (count + 1));
  Vector<double> norms;
  if (x_.sparse()) norms = points_.centers.template cast<double>().rowwise().squaredNorm();
  const auto squared_to = [&](const Block<S>& block, Index i, Index f) {
    const S* center = row_of(points_.centers, f);
    if (!block.sparse()) return squared_distance(block.row(i), center, block.cols);
    double sum = norms[f];
    block.for_entries(i, [&](Index j, double value) { sum += value * (value - 2.0 * center[j]); });
    return S(std::max(sum, 0.0));
  };
  for_ranked_blocks(x_, points_, count, [&](const RankedBlock<S>& ranked) {
    for (Index i = 0; i < ranked.block.rows; ++i) {
      const Index row = ranked.batch.first_row + ranked.first + i, label = feasible[row];
      Arc* arcs = &candidates_.arcs[candidates_.starts[row]];
      for (Index t = 0; t < count; ++t)
        arcs[t] = {std::uint32_t(ranked.labels[i * count + t]), ranked.squared[i * count + t]};
      const Arc* listed = Candidates<S>::find({arcs, std::size_t(count)}, label);
      arcs[count] =
          listed ? *listed : Arc{std::uint32_t(label), squared_to(ranked.block, i, label)};
      candidates_.weights[row] = ranked.block.weight(i);
      unlisted_bounds_[row] =
          count < points_.count() ? candidates_.cost(row, arcs[count - 1].squared) : kInfinity;
    }
  });
}

// For the rows that an unlisted centre might suit better, computes the distances to all centres,
// extends the list and makes `least` exact. Returns whether any list grew.
template <class S>
bool CappedAssignment<S>::add_preferred(const std::vector<double>& prices,
                                        std::vector<double>& least, Random random) {
  const Index rows = x_.rows(), count = points_.count();
  const FlatTable<S> table(points_, !x_.sparse());
  std::vector<Arc> added(rows * kAdded);
  Indices added_counts(rows);
  for_each_batch<S>(x_, [&](const Batch<S>& batch) {
    batch.scan(count, [&](const Block<S>& block, Index first, int) {
      first += batch.first_row;
      Indices unsure;
      for (Index i = 0; i < block.rows; ++i) {
        if (least[first + i] < candidates_.least_value(first + i, prices)) unsure.push_back(i);
      }
      if (unsure.empty()) return;
      Dense<S> squared(std::ssize(unsure), count),
          chosen(squared.rows(), block.sparse() ? 0 : block.cols);
      for (Index t = 0; t < squared.rows(); ++t) {
        if (block.sparse()) {
          squared_distances(table, count, block.slice(unsure[t], 1), row_of(squared, t), count);
        } else {
          block.copy_row(unsure[t], row_of(chosen, t));
        }
      }
      if (!block.sparse()) squared_distances(table, count, block_of(chosen), squared.data(), count);
      for (Index t = 0; t < squared.rows(); ++t) {
        const Index row = first + unsure[t];
        added_counts[row] = choose_preferred(row, row_of(squared, t), prices, random,
                                             &added[row * kAdded], least[row]);
      }
    });
  });
  Candidates<S> grown;
  for (Index row = 0; row < rows; ++row) {
    for (const Arc& arc : candidates_.of(row)) grown.arcs.push_back(arc);
    std::copy_n(&added[row * kAdded], added_counts[row], std::back_inserter(grown.arcs));
    grown.starts.push_back(std::ssize(grown.arcs));
  }
  const bool grew = grown.arcs.size() > candidates_.arcs.size();
  grown.weights = std::move(candidates_.weights);
  candidates_ = std::move(grown);
  return grew;
}

template <class S>
Index CappedAssignment<S>::choose_preferred(Index row, const S* squared,
                                            const std::vector<double>& prices, Random random,
                                            Arc* added, double& least) const {
  thread_local PerThread<std::vector<std::pair<double, Index>>> preferred_storage;
  auto& preferred = *preferred_storage;
  preferred.clear();
  least = candidates_.least_value(row, prices);
  for (Index f = 0; f < points_.count(); ++f) {
    const double value = candidates_.cost(row, squared[f]) + prices[f];
    if (value < least && !Candidates<S>::find(candidates_.of(row), f))
      preferred.emplace_back(value, f);
  }
  const Index size = std::ssize(preferred), count = std::min(kAdded, size);
  std::partial_sort(preferred.begin(), preferred.begin() + std::min(kBestAdded, size),
                    preferred.end());
  for (Index t = 0; t < count; ++t) {
    if (t >= kBestAdded)
      std::swap(preferred[t], preferred[t + Index(random.uniform(row, t) * double(size - t))]);
    added[t] = {std::uint32_t(preferred[t].second), squared[preferred[t].second]};
  }
  if (count > 0) least = preferred[0].first;
  return count;
}

}  // namespace rowspan::detail
