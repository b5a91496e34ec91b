// An orthonormal basis for the span of some rows. A few sparse rows touch few columns, so the basis
// stores only those columns, in order of first appearance.
#pragma once

#include "rowspan/linalg/gram_schmidt.hpp"

namespace rowspan::detail {

template <class S>
class RowSpan {
 public:
  explicit RowSpan(Index cols) : positions_(cols, kUnused), basis_(0, kDependent<S>) {}

  Index size() const { return basis_.size(); }

  // Adds row i of the block. False if it is dependent.
  bool extend(const Block<S>& block, Index i) {
    Vector<double> x = compressed_row(block, i);
    basis_.widen(x.size());
    const double residual = basis_.reduce(x);
    if (residual == 0) return false;
    basis_.append(std::move(x), residual);
    double along = 0;
    for (Index j = 0; block.shift && j < block.cols; ++j)
      along += block.shift[j] * basis_.row(size() - 1)[j];
    shift_coordinates_.push_back(along);
    return true;
  }

  // The dot product of basis vector t with row i of the block.
  double coordinate(const Block<S>& block, Index i, Index t) const {
    const double* direction = basis_.row(t);
    if (is_full(block)) return block.dot_stored(i, direction) - shift_coordinates_[t];
    double sum = 0;
    block.for_entries(i, [&](Index j, double value) {
      if (positions_[j] < basis_.length(t)) sum += value * direction[positions_[j]];
    });
    return sum;
  }

  // Without cancellation. It is zero for a dependent row.
  double squared_distance_to(const Block<S>& block, Index i) const {
    Vector<double> x = Vector<double>::Zero(std::ssize(columns_));
    double outside = 0;
    if (is_full(block)) {
      block.copy_row(i, x.data());
    } else {
      block.for_entries(i, [&](Index j, double value) {
        if (positions_[j] == kUnused) {
          outside += value * value;
        } else {
          x[positions_[j]] = value;
        }
      });
    }
    return basis_.reduce(x) + outside;
  }

  // The columns on which the basis may be nonzero; empty if they are over a quarter of all columns.
  Indices support() const {
    constexpr std::size_t kMinSaving = 4;
    return kMinSaving * columns_.size() <= positions_.size() ? columns_ : Indices();
  }

  Dense<S> as_rows() const {
    Dense<S> rows = zeros<S>(size(), std::ssize(positions_));
    parallel_ranges(size(), kTaskValues / (std::ssize(columns_) + 1), [&](Index begin, Index end) {
      for (Index t = begin; t < end; ++t) {
        for (Index c = 0; c < basis_.length(t); ++c) rows(t, columns_[c]) = S(basis_.row(t)[c]);
      }
    });
    return rows;
  }

  Dense<S> as_columns() const {
    Dense<S> columns = zeros<S>(std::ssize(positions_), size());
    parallel_ranges(std::ssize(columns_), kTaskValues / (size() + 1), [&](Index begin, Index end) {
      for (Index t = 0; t < size(); ++t) {
        for (Index c = begin; c < std::min(end, basis_.length(t)); ++c)
          columns(columns_[c], t) = S(basis_.row(t)[c]);
      }
    });
    return columns;
  }

 private:
  static constexpr Column kUnused = std::numeric_limits<Column>::max();

  // Dense and centred rows touch every column, so each column's position is its own index.
  static bool is_full(const Block<S>& block) { return !block.sparse() || block.shift; }

  void use_column(Index column) {
    if (positions_[column] != kUnused) return;
    positions_[column] = Column(columns_.size());
    columns_.push_back(column);
  }

  // Row i in the basis's column order. Registers any new columns.
  Vector<double> compressed_row(const Block<S>& block, Index i) {
    if (is_full(block)) {
      for (Index j = std::ssize(columns_); j < block.cols; ++j) use_column(j);
      Vector<double> x(block.cols);
      block.copy_row(i, x.data());
      return x;
    }
    block.for_entries(i, [&](Index j, S) { use_column(j); });
    Vector<double> x = Vector<double>::Zero(std::ssize(columns_));
    block.for_entries(i, [&](Index j, double value) { x[positions_[j]] = value; });
    return x;
  }

  std::vector<Column> positions_;  // of each matrix column in the basis, or kUnused
  Indices columns_;                // the matrix column at each position
  GramSchmidt basis_;
  std::vector<double> shift_coordinates_;
};

}  // namespace rowspan::detail
