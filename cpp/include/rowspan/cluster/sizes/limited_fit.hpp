// k-means within limits on the clusters' sizes, from a free fit that breaks them. The centres are
// shared out again among the free clusters, and Lloyd's steps go on with limited assignments.
#pragma once

#include "rowspan/cluster/lloyd/lloyd.hpp"
#include "rowspan/cluster/sizes/allocation.hpp"
#include "rowspan/cluster/sizes/limited_assignment.hpp"

namespace rowspan::detail {

inline bool keeps_limits(const Indices& labels, Index clusters, SizeLimits limits) {
  Indices sizes(clusters);
  for (const Index label : labels) ++sizes[label];
  return *std::min_element(sizes.begin(), sizes.end()) >= limits.least &&
         *std::max_element(sizes.begin(), sizes.end()) <= limits.most;
}

template <class S>
class LimitedFit {
 public:
  LimitedFit(const Matrix<S>& x, SizeLimits limits, LloydPlan plan, Partition<S> free,
             Random random)
      : x_(x),
        limits_(limits),
        plan_(plan),
        random_(random),
        free_(std::move(free)),
        members_(std::exchange(free_.rows.labels, {}), plan.clusters) {}

  Solution<S> solve();

 private:
  // The gap to the best assignment that is proven: at the start, where a bad assignment would
  // misplace the centres, and at the end, where a little is left of 1% for rounding.
  static constexpr double kFirstGap = 0.5, kLastGap = 0.009;

  Dense<S> starting_centers(const std::vector<Share>& shares, Random random) const;
  CompactLabels starting_labels(const std::vector<Share>& shares) const;
  Solution<S> fit_from(const std::vector<Share>& shares, Random random) const;

