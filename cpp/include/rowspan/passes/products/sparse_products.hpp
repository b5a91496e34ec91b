// Products with a sparse matrix in memory, for an iteration that needs many of them. The rows are
// checked and prepared once, where a pass would do so every time.
#pragma once

#include "rowspan/linalg/parallel_products.hpp"
#include "rowspan/passes/products/sparse_columns.hpp"
#include "rowspan/passes/products/transposed_product.hpp"

namespace rowspan::detail {

// X is the matrix as its frame presents it, with each row times the square root of its weight.
template <class S>
class SparseProducts {
 public:
  // Whether the rows are read in place, or are few enough to copy.
  static bool is_affordable(const Matrix<S>& x) {
    constexpr Index kFewEntries = 1 << 22;
    if (!x.sparse() || !x.has_random_access()) return false;
    const RawRows<S> raw = x.random_access_rows().raw;
    const Frame<S>& frame = x.frame();
    return raw.entries <= kFewEntries ||
           !(raw.small || raw.columns.wide() || frame.preparation.any() || frame.scale != 1 ||
             !frame.full_columns.empty());
  }

  // With `keeps_transpose`, Xᵀ·Y gathers rows of Y from a transposed copy, instead of scattering
  // into a result that is too large for the cache.
  SparseProducts(Matrix<S> x, bool keeps_transpose);
  SparseProducts(const SparseProducts&) = delete;
  SparseProducts& operator=(const SparseProducts&) = delete;

  // XᵀX·Q
  Dense<S> gram_times(const Dense<S>& q) {
    count_pass();
    const Vector<S> shifted = shift_times(rows_.shift, q);
    return transposed_product(q.cols(), [&](const Block<S>& block, Index, S* y) {
      multiply_block(block, q, shifted, y);
      apply_row_weights(block, y, q.cols(), 1);
    });
  }

  // Xᵀ·Y
  Dense<S> transposed_times(const Dense<S>& y) {
    count_pass();
    return transposed_product(y.cols(), [&](const Block<S>& block, Index first, S* weighted) {
      std::copy_n(row_of(y, first), block.rows * y.cols(), weighted);
      apply_row_weights(block, weighted, y.cols(), 0.5);
    });
  }

  // X·Q. It does not count as a pass, so that X Xᵀ·Y is one, as XᵀX·Q is.
  Dense<S> times(const Dense<S>& q) const {
    Dense<S> y = allocate<S>(rows_.rows, q.cols());
    const Vector<S> shifted = shift_times(rows_.shift, q);
    write_rows(y, [&](const Block<S>& block, Index, S* target) {
      multiply_block(block, q, shifted, target);
      apply_row_weights(block, target, q.cols(), 0.5);
    });
    return y;
  }

 private:
  using RowsOfY = FunctionRef<const Block<S>&, Index, S*>;
  static constexpr Index kBlockRows = 192;
  static constexpr Index kTaskEntries = 8192;  // enough to pay for waking a thread

  void count_pass() const {
    x_.count_passes(1);
    if (x_.from_caller()) Scope::report({x_.passes(), rows_.rows});
  }

  // Where each of `count` tasks starts. A row costs about as much as kRowEntries entries.
  static Indices boundaries(const Block<S>& x, Index count) {
    constexpr Index kRowEntries = 8;
    const auto work_before = [&](Index i) { return x.offsets[i] + kRowEntries * i; };
    Indices starts(count + 1, x.rows);
    for (Index task = 0; task < count; ++task) {
      const Index share = work_before(x.rows) / count * task;
      const auto is_before = [&](const Index& offset) {
        return work_before(&offset - x.offsets) < share;
      };
      starts[task] = std::partition_point(x.offsets, x.offsets + x.rows, is_before) - x.offsets;
    }
    return starts;
  }

  static void for_row_ranges(const Block<S>& x, FunctionRef<const Block<S>&, Index> visit) {
    constexpr Index kMaxTasks = 1024;
    const Indices starts =
        boundaries(x, std::clamp<Index>(x.offsets[x.rows] / (2 * kTaskEntries), 1, kMaxTasks));
    parallel_for(std::ssize(starts) - 1, [&](Index task, int) {
      visit(x.slice(starts[task], starts[task + 1] - starts[task]), starts[task]);
    });
  }

