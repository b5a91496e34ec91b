// A fit scales all the rows by the largest. Beside a fill value such as 9.97e36, the squared
// distances of the others then underflow, and the fit cannot see them. This detects that.
#pragma once

#include "rowspan/cluster/common/labelling.hpp"
#include "rowspan/cluster/common/sample.hpp"

namespace rowspan::detail {

template <class S>
void refuse_huge_row(Index row) {
  require(false, "row ", row, " of X is so much larger than the others that ",
          sizeof(S) == 4 ? "float32" : "float64",
          " cannot hold the squares of both; if it holds a fill value, leave it out");
}

// Whether most of the rows have squares that underflow at this scale.
template <class S>
bool hides_most_rows(const Matrix<S>& x, double scale) {
  constexpr Index kRows = 64;
  const RowSet<S> drawn = uniform_sample(x, kRows, Random()).rows();
  const Block<S> rows = drawn.block();
  Index hidden = 0;
  for (Index i = 0; i < rows.rows; ++i) {
    const double largest = largest_magnitude(rows.row(i), rows.length(i));
    hidden += largest > 0 && largest * scale < std::sqrt(kLeastSafeSquare<S>);
  }
  return 2 * hidden > rows.rows;
}

// `flats` were fitted to `matrix`, in a frame with this `scale`. A cost that is small enough to
// raise doubt is measured again, row by row. The cost of a line or a plane may hide the others in
// the huge row's rounding error instead, so there the rows themselves are checked.
template <class S>
void require_no_underflow(const Matrix<S>& matrix, double scale, Flats<S>& flats) {
  constexpr double kMaxCostRatio = 1.01;  // far more than rounding explains
  const auto may_underflow = [&](double cost) {
    return std::pow(cost / flats.sizes.sum(), 1 / flats.p) * scale < std::sqrt(kLeastSafeSquare<S>);
  };
  const bool checks_rows = flats.dim() > 0 && scale < 1;
  if (flats.metric == Metric::kCosine || !(checks_rows || may_underflow(flats.cost))) return;
  double zero_row_weight = 0;
  const Matrix<S> x = prepared_for(matrix, flats, zero_row_weight);
  const double cost = label_rows(x, in_frame(flats, x.frame()), flats.p).cost;
  if ((cost > kMaxCostRatio * flats.cost && may_underflow(cost)) ||
      (checks_rows && hides_most_rows(x, scale)))
    refuse_huge_row<S>(checked_statistics(x).largest_row);
  flats.passes += x.passes();
}

}  // namespace rowspan::detail