  const Matrix<S>& x_;
  SizeLimits limits_;
  LloydPlan plan_;
  Random random_;
  Partition<S> free_;
  Buckets members_;  // of the free clusters, whatever their weights
};

template <class S>
Solution<S> LimitedFit<S>::solve() {
  // The costs in the tree are rough, so a small problem gets several tries, at trades that are
  // dearer or cheaper by a random factor.
  constexpr Index kMaxTries = 4, kWorkOfTries = 1 << 26;
  // Higher dimensions hardly occur in a cluster of real rows.
  constexpr Index kMaxDimension = 20;
  // The caller's own centres are shared out again only to reach under this fraction of the cost.
  constexpr double kMuchCheaper = 0.8;
  const ClusterTree tree = ward_tree(free_, members_, x_.weights());
  free_.rows = {};
  const Index work = x_.rows() * (plan_.clusters + 4 * kPanel) * (x_.cols() / 4 + kPanel);
  const Index tries = std::clamp<Index>(kWorkOfTries / work, 1, kMaxTries);
  // Clusters that lie closer than their own radius overlap, and trade their rows for much less.
  const double overlap = 4 * free_.cost / free_.clusters.total_weight();
  Solution<S> best;
  for (Index t = 0; t < tries; ++t) {
    const Random random = random_.fork("try", t);
    const auto factor = [&](Index node) {
      const double apart = tree[node].cost / (tree[node].cost + overlap);
      return (apart > 0 ? apart : 0) * (t == 0 ? 1 : std::exp(4 * random.uniform(node) - 3));
    };
    const auto dimension = double(std::min(x_.cols(), kMaxDimension));
    Solution<S> fit =
        fit_from(allocate_centers(tree, limits_, plan_.clusters, dimension, factor), random);
    if (t == 0 || fit.clustering.cost < best.clustering.cost) best = std::move(fit);
  }
  // Weights make the tree's costs rougher still, so there the free centres get a try as they are.
  if (plan_.leaves_minima && !x_.has_weights() && tries == 1) return best;
  std::vector<Share> one_each(plan_.clusters);
  for (Index f = 0; f < plan_.clusters; ++f) one_each[f] = {f, 1};
  Solution<S> unmoved = fit_from(one_each, random_);
  const double to_beat = unmoved.clustering.cost * (plan_.leaves_minima ? 1 : kMuchCheaper);
  return best.clustering.cost < to_beat ? std::move(best) : std::move(unmoved);
}

// A cluster's first centre keeps that cluster's number. Its others take those of the clusters that
// get none.
inline Indices numbers_for(const std::vector<Share>& shares, Index count) {
  std::vector<bool> taken(count);
  for (const auto& [f, centers] : shares) taken[f] = centers > 0;
  Indices numbers;
  Index spare = 0;
  for (const auto& [f, centers] : shares) {
    for (Index c = 0; c < centers; ++c) {
      while (c > 0 && taken[spare]) ++spare;
      numbers.push_back(c == 0 ? f : spare++);
    }
  }
  return numbers;
}

// The centres of a cluster that gets several are moved part of the way to some of its rows. A row
// itself would be nearest to no other, in many dimensions.
template <class S>
Dense<S> LimitedFit<S>::starting_centers(const std::vector<Share>& shares, Random random) const {
  constexpr double kHalfwayCenters = 8;
  Indices origins, rows, moved;
  std::vector<double> fractions;
  for (const auto& [f, centers] : shares) {
    for (Index c = 0; c < centers; ++c) {
      origins.push_back(f);
      if (centers == 1) continue;
      const double position = (double(c) + random.uniform(f, c)) / double(centers);
      rows.push_back(members_[f][std::min(std::size_t(position * double(members_[f].size())),
                                          members_[f].size() - 1)]);
      moved.push_back(std::ssize(origins) - 1);
      fractions.push_back(double(centers) / (double(centers) + kHalfwayCenters));
    }
  }
  Dense<S> centers = free_.clusters.centers(origins, Eigen::all);
  if (rows.empty()) return centers;
  const Dense<S> targets = densified(gather(x_, rows).block());
  for (Index t = 0; t < targets.rows(); ++t)
    centers.row(moved[t]) += S(fractions[t]) * (targets.row(t) - centers.row(moved[t]));
  return centers;
}

// Labels within the limits. The rows are lined up by their free clusters, and each centre takes the
// next ones, up to the end of its own part if it may.
template <class S>
CompactLabels LimitedFit<S>::starting_labels(const std::vector<Share>& shares) const {
  const Index rows = x_.rows(), count = plan_.clusters;
  Indices line, ends;
  for (const auto& [f, centers] : shares) {
    for (Index c = 1; c <= centers; ++c)
      ends.push_back(std::ssize(line) + std::ssize(members_[f]) * c / centers);
    line.insert(line.end(), members_[f].begin(), members_[f].end());
  }
  CompactLabels labels(rows);
  for (Index f = 0, next = 0; f < count; ++f) {
    const Index wanted = next + limits_.nearest_allowed(ends[f] - next);
    const Index end = rows - limits_.nearest_allowed(rows - wanted, count - f - 1);
    for (; next < end; ++next) labels[line[next]] = std::uint32_t(f);
  }
  return labels;
}

template <class S>
Solution<S> LimitedFit<S>::fit_from(const std::vector<Share>& shares, Random random) const {
  const double unit = (free_.cost + free_.clusters.scatter()) / double(x_.rows());
  LimitedAssignment<S> assignment(x_, limits_, starting_labels(shares), plan_.clusters, unit);
  double max_gap = kFirstGap;
  KMeansSteps<S> steps(x_, 0, random, [&](const FlatSet<S>& points, LabelledRows<S>& rows) {
    assignment.assign(points, std::exchange(max_gap, kInfinity), rows);
  });
  // These steps cost more than free ones, and more so with many clusters.
  constexpr double kTolerancePerCluster = 2e-6;
  // A swap would ignore the limits.
  LloydPlan plan = plan_;
  plan.leaves_minima = plan.descends = false;
  if (plan.adapts_tolerance)
    plan.tolerance = std::max(
        plan.tolerance, std::min(kTolerancePerCluster * double(plan.clusters), kWorthwhileGain));
  Clustering<S> found = Lloyd<S>(steps, plan).run(starting_centers(shares, random)).clustering;
  max_gap = kLastGap;
  Clustering<S> proven = steps.exact_step(std::move(found.flats.centers)).first;
  std::tie(proven.steps, proven.converged) = std::pair(found.steps, found.converged);
  const Indices numbers = numbers_for(shares, plan_.clusters);
  Solution<S> fit{proven, steps.take_labels()};
  fit.clustering.flats.centers(numbers, Eigen::all) = proven.flats.centers;
  fit.clustering.sizes(numbers) = proven.sizes;
  for (Index& label : fit.labels) label = numbers[label];
  return fit;
}

}  // namespace rowspan::detail
