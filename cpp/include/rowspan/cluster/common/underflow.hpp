// A fit scales all the rows by the largest. Beside a fill value such as 9.97e36, the squared
// distances of the others then underflow, and the fit cannot see them. This detects that.
#pragma once

#include "rowspan/cluster/common/labelling.hpp"
#include "rowspan/cluster/common/sample.hpp"

namespace rowspan::detail {

template <class S>
void refuse_huge_row(Index row) {
  require(false, "row ", row, " of X has a value so much larger than others that ",
          sizeof(S) == 4 ? "float32" : "float64",
          " cannot hold the squares of both; if it is a fill value, leave it out");
}

// About what fraction of the rows have squares that underflow at this scale.
template <class S>
double hidden_fraction(const Matrix<S>& x, double scale) {
  constexpr Index kRows = 64;
  const RowSet<S> drawn = uniform_sample(x, kRows, Random()).rows();
  const Block<S> rows = drawn.block();
  double hidden = 0;
  for (Index i = 0; i < rows.rows; ++i) {
    const double largest = largest_magnitude(rows.row(i), rows.length(i));
    hidden += largest > 0 && largest * scale < std::sqrt(kLeastSafeSquare<S>) ? 1 : 0;
  }
  return hidden / double(rows.rows);
}

template <class S>
void require_most_rows_seen(const Matrix<S>& x, double scale) {
  if (scale < 1 && hidden_fraction(x, scale) > 0.5)
    refuse_huge_row<S>(checked_statistics(x).largest_row);
}

// `flats` were fitted to `matrix`, in a frame with this `scale`. A cost that is small enough to
// raise doubt is measured again, row by row.
template <class S>
void require_no_underflow(const Matrix<S>& matrix, double scale, Flats<S>& flats) {
  constexpr double kMaxCostRatio = 1.01;  // far more than the order of a sum explains
  const auto may_underflow = [&](double cost) {
    return std::pow(cost / flats.sizes.sum(), 1 / flats.p) * scale < std::sqrt(kLeastSafeSquare<S>);
  };
  if (flats.metric == Metric::kCosine) return;
  double zero_row_weight = 0;
  // The huge row's own rounding error hides the others from the cost of a line or a plane.
  if (flats.dim() > 0 && scale < 1) require_most_rows_seen(matrix.silent(), scale);
  if (const Vector<S>& scales = flats.rules.scales;
      scales.size() > 0 && square(1.0 / scales.minCoeff()) < kLeastSafeSquare<S>) {
    const Flats<S> unscaled{.centers = flats.centers.topRows(1),
                            .rules = {.fills = flats.rules.fills}};
    require_most_rows_seen(prepared_for(matrix, unscaled, zero_row_weight),
                           1.0 / scales.minCoeff());
  }
  if (!may_underflow(flats.cost)) return;
  const Matrix<S> x = prepared_for(matrix, flats, zero_row_weight);
  const double cost =
      label_rows(x, in_frame(flats, x.frame()), loss_in_frame(flats.p, flats.max_distance)).cost;
  // Two costs that are both rounding error differ too, so some values must really be hidden.
  if (cost > kMaxCostRatio * flats.cost && may_underflow(cost) &&
      (square(scale) < kLeastSafeSquare<S> || hidden_fraction(x, scale) > 0))
    refuse_huge_row<S>(checked_statistics(x).largest_row);
  flats.passes += x.passes();
}

}  // namespace rowspan::detail
