// The row space of a random sign matrix times X, from the statistics pass.
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/passes/columns/statistics_pass.hpp"

namespace rowspan::detail {

// A request for the statistics pass to also multiply a random sign matrix of `rows` rows by X.
template <class S>
Statistics<S> left_sketch_request(Index rows, Index cols, Random random) {
  Statistics<S> request;
  request.sketch_rows = rows < cols ? rows : 0;
  request.sketch_random = random;
  return request;
}

// Orthonormal columns that span that product's rows; empty for the whole space.
template <class S>
Dense<S> sketched_span(const Matrix<S>& x, Statistics<S>& statistics) {
  return statistics.sketch_rows > 0 ? span_of(statistics.sketch.take(x.frame()), 0) : Dense<S>();
}

}  // namespace rowspan::detail
