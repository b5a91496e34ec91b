// The rows that stand for clusters.
// Passes: two, and one for each flat that has no members. Memory: two numbers a row.
#pragma once

#include "rowspan/cluster/common/predict.hpp"
#include "rowspan/passes/assign/chosen_distances.hpp"

namespace rowspan {
namespace detail {

// Each row's distance to the flat that `labels` names, or some increasing function of it.
template <class S>
Nearest<S> distances_to_labelled(const Matrix<S>& x, const FlatSet<S>& flats,
                                 const Indices& labels) {
  require(std::ssize(labels) == x.rows(), "labels has ", labels.size(), " values, but X has ",
          x.rows(), " rows");
  require(*std::min_element(labels.begin(), labels.end()) >= -1 &&
              *std::max_element(labels.begin(), labels.end()) < flats.count(),
          "labels must be from -1, for none, to ", flats.count() - 1);
  Nearest<S> found{Eigen::Map<const Dense<Index>>(labels.data(), x.rows(), 1),
                   allocate<S>(x.rows(), 1)};
  const ChosenDistances<S> to_point(flats.centers, x.sparse());
  const FlatTable<S> table(flats, !x.sparse());
  const ExtremeRows<S> extreme(flats);
  for_each_batch<S>(x, [&](const Batch<S>& batch) {
    batch.scan(flats.dim + 1, [&](const Block<S>& block, Index first, int) {
      for (Index i = 0; i < block.rows; ++i) {
        const Index row = batch.first_row + first + i, f = labels[row];
        if (f < 0) continue;
        S& distance = found.distances(row, 0);
        distance = flats.dim == 0 ? to_point(block, i, f) : table.exact(block, i, f);
        if (extreme.includes(block, i, &distance, 1)) {
          distance = S(extreme.distances(block, i)[f]);
        } else {
          to_distances(batch, first + i, &distance, 1);
        }
      }
    });
  });
  return found;
}

}  // namespace detail

template <class S>
Indices medoids(const Matrix<S>& matrix, const Flats<S>& flats, const Indices& labels) {
  using namespace detail;
  require(matrix.local(), "medoids needs the rows in this process");
  double zero_row_weight = 0;
  const Matrix<S> x = prepared_for(matrix, flats, zero_row_weight);
  const FlatSet<S> set = in_frame(flats, x.frame());
  require(x.rows() >= set.count(), "X has ", x.rows(), " rows, too few for each of ", set.count(),
          " clusters to have its own");
  Nearest<S> own =
      labels.empty() ? nearest_in_frame(x, set, 1) : distances_to_labelled(x, set, labels);
  Indices chosen(set.count(), -1);
  for (Index row = 0; row < x.rows(); ++row) {
    if (own.labels(row, 0) < 0) continue;
    Index& best = chosen[own.labels(row, 0)];
    if (best < 0 || own.distances(row, 0) < own.distances(best, 0)) best = row;
  }
  for (Index f = 0; f < set.count(); ++f) {
    if (chosen[f] >= 0) continue;
    own = nearest_in_frame<S>(
        x, {set.centers.row(f), set.bases.middleRows(f * set.dim, set.dim), set.dim, set.affine},
        1);
    for (const Index taken : chosen) {
      if (taken >= 0) own.labels(taken, 0) = -1;
    }
    for (Index row = 0; row < x.rows(); ++row) {
      const bool nearer = chosen[f] < 0 || own.distances(row, 0) < own.distances(chosen[f], 0);
      if (own.labels(row, 0) == 0 && nearer) chosen[f] = row;
    }
  }
  return chosen;
}

}  // namespace rowspan
