// Published low-rank methods, as their papers state them. Each finds a subspace, and then the best
// rank-k fit inside it.
#pragma once

#include "rowspan/linalg/gram_schmidt.hpp"
#include "rowspan/lowrank/common/check.hpp"
#include "rowspan/lowrank/common/row_sketch.hpp"
#include "rowspan/lowrank/gram/gram_svd.hpp"

namespace rowspan::detail {

// The best fit inside the span of orthonormal columns; an empty one stands for the whole space.
template <class S>
Fit<S> fit_in_span(const Matrix<S>& x, Dense<S> span, Index rank) {
  // The fit is exact but for rounding, which this rtol limits.
  const Accuracy accuracy{rank, 1e-3};
  const Vector<double> no_sums_of_squares;
  Fit<S> fit = GramSvd<S>(x, accuracy, no_sums_of_squares, std::move(span))
                   .run({.in_double = sizeof(S) == 8}, {});
  fit.converged &= check_fit(x, fit, accuracy, false, no_sums_of_squares);
  return fit;
}

// Fast SVD, from Rademacher, Vempala and Wang, "Matrix Approximation and Projective Clustering
// via Iterative Sampling". Each round draws k / eps rows by squared distance to the span of
// the earlier ones.
// Expected error: at most optimum / (1 - eps) + eps^rounds * total. Passes: rounds + 1.
template <class S>
Fit<S> adaptive_svd(const Matrix<S>& x, RowSample<S> sample, Index rank, int rounds,
                    Random random) {
  const Index draws = sample.capacity();
  GramSchmidt span(x.cols(), kDependent<S>);
  Indices drawn;
  for (int round = 1; sample.size() > 0; ++round) {
    const RowSet<S> rows = sample.rows();
    std::vector<bool> seen(sample.size());
    for (const Index c : sample.arrivals(draws)) {
      if (!seen[c] && span.extend(rows.block(), c) > 0) drawn.push_back(sample.draws()[c].row);
      seen[c] = true;
    }
    if (round == rounds || span.size() == x.cols()) break;
    const DistanceAccumulator<S> request{.sample = {draws, random.fork("round", round)}};
    sample = residuals_from(x, span.as_columns<S>(), request).sample;
  }
  Fit<S> fit = fit_in_span(x, span_of(span.as_columns<S>(), rank), rank);
  fit.rows = std::move(drawn);
  return fit;
}

// FastFrobeniusSVD, Lemma 4 of Boutsidis, Zouzias, Mahoney and Drineas, "Randomized
// Dimensionality Reduction for k-means Clustering". The span is that of XᵀX times k + k / eps + 1
// Gaussian columns. Expected error: at most (1 + eps) * optimum. Passes: 2 after the first.
template <class S>
Fit<S> gaussian_svd(const Matrix<S>& x, Index rank, double eps, Random random) {
  FusedProduct<S> pass;
  const Index width = capped(double(rank) * (1 + 1 / eps) + 1, x.cols());
  if (width == x.cols()) return fit_in_span<S>(x, {}, rank);
  pass.basis = gaussian_matrix<S>(x.cols(), width, random);
  for (int round = 0;; ++round) {
    x.run(pass);
    Dense<S> span = pass.product.take(x.frame());
    const Dense<double> factor = orthonormalize(span);
    // A product with XᵀX loses singular values under √epsilon x σ₁ to rounding. If R shows such a
    // range, multiply again from the orthonormalised block.
    const double rounding = 100 * kEpsilon<S> * std::abs(factor(0, 0));
    if (round == 2 || std::abs(factor(width - 1, width - 1)) >= rounding) {
      return fit_in_span(x, std::move(span), rank);
    }
    pass = {};
    pass.basis = std::move(span);
  }
}

// Rows of the sign matrix in Sarlós, "Improved Approximation Algorithms for Large Matrices via
// Random Projections". Error: at most (1 + eps) * optimum, with good probability. Passes: 2.
inline Index sarlos_rows(Index rank, double eps, Index cols) {
  const auto k = double(rank);
  return capped(2 * k / eps + k * std::log(k + 1) + k + 8, cols);
}

}  // namespace rowspan::detail