  void write_rows(Dense<S>& y, RowsOfY compute_y) const {
    for_row_ranges(rows_, [&](const Block<S>& block, Index first) {
      compute_y(block, first, row_of(y, first));
    });
  }

  Dense<S> transposed_product(Index width, RowsOfY compute_y);
  Dense<S> scattered(Index width, RowsOfY compute_y, Vector<double>& y_sums);

  Matrix<S> x_;
  BlockReader<S> reader_;  // holds whatever of `rows_` had to be copied
  Block<S> rows_;
  Indices sum_starts_;  // of the tasks that each have a partial sum
  RowSet<S> transpose_;
  std::vector<Dense<S>> scratch_;
};

template <class S>
SparseProducts<S>::SparseProducts(Matrix<S> x, bool keeps_transpose) : x_(std::move(x)) {
  // A partial sum costs a few entries' work for each column, and is accurate up to kMaxRows in
  // float.
  constexpr Index kEntriesPerColumn = 48, kMaxTasks = 64, kMaxRows = 1 << 18;
  rows_ = x_.random_access_rows().read(0, x_.rows(), reader_);
  const Index entries = rows_.offsets[rows_.rows];
  const Index tasks =
      std::min(std::clamp<Index>(entries / (kEntriesPerColumn * rows_.cols), 2, kMaxTasks),
               1 + entries / kTaskEntries);
  sum_starts_ =
      boundaries(rows_, std::max(Index(std::bit_floor(std::size_t(tasks))), rows_.rows / kMaxRows));
  if (keeps_transpose) transpose_ = sparse_columns(x_);
}

template <class S>
Dense<S> SparseProducts<S>::transposed_product(Index width, RowsOfY compute_y) {
  Dense<S> z;
  Vector<double> y_sums = Vector<double>::Zero(width);
  if (transpose_.sparse()) {
    scratch_.resize(1);
    Dense<S>& y = scratch_[0];
    if (y.cols() != width) y = allocate<S>(rows_.rows, width);
    write_rows(y, compute_y);
    z = allocate<S>(rows_.cols, width);
    for_row_ranges(transpose_.block(), [&](const Block<S>& columns, Index first) {
      multiply_stored(columns, view(y), row_of(z, first), width);
    });
    if (rows_.shift) add_column_sums(y.data(), y.rows(), width, y_sums.data());
  } else {
    z = scattered(width, compute_y, y_sums);
  }
  if (rows_.shift) subtract_outer_product(z, rows_.shift, y_sums);
  return z;
}

// The first task adds to the result itself, and each other to a sum of its own, merged in order.
template <class S>
Dense<S> SparseProducts<S>::scattered(Index width, RowsOfY compute_y, Vector<double>& y_sums) {
  const Index tasks = std::ssize(sum_starts_) - 1;
  Dense<S> z = allocate<S>(rows_.cols, width);
  Dense<double> task_sums = Dense<double>::Zero(tasks, width + 8);  // a cache line apart
  scratch_.resize(thread_count());
  const auto work = [&](Index task, int slot) {
    thread_local PerThread<Scratch<S>> rows_of_y;
    S* y = rows_of_y->get(kBlockRows * width);
    Dense<S>& sum = task == 0 ? z : scratch_[slot];
    if (sum.cols() != width) sum = allocate<S>(rows_.cols, width);
    sum.setZero();
    for (Index first = sum_starts_[task], end = sum_starts_[task + 1]; first < end;
         first += kBlockRows) {
      if (first % (16 * kBlockRows) < kBlockRows) Scope::poll();
      const Block<S> block = rows_.slice(first, std::min(kBlockRows, end - first));
      compute_y(block, first, y);
      add_transposed(block, y, width, sum.data());
      if (block.shift) add_column_sums(y, block.rows, width, row_of(task_sums, task));
    }
  };
  parallel_reduce(tasks, work, [&](Index task, int slot) {
    if (task > 0) add_scaled(z.data(), 1, scratch_[slot].data(), z.size());
    add_scaled(y_sums.data(), 1, row_of(task_sums, task), width);
  });
  return z;
}

}  // namespace rowspan::detail
