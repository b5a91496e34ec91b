// The state of a row selection: the rows so far, and a pool of candidates for the next.
#pragma once

#include <unordered_set>

#include "rowspan/api/selection.hpp"
#include "rowspan/passes/products/coordinates.hpp"
#include "rowspan/passes/samples/gather.hpp"
#include "rowspan/sampling/row_span.hpp"

namespace rowspan::detail {

// The rows selected so far, and their span.
template <class S>
class SelectedRows {
 public:
  // `origin` has no row, or one that the span starts with.
  explicit SelectedRows(Index cols, const Dense<S>& origin = {}) : span_(cols) {
    if (origin.size() > 0) span_.extend(block_of(origin), 0);
  }

  Index size() const { return std::ssize(indices_); }
  bool has(Index row) const { return members_.contains(row); }
  const Indices& indices() const { return indices_; }
  const RowSpan<S>& span() const { return span_; }

  // Adds row i of the block, which is row `row` of the matrix, unless it is dependent.
  bool add_if_independent(const Block<S>& block, Index i, Index row) {
    if (has(row) || !span_.extend(block, i)) return false;
    record(row);
    return true;
  }

  // Adds the row even if it is dependent.
  void add(const Block<S>& block, Index i, Index row) {
    if (!add_if_independent(block, i, row) && !has(row)) record(row);
  }

  // Records the index only. The row must lie in the span already.
  void record(Index row) {
    indices_.push_back(row);
    members_.insert(row);
    ranks_.push_back(span_.size());
  }

  // The fewest leading rows whose span has this dimension.
  Index rows_for_rank(Index rank) const {
    return std::lower_bound(ranks_.begin(), ranks_.end(), rank) - ranks_.begin() + 1;
  }

 private:
  Indices indices_;
  Indices ranks_;  // ranks_[i] is the rank of the first i + 1 rows
  std::unordered_set<Index> members_;
  RowSpan<S> span_;
};

// Candidate rows, drawn in proportion to weight * distance^p to a span, and that span's error.
template <class S>
struct CandidatePool {
  DistanceAccumulator<S> accumulator;
  Vector<double> prefix_costs{};  // if asked for: the error of the first t basis vectors, by t

  const RowSample<S>& sample() const { return accumulator.sample; }
};

// One pass.
template <class S>
CandidatePool<S> draw_pool(const Matrix<S>& x, const SelectedRows<S>& chosen,
                           DistanceAccumulator<S> request, bool computes_prefix_costs = false) {
  Coordinates<S> pass;
  pass.basis = chosen.span().as_columns();
  pass.support = chosen.span().support();
  pass.computes_prefix_costs = computes_prefix_costs;
  pass.residuals = std::move(request);
  x.run(pass);
  return {std::move(pass.residuals), std::move(pass.prefix_costs)};
}

}  // namespace rowspan::detail
