// Dimensionality reduction for k-means: chooses a sketch of the rows, and lifts the clusters that
// are found in it back to the original columns.
//
// A sketch that preserves the cost of rank-k projections preserves that of every partition: Cohen,
// Elder, Musco, Musco and Persu, "Dimensionality Reduction for k-Means Clustering and Low Rank
// Approximation".
#pragma once

#include "rowspan/cluster/kmeans/plan.hpp"
#include "rowspan/lowrank/lanczos/sampled_start.hpp"
#include "rowspan/sketch/sketch.hpp"

namespace rowspan::detail {

// Whether the directions capture enough of the sample. Each omitted direction's variance is
// estimated by an eigenvalue three quarters of the way down the spectrum of those kept. The largest
// eigenvalue is not counted, as it is mostly the mean.
template <class S>
bool captures_enough(const WeightedRows<S>& sample, const Dense<S>& directions, Index clusters) {
  constexpr double kMaxOmittedFraction = 0.25;
  const Index size = directions.cols();
  Dense<S> y = multiply(sample.block(), directions);
  for (Index i = 0; i < y.rows(); ++i) y.row(i) *= S(std::sqrt(sample.weights[i]));
  const Vector<double> energies = eigenpairs(cross(y, y), 0).values;
  const double omitted = energies[size - size / 4] * double(std::min(size, clusters - size));
  return omitted <= kMaxOmittedFraction * energies.tail(size - 1).sum();
}

// A sample's leading right singular vectors, as rows: enough to capture nearly all the variance
// that the centres could explain. Empty if that many would save too little time.
template <class S>
Dense<S> sketch_directions(const Matrix<S>& x, const Statistics<S>& statistics,
                           const KMeansPlan& plan, Random random) {
  // The sketch of a large input of a small type is not widened beyond this fraction of its bytes.
  constexpr double kMaxSketchFraction = 0.34;
  const KMeansOptions& options = plan.options;
  const RowSample<S>& sample = statistics.norms.sample;
  const double row_bytes = double(x.cols() * statistics.value_bytes);
  const Index max_size = std::min(x.cols(), sample.size()) / 2;
  // The first size is 0 for a stream that the first pass has shown to be short.
  for (Index size = plan.first_sketch_size(x); size > 0 && size <= max_size;
       size = KMeansPlan::if_narrow_enough(x, 2 * size)) {
    Dense<S> directions = sampled_start(x.framed({}), sample, size, random, 2);
    orthonormalize(directions);
    const bool wider_is_too_large = statistics.value_bytes < Index{sizeof(S)} &&
                                    2 * double(size) * sizeof(S) > kMaxSketchFraction * row_bytes &&
                                    x.rows() * x.cols() * Index{sizeof(S)} > kSmallSampleBytes;
    if (options.sketch_size || size >= options.n_clusters ||
        (x.sparse() && 2 * size > KMeansPlan::kMaxSparseDirections) || wider_is_too_large ||
        captures_enough(weighted_rows(sample), directions, options.n_clusters))
      return transposed(directions);
  }
  return {};
}

// The sketch that the caller chose by name.
template <class S>
Projection<S> named_sketch(Matrix<S>& x, SketchMethod method, const KMeansOptions& options,
                           Random random) {
  const Index size =
      options.sketch_size.value_or(kmeans_sketch_size(method, options.n_clusters, x.cols()));
  return sketch_map(x, {.rank = std::min({options.n_clusters, size, x.cols()}),
                        .size = size,
                        .method = method,
                        .random_state = random.fork("map").key()});
}

}  // namespace rowspan::detail
