// New rows, as a fitted model sees them.
#pragma once

#include "rowspan/lowrank/common/components_view.hpp"
#include "rowspan/passes/columns/standardise.hpp"
#include "rowspan/passes/columns/statistics.hpp"

namespace rowspan::detail {

// The view with the model's fills, scales and mean, times `scale`.
template <class S>
Matrix<S> in_frame_of(const Matrix<S>& matrix, const ComponentsView<S>& model, double scale = 1) {
  require_columns(matrix.cols(), model.components.cols);
  Matrix<S> x = with_column_rules(matrix, model.rules, false, model.mean);
  if (scale != 1) {
    Frame<S> frame;
    frame.scale = scale;
    x = x.framed(std::move(frame));
  }
  if (!model.mean) return x;
  Dense<S> point = Eigen::Map<const Dense<S>>(model.mean, 1, x.cols());
  x.frame().preparation.to_prepared(point);
  const Vector<S> mean = point.transpose();
  // A sparse column whose mean is far above the rows' RMS norm is nearly dense. It is centred entry
  // by entry, since subtracting the mean after the product would cancel.
  std::vector<bool> full(x.sparse() && model.rms_norm > 0 ? x.cols() : 0);
  for (Index j = 0; j < std::ssize(full); ++j) full[j] = std::abs(mean[j]) > 3 * model.rms_norm;
  return mean.isZero(0) ? x : centred_on(x, mean, full);
}

}  // namespace rowspan::detail
