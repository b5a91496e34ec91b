// The coordinates of rows along a result's components. One pass.
#pragma once

#include "rowspan/api/svd.hpp"
#include "rowspan/lowrank/common/model_frame.hpp"
#include "rowspan/lowrank/low_rank.hpp"
#include "rowspan/passes/columns/statistics.hpp"
#include "rowspan/passes/products/map_rows.hpp"

#ifndef ROWSPAN_COMPILED
#include "rowspan/lowrank/gaps/fitted_model.hpp"
#endif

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
  Matrix<S> x = in_frame_of(matrix, model);
  // With no components the rows are still checked and counted.
  if (model.components.rows == 0) return Dense<S>(compute_statistics(x, Statistics<S>()).rows, 0);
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
  if (model.fits_gaps) return detail::imputed_coordinates(x, model);
  return detail::coordinates_along<S>(
      x, {detail::view(model.components), model.mean.data(), model.rules,
          detail::rms_row_norm(model.total, model.weight)});
}

}  // namespace rowspan
