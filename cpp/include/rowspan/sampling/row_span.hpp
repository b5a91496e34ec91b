// The span of some rows of a matrix. A few sparse rows touch few columns, so it is held on those
// alone, in the order that they were first met.
#pragma once

#include "rowspan/linalg/gram_schmidt.hpp"

namespace rowspan::detail {

template <class S>
class RowSpan {
 public:
  explicit RowSpan(Index cols) : places_(cols, kUnmet), basis_(0, kDependent<S>) {}

  Index size() const { return basis_.size(); }

  // Adds row i of the block. False if it is dependent.
  bool extend(const Block<S>& block, Index i) {
    Vector<double> x = placed(block, i);
    basis_.widen(x.size());
    const double left = basis_.reduce(x);
    if (left > 0) basis_.append(std::move(x), left);
    return left > 0;
  }

  // Row i of the block, without the shift, along direction t.
  double coordinate(const Block<S>& block, Index i, Index t) const {
    const double* direction = basis_.row(t);
    if (is_full(block)) return block.dot_stored(i, direction);
    double sum = 0;
    block.for_entries(i, [&](Index j, double value) {
      if (places_[j] < basis_.length(t)) sum += value * direction[places_[j]];
    });
    return sum;
  }

  // The columns that it touches; none where they are too many to be worth a list.
  Indices support() const {
    constexpr std::size_t kLeastSaving = 4;
    return kLeastSaving * columns_.size() <= places_.size() ? columns_ : Indices();
  }

  Dense<S> as_rows() const {
    Dense<S> rows = zeros<S>(size(), std::ssize(places_));
    parallel_ranges(size(), kTaskValues / (std::ssize(columns_) + 1), [&](Index begin, Index end) {
      for (Index t = begin; t < end; ++t) {
        for (Index c = 0; c < basis_.length(t); ++c) rows(t, columns_[c]) = S(basis_.row(t)[c]);
      }
    });
    return rows;
  }

  Dense<S> as_columns() const {
    Dense<S> columns = zeros<S>(std::ssize(places_), size());
    parallel_ranges(std::ssize(columns_), kTaskValues / (size() + 1), [&](Index begin, Index end) {
      for (Index t = 0; t < size(); ++t) {
        for (Index c = begin; c < std::min(end, basis_.length(t)); ++c)
          columns(columns_[c], t) = S(basis_.row(t)[c]);
      }
    });
    return columns;
  }

 private:
  static constexpr Column kUnmet = std::numeric_limits<Column>::max();

  // Such rows meet every column at once, so each column's place is its own index.
  static bool is_full(const Block<S>& block) { return !block.sparse() || block.shift; }

  void meet(Index column) {
    if (places_[column] != kUnmet) return;
    places_[column] = Column(columns_.size());
    columns_.push_back(column);
  }

  Vector<double> placed(const Block<S>& block, Index i) {
    if (is_full(block)) {
      for (Index j = std::ssize(columns_); j < block.cols; ++j) meet(j);
      Vector<double> x(block.cols);
      block.copy_row(i, x.data());
      return x;
    }
    block.for_entries(i, [&](Index j, S) { meet(j); });
    Vector<double> x = Vector<double>::Zero(std::ssize(columns_));
    block.for_entries(i, [&](Index j, double value) { x[places_[j]] = value; });
    return x;
  }

  std::vector<Column> places_;  // of each column in the basis
  Indices columns_;             // at each place
  GramSchmidt basis_;
};

}  // namespace rowspan::detail
