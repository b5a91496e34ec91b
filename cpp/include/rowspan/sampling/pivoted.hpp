// The pivots of QR with pivoting: each is the row that is farthest from the span so far. See
// Businger and Golub, "Linear Least Squares Solutions by Householder Transformations".
//
// Distances only fall, so a pool of the farthest rows serves until its best is nearer than the best
// row outside it.
#pragma once

#include "rowspan/sampling/selection.hpp"

namespace rowspan::detail {

template <class S>
void choose_pivots(SelectedRows<S>& chosen, const RowSample<S>& pool, Index size, double p) {
  // As in LAPACK, a distance is computed again once subtraction has left it few digits.
  constexpr double kCancelled = sizeof(S) == 4 ? 1e-2 : 1e-8;
  const std::optional<Block<S>> in_place = pool.rows_in_place();
  const RowSet<S> copy = in_place ? RowSet<S>() : pool.rows();
  const Block<S> rows = in_place.value_or(copy.block());
  const std::vector<Draw>& draws = pool.draws();
  Vector<double> scores(rows.rows), squared(rows.rows);
  for (Index c = 0; c < rows.rows; ++c) {
    scores[c] = draws[c].score;
    squared[c] = scores[c] > 0 ? std::pow(scores[c] / draws[c].weight, 2 / p) : 0;
  }
  Vector<double> when_exact = squared;
  const Index grain = rows.sparse() ? kTaskValues / 256 : kTaskValues / rows.cols;
  for (Index best = 0; chosen.size() < size && rows.rows > 0 && scores.maxCoeff(&best) > 0 &&
                       scores[best] >= pool.largest_left_out();) {
    scores[best] = 0;
    if (!chosen.add_if_independent(rows, best, draws[best].row) || chosen.size() == size) continue;
    const RowSpan<S>& span = chosen.span();
    parallel_ranges(rows.rows, grain, [&](Index begin, Index end) {
      for (Index c = begin; c < end; ++c) {
        if (scores[c] == 0) continue;
        squared[c] -= square(span.coordinate(rows, c, span.size() - 1));
        if (squared[c] < kCancelled * when_exact[c])
          when_exact[c] = squared[c] = span.squared_distance_to(rows, c);
        scores[c] = draws[c].weight * power_of_distance(squared[c], p);
      }
    });
  }
}

}  // namespace rowspan::detail
