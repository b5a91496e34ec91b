// Columns, such as timestamps, whose rounding errors alone would show beside a typical column.
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/passes/columns/column_slab.hpp"

namespace rowspan::detail {

// The columns whose sums of squares, times `precision`, are far above the median.
inline Indices huge_columns(const Vector<double>& column_sums_of_squares, double precision) {
  constexpr double kFarAbove = 16;
  Vector<double> sizes = column_sums_of_squares;
  const auto end = std::remove(sizes.begin(), sizes.end(), 0.0);
  // The usual answer needs no median.
  if (end == sizes.begin() || sizes.head(end - sizes.begin()).maxCoeff() * precision <=
                                  kFarAbove * sizes.head(end - sizes.begin()).minCoeff())
    return {};
  const auto middle = sizes.begin() + (end - sizes.begin()) / 2;
  std::nth_element(sizes.begin(), middle, end);
  Indices huge;
  for (Index j = 0; j < sizes.size(); ++j) {
    if (column_sums_of_squares[j] * precision > kFarAbove * *middle) huge.push_back(j);
  }
  return huge;
}

// Orthonormal columns that span the rows of a wide x. Each huge column keeps an axis to itself, so
// that its rounding errors stay there. One pass. Empty if that is no smaller than the whole space.
template <class S>
Dense<S> row_span(const Matrix<S>& x, const Indices& huge) {
  if (std::ssize(huge) >= x.cols() - x.rows()) return {};
  Dense<S> rows = dense_transpose(x).take();
  Dense<S> axes = zeros<S>(x.cols(), std::ssize(huge));
  for (Index t = 0; t < axes.cols(); ++t) {
    axes(huge[t], t) = 1;
    rows.row(huge[t]).setZero();
  }
  orthonormalize(rows, {view(axes)});
  return side_by_side(view(axes), view(rows));
}

}  // namespace rowspan::detail
