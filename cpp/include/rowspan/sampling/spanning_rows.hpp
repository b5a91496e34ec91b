// A few rows whose span contains a near-optimal subspace, or several: Theorems 8, 9 and 11 of
// Deshpande and Varadarajan. Approximate volume sampling gives an initial span. Rounds of adaptive
// sampling then bring its error within a constant factor of the optimum (the bi-criteria
// algorithm), and then within 1 + eps.
#pragma once

#include "rowspan/api/selection.hpp"
#include "rowspan/sampling/select_rows.hpp"

namespace rowspan {

template <class S>
Selection<S> spanning_rows(const Matrix<S>& matrix, const SpanningOptions& options) {
  using namespace detail;
  require_rank("k", options.rank, matrix.rows(), matrix.cols());
  require_eps(options.eps);
  require_exponent(options.p);
  require_at_least("n_subspaces", options.n_subspaces, 1);
  require_at_least("size", options.size.value_or(options.rank), options.rank);
  Matrix<S> x = matrix.recounted();
  if (x.rows() == kUnknownRows) compute_statistics(x);
  // This default size is empirical. The proofs need far more rows, at least of order k² / eps.
  const double k = double(options.rank), log_k = std::log2(k + 1);
  const double default_size =
      double(options.n_subspaces) * k * (2 * std::max(options.p, 2.0) / options.eps + 2 * log_k);
  const Index size = options.size.value_or(capped(default_size, std::min(x.rows(), x.cols())));
  // A tolerance of zero stops at the rank, where more rows would add nothing.
  Selector<S> selector(
      {x}, {size, SelectMethod::kAdaptive, options.p, {}, {}, 0.0, options.random_state});
  selector.grow(capped(k * double(options.n_subspaces), size), SelectMethod::kAdaptive);
  selector.grow_in_rounds(size, 1 + int(std::ceil(log_k)));
  selector.grow(size, SelectMethod::kAdaptive);
  return selector.finish();
}

}  // namespace rowspan
