// Applies fitted flats to new rows: predict, distances and nearest.
#pragma once

#include "rowspan/api/flats.hpp"
#include "rowspan/cluster/common/labelling.hpp"
#include "rowspan/passes/assign/distances.hpp"
#include "rowspan/passes/assign/ranking.hpp"

namespace rowspan {
namespace detail {

template <class S>
Nearest<S> nearest_in_frame(const Matrix<S>& x, const FlatSet<S>& set, Index m) {
  Nearest<S> found{allocate<Index>(x.rows(), m), allocate<S>(x.rows(), m)};
  const ExtremeRows<S> extreme(set);
  for_ranked_blocks(x, set, m, [&](const RankedBlock<S>& ranked) {
    for (Index i = 0; i < ranked.block.rows; ++i) {
      const Index in_batch = ranked.first + i, row = ranked.batch.first_row + in_batch;
      Index* labels = row_of(found.labels, row);
      std::copy_n(ranked.labels + i * m, m, labels);
      std::copy_n(ranked.squared + i * m, m, row_of(found.distances, row));
      to_distances(ranked.batch, in_batch, row_of(found.distances, row), m);
      if (x.frame().preparation.unit_rows && ranked.batch.raw.is_zero_row(in_batch))
        std::iota(labels, labels + m, 0);
      if (!extreme.includes(ranked.block, i, ranked.squared + i * m, m)) continue;
      const Vector<double> all = extreme.distances(ranked.block, i);
      const Indices order = descending_order(all.size(), [&](Index f) { return -all[f]; });
      for (Index t = 0; t < m; ++t) found.distances(row, t) = S(all[labels[t] = order[t]]);
    }
  });
  return found;
}

}  // namespace detail

template <class S>
Flats<S> predict(const Matrix<S>& matrix, const Flats<S>& flats) {
  using namespace detail;
  double zero_row_weight = 0;
  const Matrix<S> x = prepared_for(matrix, flats, zero_row_weight);
  Flats<S> found =
      label_rows(x, in_frame(flats, x.frame()), loss_in_frame(flats.p, flats.max_distance));
  found.max_distance = flats.max_distance;
  found.rules = flats.rules;
  return in_metric(std::move(found), flats.metric, zero_row_weight);
}

template <class S>
Dense<S> distances(const Matrix<S>& matrix, const Flats<S>& flats) {
  double zero_row_weight = 0;
  const Matrix<S> x = detail::prepared_for(matrix, flats, zero_row_weight);
  detail::Distances<S> pass;
  pass.flats = detail::in_frame(flats, x.frame());
  return x.map(pass).take();
}

template <class S>
Nearest<S> nearest(const Matrix<S>& matrix, const Flats<S>& flats, Index m) {
  using namespace detail;
  require(m >= 1 && m <= flats.centers.rows(), "m must be from 1 to the number of centres, ",
          flats.centers.rows(), ", got ", m);
  double zero_row_weight = 0;
  const Matrix<S> x = prepared_for(matrix, flats, zero_row_weight);
  return nearest_in_frame(x, in_frame(flats, x.frame()), m);
}

}  // namespace rowspan
