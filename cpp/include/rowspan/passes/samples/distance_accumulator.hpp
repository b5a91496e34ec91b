// Sums the rows' distances to a subspace or to the origin, and samples rows by those distances.
#pragma once

#include "rowspan/kernels/block_products.hpp"
#include "rowspan/passes/samples/row_sample.hpp"

namespace rowspan::detail {

// distance^p from a squared distance.
inline double power_of_distance(double squared, double p) {
  return p == 2 ? squared : p == 1 ? std::sqrt(squared) : std::pow(squared, p / 2);
}

// Collects a batch's squared distances to a subspace, block by block, with bounds on their rounding
// errors. If constructed with zero rows, it does nothing.
struct RowResiduals {
  std::vector<double> squared, rounding;

  explicit RowResiduals(Index rows) : squared(rows), rounding(rows) {}

  template <class S>
  void measure(const Block<S>& block, Index first, const Dense<S>& basis, const S* coordinates,
               const Indices& support = {}) {
    if (!squared.empty())
      rounding[first] = residuals_of(block, basis, coordinates, &squared[first], support);
  }
};

// The weighted sum of distance^p over rows, and a sample drawn in proportion to its terms.
template <class S>
struct DistanceAccumulator {
  double p = 2;
  RowSample<S> sample{};
  bool uniform = false;        // draw by weight alone
  bool keeps_largest = false;  // keep the rows with the largest terms, and draw nothing
  double offset = 0;           // added to each squared distance
  double sum = 0;
  double rounding = 0;  // a bound on how far rounding may have lowered the sum, for p = 2

  void add(const Batch<S>& batch, std::vector<double> squared_distances) {
    for (Index i = 0; i < batch.rows(); ++i) {
      double& term = squared_distances[i];
      term = batch.weight(i) > 0 ? batch.weight(i) * power_of_distance(term + offset, p) : 0;
      sum += term;
      if (uniform) term = batch.weight(i);
    }
    keeps_largest ? sample.add_largest(batch, squared_distances)
                  : sample.add(batch, squared_distances);
  }

  void add(const Batch<S>& batch, RowResiduals residuals) {
    rounding += std::accumulate(residuals.rounding.begin(), residuals.rounding.end(), 0.0);
    if (!residuals.squared.empty()) add(batch, std::move(residuals.squared));
  }

  void merge(DistanceAccumulator& later) {
    sum += later.sum;
    rounding += later.rounding;
    sample.merge(later.sample);
  }

  void request(Archive& archive) {
    archive(p, uniform, keeps_largest, offset);
    sample.request(archive);
  }
  void fields(Archive& archive) { archive(sum, rounding, sample); }
};

}  // namespace rowspan::detail
