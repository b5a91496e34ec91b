// A fast path of predict() for a query that is small beside the centres. It reads them where they
// are, since copying and packing them would cost more than the search.
#pragma once

#include <optional>

#include "rowspan/cluster/common/labelling.hpp"
#include "rowspan/passes/columns/compact.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan::detail {

// A few dense rows. The threads share the centres.
template <class S>
std::optional<Indices> label_few_rows(const Matrix<S>& x, Strided<S> centers) {
  const Dense<S> rows = densified(gather(x, first_indices(x.rows())).block());
  const std::vector<const S*> pointers = row_pointers(centers);
  const Index grain = ceil_div(kTaskValues, centers.cols);
  Dense<Index> found(ceil_div(centers.rows, grain), rows.rows());
  Dense<S> squared(found.rows(), found.cols());
  parallel_ranges(centers.rows, grain, [&](Index begin, Index end) {
    LaneSearch<S>(std::span(pointers).subspan(begin, end - begin), centers.cols)
        .find(view(rows), row_of(found, begin / grain), row_of(squared, begin / grain));
  });
  Indices labels(rows.rows());
  for (Index i = 0, task = 0; i < rows.rows(); ++i) {
    const S least = squared.col(i).minCoeff(&task);
    labels[i] = task * grain + found(task, i);
    const bool on_center = std::equal(row_of(rows, i), row_of(rows, i + 1), pointers[labels[i]]);
    if (!(on_center || (least >= kLeastSafeSquare<S> && std::isfinite(least)))) return {};
  }
  return labels;
}

// Sparse rows that use few of the columns. Of its other columns a centre needs only the norm, which
// takes the place of one of them.
template <class S>
std::optional<Indices> label_in_used_columns(const Matrix<S>& x, Strided<S> centers) {
  Indices kept = few_used_columns(x);
  if (kept.empty()) return {};
  Index spare = 0;  // the first unused column
  while (spare < std::ssize(kept) && kept[spare] == spare) ++spare;
  kept.insert(kept.begin() + spare, spare);
  Dense<S> compact(centers.rows, std::ssize(kept));
  parallel_ranges(centers.rows, kTaskValues / centers.cols, [&](Index begin, Index end) {
    std::vector<S> rest;
    for (Index f = begin; f < end; ++f) {
      rest.assign(centers.row_range(f, 1).data, centers.row_range(f + 1, 0).data);
      for (Index j = 0; j < compact.cols(); ++j)
        compact(f, j) = j == spare ? 0 : std::exchange(rest[kept[j]], 0);
      compact(f, spare) = std::sqrt(squared_norm(rest.data(), centers.cols));
    }
  });
  // Among tiny centres, that norm may have underflowed.
  if (!compact.allFinite() || compact.cwiseAbs().maxCoeff() < kEpsilon<S>) return {};
  return label_rows(with_only_columns(x, kept), points_at(std::move(compact)), 2).labels;
}

// Returns nothing where predict() is as fast, or must check or refuse the values.
template <class S>
std::optional<Indices> label_small_query(const Matrix<S>& x, Strided<S> centers) {
  constexpr Index kFewRows = 4;
  if (!x.local() || x.rows() < 1 || x.cols() != centers.cols || centers.rows == 0) return {};
  if (x.rows() <= kFewRows) return label_few_rows(x, centers);
  return label_in_used_columns(x, centers);
}

}  // namespace rowspan::detail
