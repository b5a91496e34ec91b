// Adaptive sampling: rows drawn in proportion to distance^p from the span of earlier draws. See
// Deshpande and Varadarajan, "Sampling-Based Dimension Reduction for Subspace Approximation".
#pragma once

#include "rowspan/sampling/selection.hpp"

namespace rowspan::detail {

// Sequential sampling from one pool, by rejection: a row drawn by its old distance is accepted with
// probability (new distance / old distance)^p, which has exactly the distribution of a fresh draw.
// See Epperly, Tropp and Webber, "Embrace Rejection".
//
// It works in any inner product. `span` has the orthonormal vectors that were added since the pool
// was drawn: it gives their rank(), the coordinate(c, t) of draw c along vector t, whether it
// is_full(), and add(c), which is false if the draw is dependent.
template <class Span, class T>
void accept_by_rejection(Span& span, const RowSample<T>& pool, double p, Random random) {
  std::vector<double> squared_distances(pool.size());
  Indices subtracted(pool.size(), 0);  // basis vectors subtracted so far
  for (Index c = 0; c < pool.size(); ++c)
    squared_distances[c] = std::pow(pool.draws()[c].score / pool.draws()[c].weight, 2 / p);
  const std::vector<double> when_drawn = squared_distances;
  RandomStream stream(random);
  for (const Index c : pool.arrivals(4 * pool.capacity())) {
    if (span.is_full()) break;
    const double threshold = std::pow(stream.uniform(), 2 / p) * when_drawn[c];
    // Distances only fall, so the update stops as soon as rejection is certain.
    for (; subtracted[c] < span.rank() && squared_distances[c] > threshold; ++subtracted[c])
      squared_distances[c] -= square(span.coordinate(c, subtracted[c]));
    if (squared_distances[c] > threshold && !span.add(c)) squared_distances[c] = 0;
    Scope::poll();
  }
}

// The same for the rows themselves, until `size` are chosen.
template <class S>
void choose_by_rejection(SelectedRows<S>& chosen, const RowSample<S>& pool, Index size, double p,
                         Random random) {
  const RowSet<S> rows = pool.rows();
  struct {
    SelectedRows<S>& chosen;
    const std::vector<Draw>& draws;
    Block<S> block;
    Index size, old_rank;

    Index rank() const { return chosen.span().size() - old_rank; }
    bool is_full() const { return chosen.size() >= size; }
    double coordinate(Index c, Index t) const {
      return chosen.span().coordinate(block, c, old_rank + t);
    }
    bool add(Index c) { return chosen.add_if_independent(block, c, draws[c].row); }
  } span{chosen, pool.draws(), rows.block(), size, chosen.span().size()};
  accept_by_rejection(span, pool, p, random);
}

// One round of batch adaptive sampling: takes the pool's first draws, with no rejection.
template <class S>
void choose_in_order(SelectedRows<S>& chosen, const RowSample<S>& pool, Index size) {
  const RowSet<S> rows = pool.rows();
  for (Index c = 0; c < pool.size() && chosen.size() < size; ++c) {
    chosen.add(rows.block(), c, pool.draws()[c].row);
    Scope::poll();
  }
}

}  // namespace rowspan::detail
