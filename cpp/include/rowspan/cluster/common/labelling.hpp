// Prepares new rows for fitted flats, and labels them.
#pragma once

#include "rowspan/cluster/common/flats.hpp"

namespace rowspan::detail {

// Validates the matrix and the flats, and applies the flats' rules to the matrix. It is never
// scaled, since a scale would depend on all the rows: see ExtremeRows.
template <class S>
Matrix<S> prepared_for(const Matrix<S>& matrix, const Flats<S>& flats, double& zero_row_weight) {
  const Index count = flats.centers.rows(), cols = flats.centers.cols();
  require(count > 0 && flats.bases.rows() % count == 0 &&
              (flats.dim() == 0 || flats.bases.cols() == cols),
          "flats need at least one centre, and equally many basis rows for each");
  require(flats.centers.allFinite() && flats.bases.allFinite(), "flats must be finite");
  require(matrix.cols() == cols, "X has ", matrix.cols(), " columns, but ", cols, " were expected");
  require_exponent(flats.p);
  const bool cosine = flats.metric == Metric::kCosine;
  require(!cosine || (flats.dim() == 0 && flats.p == 2),
          "the metric 'cosine' applies only to points, with p = 2");
  require(!cosine || !flats.max_distance, "max_distance applies only to the metric 'euclidean'");
  Matrix<S> x = with_column_rules(matrix.recounted(), flats.rules, cosine, flats.centers.data());
  if (cosine) {
    // Here all the rows may be zero.
    Statistics<S> statistics;
    x.run(statistics);
    require(statistics.rows > 0, "X has no rows");
    zero_row_weight = statistics.zero_row_weight;
  } else {
    checked_statistics(x);
  }
  return x;
}

// Labels x with flats that are given in its frame.
template <class S>
Flats<S> label_rows(const Matrix<S>& x, FlatSet<S> set, Loss loss) {
  Indices labels;
  Assign<S> pass = assignment_to(std::move(set), loss);
  pass.labels = &labels;
  pass.checks_range = true;
  x.run(pass);
  Flats<S> flats =
      out_of_frame<S>({std::move(pass.flats), pass.cost, pass.sizes}, x.frame(), loss.p);
  flats.labels = std::move(labels);
  flats.passes = x.passes();
  return flats;
}

}  // namespace rowspan::detail
