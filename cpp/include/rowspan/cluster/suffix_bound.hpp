// A lower bound for the whole net at once. The optimum of a set is at least the sum of its parts'
// optima, so bounds for ever longer suffixes of the points each prune the search for the next.
// After Brusco, "A Repetitive Branch-and-Bound Procedure for Minimum Within-Cluster Sums of
// Squares Partitioning".
#pragma once

#include "rowspan/cluster/net_search.hpp"

namespace rowspan::detail {

// An order in which every run of points is spread as all of them are: the halves of a k-d tree
// take turns. Such a run has an optimum near its share of the whole, which makes bounds tight.
inline Indices evenly_ordered(const Small& points, Indices members) {
  if (members.size() < 2) return members;
  const Small part = points(members, Eigen::indexing::all);
  Index axis = 0;
  (part.rowwise() - part.colwise().mean()).colwise().squaredNorm().maxCoeff(&axis);
  std::sort(members.begin(), members.end(), [&](Index a, Index b) {
    return std::pair(points(a, axis), a) < std::pair(points(b, axis), b);
  });
  const auto middle = members.begin() + ceil_div(std::ssize(members), 2);
  const Indices halves[2] = {evenly_ordered(points, {members.begin(), middle}),
                             evenly_ordered(points, {middle, members.end()})};
  for (std::size_t at = 0; at < members.size(); ++at) members[at] = halves[at % 2][at / 2];
  return members;
}

template <class = void>
class SuffixBound {
 public:
  SuffixBound(const Small& points, const Vector<double>& weights, const NetProblem& problem,
              Random random)
      : points_(points),
        weights_(weights),
        problem_(problem),
        order_(evenly_ordered(
            multiply(points, gaussian_matrix<double>(points.cols(), 2 * points.cols(), random)),
            first_indices(points.rows()))),
        bounds_(points.rows() + 1),
        empty_{{points.cols(), problem.affine}, 0},
        trials_(points.rows() * problem.n_clusters, empty_),
        clusters_(problem.n_clusters, &empty_) {}

  // Tries to prove that the optimum is at least the sum of `shares`, one for each point, in
  // `budget` placings of a point. Returns what it has proved.
  double prove(const Vector<double>& shares, Index budget) {
    budget_ = budget;
    double wanted = 0;
    for (Index first = points_.rows() - 1; first >= 0; --first) {
      goal_ = wanted += shares[order_[first]];
      bounds_[first] = bounds_[first + 1];
      if (!place(first, 0, 0)) return bounds_[first];
      bounds_[first] = std::max(bounds_[first], goal_);
    }
    return bounds_[0];
  }

 private:
  struct Cluster {
    Scatter scatter;
    double cost;
  };

  // Lowers the goal to the cost of any partition that is under it. False when out of budget.
  bool place(Index point, Index used, double cost) {
    if (cost + bounds_[point] >= goal_) return true;
    if (point == points_.rows()) {
      goal_ = cost;
      return true;
    }
    if (--budget_ % 64 == 0) {
      Scope::poll();
      if (budget_ <= 0 || problem_.late()) return false;
    }
    // Empty clusters are all alike, so only the first is tried.
    const Index open = std::min(used + 1, problem_.n_clusters);
    Cluster* grown = &trials_[point * problem_.n_clusters];
    const auto rise = [&](Index f) { return grown[f].cost - clusters_[f]->cost; };
    Index cheapest = 0;
    for (Index f = 0; f < open; ++f) {
      grown[f].scatter = clusters_[f]->scatter;
      grown[f].scatter.add(row_of(points_, order_[point]), weights_[order_[point]]);
      grown[f].cost = grown[f].scatter.least_cost(problem_.dim);
      if (rise(f) < rise(cheapest)) cheapest = f;
    }
    for (Index turn = 0; turn < open; ++turn) {
      const Index f = (cheapest + turn) % open;
      const double total = cost + rise(f);
      const Cluster* old = std::exchange(clusters_[f], &grown[f]);
      if (!place(point + 1, std::max(used, f + 1), total)) return false;
      clusters_[f] = old;
    }
    return true;
  }

  const Small& points_;
  const Vector<double>& weights_;
  NetProblem problem_;
  Indices order_;
  Index budget_ = 0;
  std::vector<double> bounds_;  // on the optimum of the points from each one on
  Cluster empty_;
  std::vector<Cluster> trials_;  // each cluster with each point added, along the current path
  std::vector<const Cluster*> clusters_;
  double goal_ = 0;
};

}  // namespace rowspan::detail
