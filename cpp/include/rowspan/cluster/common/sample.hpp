// The weighted rows in memory on which a clustering is seeded and searched.
#pragma once

#include "rowspan/cluster/common/flats.hpp"

namespace rowspan::detail {

// A sample of this many rows shows the large clusters. It takes at most this many bytes.
inline constexpr Index kSmallSampleRows = 2048, kSmallSampleBytes = 64 << 20;

template <class S>
struct WeightedRows {
  RowSet<S> rows;
  Vector<double> weights;
  bool spherical = false;

  Index size() const { return weights.size(); }
  Block<S> block() const { return rows.block(); }
  Matrix<S> matrix() const {
    return borrowed_matrix(block()).weighted(weights).prepared({.spherical = spherical});
  }
};

template <class S>
WeightedRows<S> weighted_rows(const RowSample<S>& sample, bool spherical = false) {
  return {sample.rows(), sample.weights(), spherical};
}

inline void require_enough_rows(Index clusters, Index rows) {
  require(clusters <= rows, "n_clusters=", clusters, " is above the number of rows, ", rows);
}

template <class S>
RowSample<S> uniform_sample(const Matrix<S>& x, Index size, Random random) {
  Statistics<S> request = sample_request<S>(size, random.fork("uniform"));
  request.norms.uniform = true;
  x.run(request);
  return std::move(request.norms.sample);
}

// The flats are dense and are allocated late, so check up front that they fit in memory.
template <class S>
void require_memory_for_flats(const Matrix<S>& x, Index clusters, Index dim) {
  constexpr Index kCopies = 6;  // the flats, their table, and sums in both precisions
  require(x.rows() != 0, "X has no rows");
  if (x.rows() != kUnknownRows) require_enough_rows(clusters, x.rows());
  require_memory(clusters * (dim + 1), x.cols(), kCopies * sizeof(S));
}

// The first pass of a clustering: statistics and a sample. For affine flats, x is centred if its
// mean dominates its spread, which would cause cancellation. Otherwise centring is not worth
// another pass and a copy of each block. In a sparse x, only nearly full columns are centred.
template <class S>
Statistics<S> statistics_for_clustering(Matrix<S>& x, Index clusters, bool affine,
                                        Index sample_size, Random random, double p = 2,
                                        bool uniform = true) {
  Statistics<S> request = sample_request<S>(sample_size, random.fork("uniform"), p);
  request.norms.uniform = uniform;
  constexpr double kDominantMeanFraction = 0.95;  // n ‖mean‖² / ‖X‖²
  const bool may_centre = affine && !x.frame().preparation.spherical;
  Statistics<S> statistics =
      may_centre ? statistics_with_moments(x, request) : compute_statistics(x, request);
  require_enough_rows(clusters, statistics.rows);
  if (!may_centre || (statistics.sums / std::sqrt(statistics.weight)).squaredNorm() <=
                         kDominantMeanFraction * statistics.total)
    return statistics;
  x = centred(x, statistics, true);
  return compute_statistics(x, request);
}

// Sensitivity sampling: draws each row by a bound on its fraction of any clustering's cost, derived
// from an approximate solution. See Bachem, Lucic and Krause, "Practical Coreset Constructions for
// Machine Learning".
template <class S>
Assign<S> draw_by_sensitivity(const Matrix<S>& x, const Clustering<S>& approximate, double p,
                              Index size, Random random) {
  const double cost = approximate.cost > 0 ? approximate.cost : 1e-100,
               weight = approximate.sizes.sum();
  Assign<S> pass = assignment_to(approximate.flats, p);
  pass.sample = {size, random};
  pass.floors.resize(approximate.sizes.size());
  for (Index f = 0; f < pass.floors.size(); ++f) {
    const double cluster_term =
        approximate.sizes[f] > 0 ? 0.5 / (approximate.sizes[f] * double(pass.floors.size())) : 0;
    pass.floors[f] = cost * (0.5 / weight + cluster_term);
  }
  x.run(pass);
  return pass;
}

}  // namespace rowspan::detail
