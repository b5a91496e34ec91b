// Adaptive sampling: rows drawn in proportion to distance^p from the span of those before. See
// Deshpande and Varadarajan, "Sampling-Based Dimension Reduction for Subspace Approximation".
#pragma once

#include "rowspan/sampling/selection.hpp"

namespace rowspan::detail {

// One row at a time, from one pool: a row drawn by its old distance is accepted with probability
// (distance now / distance then)^p, which gives exactly the law of a fresh draw. See Epperly,
// Tropp and Webber, "Embrace Rejection".
template <class S>
void choose_by_rejection(Chosen<S>& chosen, const RowSample<S>& pool, Index size, double p,
                         Random random) {
  const RowSet<S> rows = pool.rows();
  const Block<S> block = rows.block();
  std::vector<double> squared(pool.size());
  Indices seen(pool.size(), chosen.span().size());  // directions that `squared` accounts for
  for (Index c = 0; c < pool.size(); ++c)
    squared[c] = std::pow(pool.draws()[c].score / pool.draws()[c].weight, 2 / p);
  const std::vector<double> drawn = squared;
  RandomStream stream(random);
  for (const Index c : pool.arrivals(4 * pool.capacity())) {
    if (chosen.size() >= size) break;
    const double needed = std::pow(stream.uniform(), 2 / p) * drawn[c];
    for (; seen[c] < chosen.span().size() && squared[c] > needed; ++seen[c]) {
      squared[c] -= square(chosen.span().coordinate(block, c, seen[c]));
    }
    if (squared[c] > needed && !chosen.add_if_new(block, c, pool.draws()[c].row)) squared[c] = 0;
    Scope::poll();
  }
}

// A round of the papers' batch form: the pool's earliest rows, whatever they add.
template <class S>
void choose_in_order(Chosen<S>& chosen, const RowSample<S>& pool, Index size) {
  const RowSet<S> rows = pool.rows();
  for (Index c = 0; c < pool.size() && chosen.size() < size; ++c) {
    chosen.add(rows.block(), c, pool.draws()[c].row);
    Scope::poll();
  }
}

}  // namespace rowspan::detail
