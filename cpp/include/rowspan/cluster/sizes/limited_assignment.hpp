// Assigns rows to centres within the limits on the clusters' sizes, and proves how near that is to
// the best assignment.
//
// Each row lists a few clusters with a low cost + price, and Transport solves the problem on
// those lists. By duality, the result exceeds the optimum by at most the sum over the rows of their
// cost + price, minus the least among all clusters. While that gap is too large, the lists are made
// again at the new prices. Prices and labels carry over to the next centres.
// Passes: one for each listing, and one more. Memory: about 200 bytes a row.
#pragma once

#include "rowspan/cluster/lloyd/partition.hpp"
#include "rowspan/cluster/sizes/price_estimates.hpp"
#include "rowspan/cluster/sizes/transport.hpp"
#include "rowspan/passes/assign/chosen_distances.hpp"
#include "rowspan/passes/assign/ranking.hpp"

namespace rowspan::detail {

template <class S>
class LimitedAssignment {
 public:
  // `labels` are within the limits. `unit` is about the cost of a row: costs are stored in float,
  // as multiples of it.
  LimitedAssignment(const Matrix<S>& x, SizeLimits limits, CompactLabels labels, Index clusters,
                    double unit)
      : x_(x),
        limits_(limits),
        labels_(std::move(labels)),
        prices_(clusters),
        inverse_unit_(unit > 0 ? 1 / unit : 1) {}

  // Labels the rows at no more cost than that of their last labels. That is at most 1 + max_gap
  // times the optimum, if max_gap is finite.
  void assign(const FlatSet<S>& points, double max_gap, LabelledRows<S>& rows);

 private:
  // A row lists its nearest centres, and then the cheapest of the others at the present prices.
  static constexpr Index kNearest = 4, kCheapest = 3;
  // While the prices of far regions may be wrong, the cheapest are the same for most rows, and a
  // listing would correct only one. So some are then the cheapest of a random run of clusters.
  static constexpr Index kScattered = 2, kRuns = 32;

  // How many assignments may share the same lists: a listing should not take longer than they do.
  Index steps_per_listing() const {
    // In multiply-adds for each row: choosing among the centres, and the rest of a step.
    constexpr Index kPerCenter = 12, kPerColumn = 40, kPerRow = 20'000;
    const Index cols = x_.sparse() ? kPanel : x_.cols();
    return 1 + std::ssize(prices_) * (cols + kPerCenter) / (kPerColumn * cols + kPerRow);
  }

  double cost_of(double weight, double squared) const {
    constexpr double kMaxCost = 1e30;  // differences of costs stay within float
    return weight > 0 ? std::min(weight * inverse_unit_ * squared, kMaxCost) : 0;
  }

  void for_rows(Index work, FunctionRef<const Block<S>&, Index> visit) const {
    for_each_batch<S>(x_, [&](const Batch<S>& batch) {
      batch.scan(work, [&](const Block<S>& block, Index first, int) {
        visit(block, batch.first_row + first);
      });
    });
  }

  // Overwrites the values.
  template <class T>
  static void choose_least(std::vector<T>& values, const Shortlist<T>& shortlist) {
    shortlist.clear();
    shortlist.consider(values.data(), std::ssize(values), 0, std::identity(),
                       [](Index, T value) { return value; });
  }

  void list(const FlatSet<S>& points, Index cheapest, Index scattered);
  void list_nearest(const FlatSet<S>& points, const ChosenDistances<S>& squared);
  void start_lists(Index width);
  bool is_proven(double max_gap) const;
  void solve() {
    constexpr Index kMapCols = 3;
    if (x_.cols() > kMapCols)
      PriceEstimates(candidates_, limits_, std::ssize(labels_), std::ssize(prices_))
          .improve(prices_);
    Transport::solve(candidates_, limits_, labels_, prices_);
  }

