// The Gram matrix of the rows' coordinates: (X·Q)ᵀ(X·Q), or XᵀX when there is no Q.
#pragma once

#include "rowspan/kernels/block_products.hpp"
#include "rowspan/matrix/pass.hpp"
#include "rowspan/passes/tally.hpp"

namespace rowspan::detail {

template <class S>
class Covariance final : public Pass<S> {
 public:
  // Request.
  Dense<S> basis;          // Q, with orthonormal columns, or empty
  bool in_double = false;  // multiply in double even when S is float

  // Result.
  Tally<S> residuals;  // distances to span(Q)

  Small take() {
    Small gram = in_double ? precise_.template take<double>() : fast_.template take<double>();
    mirror_lower(gram);
    return gram;
  }

  void add(const Batch<S>& batch) override {
    if (in_double) {
      accumulate(batch, precise_);
    } else {
      accumulate(batch, fast_);
    }
  }

  void merge(Pass<S>& later) override {
    auto& other = static_cast<Covariance&>(later);
    residuals.merge(other.residuals);
    fast_.merge(other.fast_);
    precise_.merge(other.precise_);
  }

  std::string_view name() const override { return "covariance"; }
  void request(Archive& archive) override { archive(basis, in_double); }
  void result(Archive& archive) override { archive(residuals, fast_, precise_); }

 private:
  template <class T>
  void accumulate(const Batch<S>& batch, RowSum<T>& sum);

  RowSum<S> fast_;
  RowSum<double> precise_;
};

template <class S>
template <class T>
void Covariance<S>::accumulate(const Batch<S>& batch, RowSum<T>& sum) {
  const bool rotates = basis.size() > 0, measures = rotates && basis.cols() < batch.cols();
  const Index width = rotates ? basis.cols() : batch.cols();
  const Index stride = round_up(width, kPanel);
  require_memory(width, width, (thread_count() + 1) * sizeof(double));
  sum.prepare(width, width);
  const Vector<S> shifted = shift_times(batch.frame->shift, basis);
  RowResiduals distances(measures ? batch.rows() : 0);
  std::vector<Scratch<S>> coordinates(thread_count());
  std::vector<Scratch<T>> copies(thread_count());
  const auto kernel = [&](Block<S> block, Index first, int slot) {
    if (rotates) {
      S* y = coordinates[slot].get(block.rows * width);
      multiply_block(block, basis, shifted, y);
      distances.measure(block, first, basis, y);
      block = {.rows = block.rows,
               .cols = width,
               .values = y,
               .stride = width,
               .weights = block.weights};
    }
    Strided<T> rows;
    if constexpr (std::is_same_v<S, T>) {
      if (!block.sparse() && !block.weights) rows = block.dense();
    }
    if (!rows.data) {
      T* copy = copies[slot].get(block.rows * stride);
      for (Index i = 0; i < block.rows; ++i) block.copy_row(i, copy + i * stride);
      weigh_rows(block, copy, stride, 0.5);
      rows = {copy, block.rows, width, stride, 1};
    }
    add_lower_product(rows, rows, sum.partial(slot), width);
  };
  const auto flush = [&](int slot) { sum.flush(slot); };
  batch.scan(width, kernel, flush);
  residuals.add(batch, std::move(distances));
}

}  // namespace rowspan::detail
