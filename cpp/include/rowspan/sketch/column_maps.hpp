// Sketches that select and rescale columns, from the leading right singular vectors Z.
#pragma once

#include "rowspan/lowrank/svd.hpp"
#include "rowspan/sketch/barrier.hpp"
#include "rowspan/sketch/sizes.hpp"

namespace rowspan::detail {

template <class S>
Projection<S> weighted_columns(const Vector<double>& squared_weights) {
  Projection<S> map{ProjectionMethod::kColumns};
  for (Index j = 0; j < squared_weights.size(); ++j) {
    if (squared_weights[j] > 0) map.columns.push_back(j);
  }
  if (map.columns.empty()) map.columns.push_back(0);
  map.size = std::ssize(map.columns);
  map.weights = square_roots(squared_weights(map.columns).cwiseMax(0));
  return map;
}

// Importance sampling of `draws` columns with replacement. Returns their squared weights, which add
// up when a column is drawn again.
inline Vector<double> sampled_weights(const Vector<double>& scores, Index draws, Random random) {
  std::vector<double> cumulative(scores.size());
  std::partial_sum(scores.begin(), scores.end(), cumulative.begin());
  RandomStream stream(random);
  Vector<double> weights = Vector<double>::Zero(scores.size());
  for (Index draw = 0; draw < draws; ++draw) {
    const Index j = stream.pick(cumulative);
    weights[j] += cumulative.back() / (scores[j] * double(draws));
  }
  return weights;
}

// The squared norm of each column of X - X Z Zᵀ. Two passes.
template <class S>
Vector<double> column_residuals(const Matrix<S>& x, const Dense<S>& z) {
  Statistics<S> request;
  request.moments = 2;
  x.run(request);
  FusedProduct<S> pass;
  pass.basis = z;
  x.run(pass);
  const Dense<double> image = converted<double>(pass.product.take(x.frame())),
                      basis = converted<double>(z);
  const Dense<double> kept = 2 * image - multiply(basis, cross(basis, image));
  return (request.squares - kept.cwiseProduct(basis).rowwise().sum())
      .cwiseMax(4 * kEpsilon<S> * request.squares);
}

// Theorem 15 of Cohen and others. Their matrix stacks Z on the residual, scaled to a squared norm
// of k. Here the residual's leading directions are explicit, and the rest enters only through its
// column norms.
template <class S>
Vector<double> bss_weights(const Matrix<S>& x, const Fit<S>& fit, Index rank, Index size) {
  // barrier_weights() tells the residual from Z by its norms being below 1.
  constexpr double kMaxNorm = 0.99;
  Dense<double> vectors = converted<double>(fit.basis);
  const Vector<double> tails = column_residuals(x, fit.basis);
  const double residual = tail_energy(fit.singular_values, rank) + tails.sum();
  const double factor = residual > rounding_floor<S>(fit.total) ? double(rank) / residual : 0;
  for (Index t = rank; t < vectors.cols(); ++t) {
    vectors.col(t) *= std::min(fit.singular_values[t] * std::sqrt(factor), kMaxNorm);
  }
  return barrier_weights(vectors, tails * (factor / double(rank) * kMaxNorm), size);
}

template <class S>
Projection<S> column_map(Matrix<S>& x, SketchMethod method, Index rank, Index size, Random random) {
  constexpr double kSvdEps = 0.02;  // the SVD's error is within 1 + this of the optimum
  const bool bss = method == SketchMethod::kBss;
  // BSS also needs the residual's leading rank + 8 directions.
  const Index svd_rank = bss ? std::min({2 * rank + 8, x.rows(), x.cols()}) : rank;
  const Fit<S> fit =
      solve_svd(x, total_error_within(svd_rank, kSvdEps), bss ? Random() : random.fork("svd"));
  if (bss) return weighted_columns<S>(bss_weights(x, fit, rank, size));
  // Algorithm 1 of Boutsidis and others; with the residuals, Theorem 14 of Cohen and others.
  Vector<double> scores = fit.basis.rowwise().squaredNorm().template cast<double>() / double(rank);
  if (method == SketchMethod::kResidualLeverage) {
    const Vector<double> residuals = column_residuals(x, fit.basis);
    if (residuals.sum() > 0) scores += residuals / residuals.sum();
  }
  return weighted_columns<S>(sampled_weights(scores, size, random.fork("columns")));
}

}  // namespace rowspan::detail
