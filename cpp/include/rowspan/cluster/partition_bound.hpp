// A lower bound on the cost of any flats under which each point is nearest to one of a few
// allowed ones. The best fit of a set of points costs no less as points join it.
#pragma once

#include "rowspan/linalg/decompositions.hpp"

namespace rowspan::detail {

// The weight, mean and scatter matrix of a set of points.
class Scatter {
 public:
  Scatter(Index cols, bool affine) : mean_(Vector<double>::Zero(cols)), matrix_(Small::Zero(cols, cols)), affine_(affine) {}

  void add(const double* x, double weight) {
    const double share = affine_ ? weight / (weight_ + weight) : 0;
    const double factor = affine_ ? share * weight_ : weight;
    const Index cols = mean_.size();
    for (Index a = 0; a < cols; ++a) {
      for (Index b = 0; b <= a; ++b) matrix_(a, b) += factor * (x[a] - mean_[a]) * (x[b] - mean_[b]);
    }
    for (Index a = 0; a < cols; ++a) mean_[a] += share * (x[a] - mean_[a]);
    weight_ += weight;
  }

  // The cost of the best flat, less what rounding could have added.
  double least_cost(Index dim) const {
    const Index cols = mean_.size();
    const double trace = matrix_.trace();
    if (dim == 0) return trace * (1 - 64 * kEpsilon<double>);
    return std::max(eigenvalues(matrix_).head(cols - dim).sum() - 64 * kEpsilon<double> * trace, 0.0);
  }

 private:
  Vector<double> mean_;
  Small matrix_;  // its lower triangle
  double weight_ = 0;
  bool affine_;
};

struct OpenPoint {
  const double* coordinates;
  double weight;
  Indices allowed;
};

// The least total over all ways to place the open points; it stops early on finding a way that
// is under `target`, and then returns zero.
inline double partition_bound(std::vector<Scatter>& clusters, std::vector<double>& costs,
                              std::span<const OpenPoint> open, Index dim, double target) {
  const double total = std::accumulate(costs.begin(), costs.end(), 0.0);
  if (total >= target) return total;
  if (open.empty()) return 0;
  double least = kInfinity;
  for (const Index f : open[0].allowed) {
    Scatter grown = clusters[f];
    grown.add(open[0].coordinates, open[0].weight);
    const double old = std::exchange(costs[f], grown.least_cost(dim));
    std::swap(grown, clusters[f]);
    least = std::min(least, partition_bound(clusters, costs, open.subspan(1), dim, target));
    std::swap(grown, clusters[f]);
    costs[f] = old;
    if (least < target) return 0;
  }
  return least;
}

}  // namespace rowspan::detail
