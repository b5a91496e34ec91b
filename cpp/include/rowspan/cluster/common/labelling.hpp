// Prepares new rows for fitted flats, and labels them.
#pragma once

#include "rowspan/cluster/common/flats.hpp"

namespace rowspan::detail {

// Validates the matrix and the flats, and scales the matrix so that no squared distance overflows.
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
  Matrix<S> x = with_column_rules(matrix.recounted(), flats.rules, cosine, flats.centers.data());
  if (cosine) {
    // Unit rows need no scaling, and here all of them may be zero.
    Statistics<S> statistics;
    x.run(statistics);
    require(statistics.rows > 0, "X has no rows");
    zero_row_weight = statistics.zero_row_weight;
    return x;
  }
  compute_statistics(x, sample_request<S>(0, Random(), flats.p));
  const double largest = flats.rules.scales.size() > 0
                             ? (flats.centers.cwiseAbs().colwise().maxCoeff().transpose().array() /
                                flats.rules.scales.array())
                                   .maxCoeff()
                             : flats.centers.cwiseAbs().maxCoeff();
  constexpr double kSafeToSquare = sizeof(S) == 4 ? 1e15 : 1e100;
  if (largest * x.frame().scale < kSafeToSquare) return x;
  Frame<S> frame;
  frame.scale = std::ldexp(1.0, 30 - std::ilogb(largest));  // brings it to about 2^30
  return x.framed(std::move(frame));
}

// Labels x with flats that are given in its frame.
template <class S>
Flats<S> label_rows(const Matrix<S>& x, FlatSet<S> set, double p) {
  Indices labels;
  Assign<S> pass = assignment_to(std::move(set), p);
  pass.labels = &labels;
  x.run(pass);
  Flats<S> flats = out_of_frame<S>({std::move(pass.flats), pass.cost, pass.sizes}, x.frame(), p);
  flats.labels = std::move(labels);
  flats.passes = x.passes();
  return flats;
}

}  // namespace rowspan::detail
