// XᵀX as an operator, which is never formed: each product is a pass over X.
#pragma once

#include "rowspan/linalg/lanczos/symmetric_operator.hpp"
#include "rowspan/linalg/parallel_products.hpp"
#include "rowspan/passes/products/fused_product.hpp"
#include "rowspan/passes/products/sparse_columns.hpp"

namespace rowspan::detail {

template <class S>
class GramOperator final : public SymmetricOperator<S> {
 public:
  explicit GramOperator(Matrix<S> x) : x_(std::move(x)) {}

  const Matrix<S>& matrix() const { return x_; }
  int passes() const override { return x_.passes(); }

  // Keeps a transposed copy of a local, sparse X, to make products faster. Xᵀ·Y then gathers rows
  // of Y instead of scattering into a result that is too large for the cache.
  void keep_transpose() { transpose_ = sparse_columns(x_); }

  // The next product, which must be with orthonormal columns, also fills `request` with the rows'
  // distances to their span.
  void measure_residuals(DistanceAccumulator<S>& request) { residuals_ = &request; }

  Dense<S> apply(const Dense<S>& block) override {
    if (transpose_.sparse() && !residuals_) return apply_with_transpose(block);
    FusedProduct<S> pass;
    pass.borrowed = &block;
    pass.computes_residuals = residuals_ != nullptr;
    if (residuals_) pass.residuals = std::move(*residuals_);
    x_.run(pass);
    if (residuals_) *std::exchange(residuals_, nullptr) = std::move(pass.residuals);
    return pass.product.take(x_.frame());
  }

 private:
  Dense<S> apply_with_transpose(const Dense<S>& block) {
    const Index width = block.cols();
    const Vector<S>& shift = x_.frame().shift;
    const Vector<S> shifted = shift_times(shift, block);
    if (y_.cols() != width) y_ = allocate<S>(x_.rows(), width);
    for_each_batch<S>(x_, [&](const Batch<S>& batch) {
      batch.scan(width, [&](const Block<S>& rows, Index first, int) {
        S* y = row_of(y_, batch.first_row + first);
        multiply_block(rows, block, shifted, y);
        apply_row_weights(rows, y, width, 1);
      });
    });
    Dense<S> z = multiply(transpose_.block(), y_);
    if (shift.size() > 0) {
      // z -= shift (1ᵀ y). A row stride of 0 makes kOne a column of ones.
      const Dense<S> sums = converted<S>(cross(view(y_), Strided<S>{&kOne, y_.rows(), 1, 0, 1}));
      multiply_into(z, Strided<S>{shift.data(), shift.size(), 1, 1, 1}, view(sums).t(),
                    Into::kSubtract);
    }
    return z;
  }

  static constexpr S kOne = 1;

  Matrix<S> x_;
  RowSet<S> transpose_;
  Dense<S> y_;
  DistanceAccumulator<S>* residuals_ = nullptr;
};

}  // namespace rowspan::detail
