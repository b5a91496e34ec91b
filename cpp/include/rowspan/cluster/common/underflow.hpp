// A fit scales all the rows by the largest. Beside a fill value such as 9.97e36, the squared
// distances of the others then underflow, and the fit cannot see them. This detects that.
#pragma once

#include "rowspan/cluster/common/labelling.hpp"

namespace rowspan::detail {

// `flats` were fitted to `matrix`, in a frame with this `scale`. A cost that is small enough to
// raise doubt is measured again, row by row.
template <class S>
void require_no_underflow(const Matrix<S>& matrix, double scale, Flats<S>& flats) {
  constexpr double kMaxCostRatio = 1.01;  // far more than rounding explains
  const auto may_underflow = [&](double cost) {
    return std::pow(cost / flats.sizes.sum(), 1 / flats.p) * scale < std::sqrt(kLeastSafeSquare<S>);
  };
  if (flats.metric == Metric::kCosine || !may_underflow(flats.cost)) return;
  double zero_row_weight = 0;
  const Matrix<S> x = prepared_for(matrix, flats, zero_row_weight);
  const Flats<S> measured = label_rows(x, in_frame(flats, x.frame()), flats.p);
  flats.passes += measured.passes;
  if (measured.cost <= kMaxCostRatio * flats.cost || !may_underflow(measured.cost)) return;
  require(false, "row ", checked_statistics(x).largest_row,
          " of X is so much larger than the others that ", sizeof(S) == 4 ? "float32" : "float64",
          " cannot hold the squares of both; if it holds a fill value, remove it or make it NaN");
}

}  // namespace rowspan::detail
