// The coordinates of rows along a result's components. One pass.
#pragma once

#include "rowspan/api/svd.hpp"
#include "rowspan/lowrank/common/components_view.hpp"
#include "rowspan/lowrank/low_rank.hpp"
#include "rowspan/passes/columns/statistics.hpp"
#include "rowspan/passes/products/map_rows.hpp"

namespace rowspan {
namespace detail {

// Plain dot products, for so few rows that packing the components for gemm would cost more than the
// product.
template <class S>
class FewCoordinates final : public LocalPass<S> {
 public:
  static constexpr Index kMaxRows = 8;

  explicit FewCoordinates(Strided<S> components) : components_(components) {}
  Index outputs() const override { return components_.rows; }

  void add(const Batch<S>& batch) override {
    BlockReader<S> reader;
    const Block<S> x = batch.read(0, batch.rows(), reader);
    for (Index i = 0; i < x.rows; ++i) {
      if (!std::isfinite(squared_norm(x.row(i), x.length(i))))
        require_finite(x, i, batch.first_row);
    }
    parallel_ranges(outputs(), 1 + (1 << 18) / (x.shift || !x.sparse() ? x.cols : 1),
                    [&](Index begin, Index end) {
                      for (Index t = begin; t < end; ++t) {
                        const S* axis = components_.row_range(t, 1).data;
                        const S shifted = x.shift ? dot(x.shift, axis, x.cols) : 0;
                        for (Index i = 0; i < x.rows; ++i)
                          batch.outputs[i * outputs() + t] = x.dot_with(i, axis) - shifted;
                      }
                    });
  }

 private:
  Strided<S> components_;
};

template <class S>
Dense<S> coordinates_along(const Matrix<S>& matrix, const ComponentsView<S>& model) {
  require_columns(matrix.cols(), model.components.cols);
  Matrix<S> x = with_column_rules(matrix, model.rules, false, model.mean);
  // With no components the rows are still checked and counted.
  if (model.components.rows == 0) return Dense<S>(compute_statistics(x, Statistics<S>()).rows, 0);
  if (model.mean) {
    Dense<S> point = Eigen::Map<const Dense<S>>(model.mean, 1, x.cols());
    x.frame().preparation.to_prepared(point);
    const Vector<S> mean = point.transpose();
    // A sparse column whose mean is far above the rows' RMS norm is nearly dense. It is centred
    // entry by entry, since subtracting the mean after the product would cancel.
    std::vector<bool> full(x.sparse() && model.rms_norm > 0 ? x.cols() : 0);
    for (Index j = 0; j < std::ssize(full); ++j) full[j] = std::abs(mean[j]) > 3 * model.rms_norm;
    if (!mean.isZero(0)) x = centred_on(x, mean, full);
  }
  if (x.local() && x.rows() >= 0 && x.rows() <= FewCoordinates<S>::kMaxRows) {
    FewCoordinates<S> pass(model.components);
    return x.map(pass).take();
  }
  return projected(x, projection_onto_rows(copy_of(model.components))).take();
}

}  // namespace detail

template <class S>
Dense<S> transform(const Matrix<S>& x, const LowRank<S>& model) {
  detail::require_columns(x.cols(), model.mean.size());
  return detail::coordinates_along<S>(
      x, {detail::view(model.components), model.mean.data(), model.rules,
          detail::rms_row_norm(model.total, model.weight)});
}

}  // namespace rowspan