  const Matrix<S>& x_;
  SizeLimits limits_;
  CompactLabels labels_;
  std::vector<double> prices_, listed_prices_;
  double inverse_unit_;
  Candidates candidates_;
  std::vector<double> unlisted_;  // at listed_prices_, no other cluster gives the row a lower value
  Index steps_ = 0, listings_ = 0;
};

template <class S>
void LimitedAssignment<S>::assign(const FlatSet<S>& points, double max_gap, LabelledRows<S>& rows) {
  // Listings of one width, before it is doubled. Lists of all the clusters leave no gap.
  constexpr Index kRoundsPerWidth = 8;
  const ChosenDistances<S> squared(points.centers, x_.sparse());
  if (steps_++ % steps_per_listing() == 0 || max_gap < kInfinity) {
    // In many dimensions, prices are small beside the distances, and rarely favour a far centre.
    if (x_.cols() > 4 * kPanel && points.count() > 4 * kPanel) {
      list_nearest(points, squared);
    } else {
      list(points, kCheapest, steps_ == 1 ? kScattered : 0);
    }
  } else {
    for_rows(kPanel, [&](const Block<S>& block, Index first) {
      for (Index i = 0; i < block.rows; ++i) {
        for (auto& [cluster, cost] : candidates_.of(first + i))
          cost = float(cost_of(block.weight(i), squared(block, i, cluster)));
      }
    });
  }
  solve();
  for (Index round = 1; max_gap < kInfinity && !is_proven(max_gap); ++round) {
    const Index cheapest = kCheapest << (round / kRoundsPerWidth);
    if (round > kRoundsPerWidth && cheapest > 2 * points.count())
      break;  // the lists were whole, so the rest is rounding error
    list(points, cheapest, kScattered);
    if (is_proven(max_gap)) break;
    solve();
  }
  rows.labels.assign(labels_.begin(), labels_.end());
  rows.squared.resize(labels_.size());
  for_rows(1, [&](const Block<S>& block, Index first) {
    for (Index i = 0; i < block.rows; ++i)
      rows.squared[first + i] = squared(block, i, labels_[first + i]);
  });
}

// Each list ends with the row's present cluster, so that a solution exists.
template <class S>
void LimitedAssignment<S>::start_lists(Index width) {
  const Index rows = std::ssize(labels_);
  require_memory(rows, 3 * (width + 1), sizeof(Candidates::Arc));
  candidates_.width = width + 1;
  candidates_.nearest = std::min(kNearest, width);
  candidates_.arcs.resize(rows * (width + 1));
  unlisted_.resize(rows);
  listed_prices_ = prices_;
}

// Lists only the nearest centres, which takes less than all the distances.
template <class S>
void LimitedAssignment<S>::list_nearest(const FlatSet<S>& points,
                                        const ChosenDistances<S>& squared) {
  constexpr Index kWidth = 2 * kNearest;
  start_lists(kWidth);
  std::fill(listed_prices_.begin(), listed_prices_.end(), 0);
  for_ranked_blocks(x_, points, kWidth, [&](const RankedBlock<S>& ranked) {
    for (Index i = 0; i < ranked.block.rows; ++i) {
      const Index row = ranked.batch.first_row + ranked.first + i;
      const auto cost = [&](S distance) {
        return float(cost_of(ranked.block.weight(i), distance));
      };
      const auto arcs = candidates_.of(row);
      for (Index t = 0; t < kWidth; ++t)
        arcs[t] = {std::uint32_t(ranked.labels[i * kWidth + t]),
                   cost(ranked.squared[i * kWidth + t])};
      arcs[kWidth] = {labels_[row], cost(squared(ranked.block, i, labels_[row]))};
      // A cluster that is listed twice must have one cost, or a row could move back and forth.
      arcs[kWidth].cost = candidates_.cost(row, labels_[row]);
      unlisted_[row] = arcs[kWidth - 1].cost;
    }
  });
}

template <class S>
void LimitedAssignment<S>::list(const FlatSet<S>& points, Index cheapest, Index scattered) {
  constexpr Index kMinRowsAtOnce = 24;
  const Index count = points.count(), padded = round_up(count, kPanel);
  const Index step = round_up(std::min(kTaskValues / count + 1, x_.cols()), kMinRowsAtOnce);
  const Index nearest = std::min(kNearest, count), width = std::min(nearest + cheapest, count);
  const Index chosen = width < count ? width - scattered : width,
              run_length = ceil_div(count, kRuns);
  const Random random = Random().fork("listing", listings_++);
  start_lists(width);
  const FlatTable<S> table(points, !x_.sparse());
  for_rows(count, [&](const Block<S>& block, Index first) {
    thread_local PerThread<Scratch<S>> scratch;
    S* distances = scratch->get(std::min(step, block.rows) * count);
    std::vector<double> values(padded, kInfinity), least(width);
    std::vector<S> copy(padded, std::numeric_limits<S>::infinity()), closest(nearest);
    Indices best(width);
    for (Index i = 0; i < block.rows; ++i) {
      if (i % step == 0)
        squared_distances(table, count, block.slice(i, std::min(step, block.rows - i)), distances,
                          count);
      const S* squared = distances + i % step * count;
      const double weight = block.weight(i), factor = weight * inverse_unit_;
      std::copy_n(prices_.data(), count, values.data());
      if (weight > 0) add_scaled(values.data(), factor, squared, count);
      std::copy_n(squared, count, copy.data());
      choose_least<S>(copy, {nearest, best.data(), closest.data()});
      for (Index t = 0; t < nearest; ++t) values[best[t]] = kInfinity;
      for (Index t = chosen; t < width; ++t) {
        const auto run =
            values.begin() + Index(random.uniform(first + i, t) * double(count - run_length + 1));
        best[t] = std::min_element(run, run + run_length) - values.begin();
      }
      if (chosen > nearest)
        choose_least<double>(values, {chosen - nearest, &best[nearest], &least[nearest]});
      const auto arcs = candidates_.of(first + i);
      for (Index t = 0; t <= width; ++t) {
        const Index f = t < width ? best[t] : labels_[first + i];
        arcs[t] = {std::uint32_t(f), float(cost_of(weight, squared[f]))};
      }
      unlisted_[first + i] = width < count ? least[chosen - 1] : kInfinity;
    }
  });
}

template <class S>
bool LimitedAssignment<S>::is_proven(double max_gap) const {
  double least_rise = kInfinity, cost = 0, gap = 0;
  for (std::size_t f = 0; f < prices_.size(); ++f)
    least_rise = std::min(least_rise, prices_[f] - listed_prices_[f]);
  for (Index row = 0; row < std::ssize(labels_); ++row) {
    double least = unlisted_[row] + least_rise;
    for (const auto& arc : candidates_.of(row))
      least = std::min(least, arc.cost + prices_[arc.cluster]);
    const double own = candidates_.cost(row, labels_[row]);
    cost += own;
    gap += own + prices_[labels_[row]] - least;
  }
  return cost == 0 || gap <= max_gap * (cost - gap);
}

}  // namespace rowspan::detail
