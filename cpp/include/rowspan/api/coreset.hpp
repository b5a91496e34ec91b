// A few weighted points on which any clustering costs about what it costs on all the rows.
#pragma once

#include <optional>

#include "rowspan/api/flats.hpp"

namespace rowspan {

struct CoresetOptions {
  Index n_clusters = 0;  // the number of flats whose cost is preserved
  Index dim = 0;         // their dimension; 0 for k-means
  // The relative error in cost from projecting; 0.2 by default. With a size and no eps, rows whose
  // projection would save little keep all their columns.
  std::optional<double> eps{};
  std::optional<Index> size{};  // the number of rows to sample; by default all are kept
  bool affine = true;           // false if the flats pass through the origin; ignored if dim is 0
  std::uint64_t random_state = 0;  // the seed
};

template <class S>
struct Coreset {
  // Coordinates in `basis`. For a distributed matrix and no size, this and `weights` are empty.
  Dense<S> points;
  Dense<S> basis;            // orthonormal rows; the identity when there are d of them
  Vector<double> weights{};  // one for each point
  double offset = 0;  // add to any cost: the rows' sum of squared distances to the basis's span
  int passes = 0;     // over the rows
  Indices
      indices{};  // the sampled rows, one for each point; empty without a size, or after merge()
};

// Projects the rows on their leading singular vectors and, given a size, samples them.
template <class S>
Coreset<S> coreset(const Matrix<S>& matrix, const CoresetOptions& options);

// An estimate of the flats' cost on the original rows. The flats are in the original columns,
// unscaled, with p = 2 and the Euclidean metric.
template <class S>
double cost(const Coreset<S>& summary, const Flats<S>& flats);

// A coreset of both sets of rows: their union, reduced again.
template <class S>
Coreset<S> merge(const Coreset<S>& first, const Coreset<S>& second, const CoresetOptions& options);

}  // namespace rowspan
