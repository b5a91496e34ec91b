// Moves flats that no row belongs to onto rows that cost much.
#pragma once

#include "rowspan/cluster/common/refit.hpp"

namespace rowspan::detail {

// How many rows to draw by their cost, with spares, since repeated rows are skipped.
inline Index rows_for_reseeding(const Vector<double>& sizes) {
  return 2 * (sizes.array() == 0).count() + 8;
}

template <class S>
bool same_rows(const Block<S>& x, Index a, Index b) {
  const Index length = x.length(a);
  return length == x.length(b) && std::equal(x.row(a), x.row(a) + length, x.row(b)) &&
         (!x.sparse() || std::equal(x.columns_of(a), x.columns_of(a) + length, x.columns_of(b)));
}

// Makes each empty flat pass through another of the drawn rows, while they last.
template <class S>
void reseed_empty(Clustering<S>& state, const Block<S>& drawn) {
  FlatSet<S>& flats = state.flats;
  Indices used;
  for (Index f = 0, next = 0; f < flats.count(); ++f) {
    if (state.sizes[f] > 0) continue;
    const auto repeats = [&](Index row) { return flats.affine && same_rows(drawn, row, next); };
    while (next < drawn.rows && std::any_of(used.begin(), used.end(), repeats)) ++next;
    if (next == drawn.rows) return;
    if (flats.affine) {
      drawn.copy_row(next, row_of(flats.centers, f));
    } else {
      write_basis(drawn.slice(next, drawn.rows - next), flats.dim,
                  row_of(flats.bases, f * flats.dim));
    }
    used.push_back(next++);
  }
}

}  // namespace rowspan::detail
