// Every algorithm's first step: runs the Statistics pass, rejects bad input, and rescales or
// centres the matrix as needed.
#pragma once

// Every algorithm includes this header, so the check is here. With rowspan::compiled, a second copy
// of an algorithm, perhaps built for another SIMD width, would break the one-definition rule.
#if defined(ROWSPAN_COMPILED) && !defined(ROWSPAN_BUILDING_LIBRARY)
#error "with the target rowspan::compiled, include only <rowspan/rowspan.hpp>"
#endif

#include "rowspan/matrix/matrix.hpp"
#include "rowspan/passes/columns/centring.hpp"
#include "rowspan/passes/columns/statistics_pass.hpp"

namespace rowspan::detail {

// Runs the first pass, and refuses a matrix that has nothing to work on.
template <class S>
Statistics<S> checked_statistics(const Matrix<S>& x, Statistics<S> result = {}) {
  require(x.cols() > 0, "X has no columns");
  x.run(result);
  require(result.rows > 0, "X has no rows");
  require(result.weight > 0 || result.zero_row_weight == 0,
          "every row of X is zero, so none has a direction");
  require(result.weight > 0, "sample_weight is zero for every row");
  const double mean_weight = result.weight / double(result.weighted_rows),
               max_mean_weight = sizeof(S) == 4 ? 1e22 : 1e100;
  require(!x.from_caller() || (mean_weight < max_mean_weight && mean_weight > 1 / max_mean_weight),
          "sample_weight has mean ", mean_weight, ", which is outside ", 1 / max_mean_weight,
          " to ", max_mean_weight, " for this type of X; rescale it");
  return result;
}

// The same. If squares of the entries would overflow or underflow, x is replaced with a view scaled
// by a power of two, and the pass is run again.
template <class S>
Statistics<S> compute_statistics(Matrix<S>& x, const Statistics<S>& request = {}) {
  Statistics<S> result = checked_statistics(x, request);
  // Entries within 2^±safe_exponent keep sums of squares within S, and p-th powers within double.
  const int safe_exponent =
      std::min<int>(sizeof(S) == 4 ? 25 : 150, int(600 / std::max(request.norms.p, 1.0)));
  const int max_rescaling = std::numeric_limits<S>::max_exponent - 8;
  const int exponent = result.magnitude > 0 ? std::ilogb(std::min(result.magnitude, 1e308)) : 0;
  if (std::abs(exponent) <= safe_exponent || x.frame().centred()) return result;
  Frame<S> frame;
  frame.scale = std::ldexp(x.frame().scale, -std::clamp(exponent, -max_rescaling, max_rescaling));
  x = x.framed(std::move(frame));
  result = request;
  x.run(result);
  return result;
}

// A first pass that finds the moments which centred() needs.
template <class S>
Statistics<S> statistics_with_moments(Matrix<S>& x, Statistics<S> request = {}) {
  request.moments = std::max(request.moments, x.sparse() ? 2 : 1);
  return compute_statistics(x, request);
}

// The first one or two passes of an algorithm that may centre x.
template <class S>
Statistics<S> compute_statistics(Matrix<S>& x, const Statistics<S>& request, bool centre) {
  if (centre) {
    const Statistics<S> statistics = statistics_with_moments(x);
    x = centred(x, statistics);
  }
  return compute_statistics(x, request);
}

// A request for a sample of rows, drawn in proportion to weight * norm^p.
template <class S>
Statistics<S> sample_request(Index capacity, Random random, double p = 2) {
  Statistics<S> request;
  request.norms = {.p = p, .sample = {capacity, random}};
  return request;
}

// How many rows of x fit in `bytes`. A sparse row is assumed to take at most 512 values.
template <class S>
Index rows_within(const Matrix<S>& x, Index bytes) {
  return bytes / Index{sizeof(S)} / std::clamp<Index>(x.cols(), 1, x.sparse() ? 512 : x.cols() + 1);
}

}  // namespace rowspan::detail
