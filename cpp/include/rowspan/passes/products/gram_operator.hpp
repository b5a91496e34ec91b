// XᵀX and X Xᵀ as operators, which are never formed: each product is a pass over X.
#pragma once

#include "rowspan/linalg/accuracy.hpp"
#include "rowspan/linalg/lanczos/symmetric_operator.hpp"
#include "rowspan/passes/products/fused_product.hpp"
#include "rowspan/passes/products/sparse_products.hpp"

namespace rowspan::detail {

template <class S>
class GramOperator final : public SymmetricOperator<S> {
 public:
  // `diagonal`, the columns' sums of squares, is needed only for the trace and the rounding floor.
  // `products`, if given, must be those of x.
  explicit GramOperator(Matrix<S> x, Vector<double> diagonal = {},
                        SparseProducts<S>* products = nullptr)
      : x_(std::move(x)),
        diagonal_(std::move(diagonal)),
        trace_(diagonal_.sum()),
        products_(products) {}

  const Matrix<S>& matrix() const { return x_; }
  Index size() const override { return x_.cols(); }
  int passes() const override { return x_.passes(); }
  double trace() const override { return trace_; }

  double rounding_floor(const Dense<S>& block) const override {
    return (block.cols() > kPanel ? rounding_floors<S>(left_columns(block, kPanel), diagonal_)
                                  : rounding_floors<S>(block, diagonal_))
        .mean();
  }

  // The next product, which must be with orthonormal columns, also fills `request` with the rows'
  // distances to their span.
  void measure_residuals(DistanceAccumulator<S>& request) { residuals_ = &request; }

  Dense<S> apply(const Dense<S>& block) override {
    if (products_ && !residuals_) return products_->gram_times(block);
    FusedProduct<S> pass;
    pass.borrowed = &block;
    pass.computes_residuals = residuals_ != nullptr;
    if (residuals_) pass.residuals = std::move(*residuals_);
    x_.run(pass);
    if (residuals_) *std::exchange(residuals_, nullptr) = std::move(pass.residuals);
    return pass.product.take(x_.frame());
  }

 private:
  Matrix<S> x_;
  Vector<double> diagonal_;
  double trace_;
  SparseProducts<S>* products_;
  DistanceAccumulator<S>* residuals_ = nullptr;
};

// X Xᵀ, for a sparse X in memory with fewer rows than columns.
template <class S>
class RowGramOperator final : public SymmetricOperator<S> {
 public:
  RowGramOperator(Matrix<S> x, double trace, SparseProducts<S>& products)
      : x_(std::move(x)), trace_(trace), products_(products) {}

  Index size() const override { return x_.rows(); }
  int passes() const override { return x_.passes(); }
  double trace() const override { return trace_; }
  Dense<S> apply(const Dense<S>& block) override {
    return products_.times(products_.transposed_times(block));
  }

 private:
  Matrix<S> x_;
  double trace_;
  SparseProducts<S>& products_;
};

}  // namespace rowspan::detail
