// Accumulates Xᵀ·Y, where a callback computes the rows of Y block by block.
#pragma once

#include "rowspan/kernels/block_products.hpp"
#include "rowspan/matrix/pass.hpp"

namespace rowspan::detail {

// True if a sparse batch has too few entries to justify a d x width partial sum on each thread.
template <class S>
bool uses_shared_partial_sum(const Batch<S>& batch) {
  constexpr Index kMaxColsPerEntry = 128;
  return batch.raw.sparse() && batch.cols() > kMaxColsPerEntry * batch.entries_per_row();
}

template <class S>
void add_column_sums(const S* y, Index rows, Index cols, double* sums) {
  add_over_rows(rows, cols, sums, [y](Index, Index e) { return y[e]; });
}

// z -= shift sumsᵀ, which turns Xᵀ·Y into the product with the shifted X.
template <class S>
void subtract_outer_product(Dense<S>& z, const S* shift, const Vector<double>& y_sums) {
  Vector<S> sums(y_sums.size());
  copy_scaled(sums.data(), 1, y_sums.data(), sums.size());
  parallel_ranges(z.rows(), 8192, [&](Index begin, Index end) {
    with_width(z.cols(), [&](auto width) {
      for (Index j = begin; j < end; ++j)
        add_scaled(z.data() + j * width, -shift[j], sums.data(), width);
    });
  });
}

template <class S>
class TransposedProduct {
 public:
  // compute_y(block, first, y) writes the block's rows of Y, `width` values each.
  void add(const Batch<S>& batch, Index width, FunctionRef<const Block<S>&, Index, S*> compute_y);

  // Moves out the d x width result, corrected for the frame's shift.
  Dense<S> take(const Frame<S>& frame) {
    Dense<S> z = sum_.template take<S>();
    if (frame.shift.size() > 0) subtract_outer_product(z, frame.shift.data(), y_sums_);
    return z;
  }

  void merge(TransposedProduct& later) {
    sum_.merge(later.sum_);
    add_into(y_sums_, later.y_sums_);
  }
  void fields(Archive& archive) { archive(sum_, y_sums_); }

 private:
  RowSum<S> sum_;
  Vector<double> y_sums_;  // Y's column sums, for that correction
};

template <class S>
void TransposedProduct<S>::add(const Batch<S>& batch, Index width,
                               FunctionRef<const Block<S>&, Index, S*> compute_y) {
  sum_.prepare(batch.cols(), width);
  if (y_sums_.size() == 0) y_sums_.setZero(width);
  const auto add_rows = [&](const Block<S>& block, const S* y, double* sums) {
    if (block.shift) add_column_sums(y, block.rows, width, sums);
  };
  std::vector<Scratch<S>> scratch(thread_count());
  if (!uses_shared_partial_sum(batch)) {
    Dense<double> y_sums = Dense<double>::Zero(thread_count(), width);
    const auto kernel = [&](const Block<S>& block, Index first, int slot) {
      S* y = scratch[slot].get(block.rows * width);
      compute_y(block, first, y);
      add_transposed(block, y, width, sum_.partial(slot));
      add_rows(block, y, row_of(y_sums, slot));
    };
    const auto merge = [&](int slot) {
      sum_.flush(slot);
      add_scaled(y_sums_.data(), 1, row_of(y_sums, slot), width);
      y_sums.row(slot).setZero();
    };
    batch.scan(width, kernel, merge);
    return;
  }
  // For each block, threads first divide the rows to compute Y, then divide X's columns to add
  // Xᵀ·Y. Working block by block keeps Y small enough to stay mostly in the cache.
  batch.for_long_blocks([&](const Block<S>& block, Index first) {
    S* y = scratch[0].get(block.rows * width);
    parallel_ranges(block.rows, 192, [&](Index begin, Index end) {
      compute_y(block.slice(begin, end - begin), first + begin, y + begin * width);
    });
    S* z = sum_.shared_partial(block.rows);
    for_column_ranges(block, [&](ColumnRange range) { add_transposed(block, y, width, z, range); });
    add_rows(block, y, y_sums_.data());
  });
}

}  // namespace rowspan::detail
