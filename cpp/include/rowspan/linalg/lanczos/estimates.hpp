// Estimates for the eigenvalues that a Lanczos iteration has not converged to.
#pragma once

#include "rowspan/linalg/lanczos/recurrence.hpp"

namespace rowspan::detail {

// How strongly the iteration would have amplified an eigenvector u with each of these eigenvalues
// λ. Since A u = λ u, the components Qⱼᵀu follow from the stored coefficients:
//
//   Bⱼᵀ Qⱼ₊₁ᵀu = (λ I - Dⱼ) Qⱼᵀu - Bⱼ₋₁ Qⱼ₋₁ᵀu.
//
// Q₁ᵀu is simulated, with normal entries of the given variance. Returns w = ‖Kᵀu‖² for each λ. If A
// had such an eigenvector, its squared distance to span(K) would be about 1 / (1 + w).
inline Vector<double> amplification(const std::vector<LanczosStep>& history,
                                    const std::vector<double>& values, double variance) {
  // Each λ is simulated kDraws times. The second smallest w is returned, to allow for a poor start.
  constexpr Index kDraws = 16, kOrderStatistic = 1;
  constexpr double kSaturated = 1e30;  // far above any threshold, and far from overflow
  const Index width = history[0].diagonal.rows(), cols = kDraws * std::ssize(values);
  const Dense<double> draws =
      gaussian_matrix<double>(width, kDraws, Random()) * std::sqrt(variance);
  Dense<double> next = draws.replicate(1, std::ssize(values));
  Eigen::Array<double, 1, Eigen::Dynamic> value(cols);
  for (Index c = 0; c < cols; ++c) value[c] = values[c / kDraws];
  std::vector<Dense<double>> blocks;
  for (const LanczosStep& step : history) {
    Dense<double> image = next.array().rowwise() * value;
    multiply_into(image, view(step.diagonal), view(next), Into::kSubtract);
    if (!blocks.empty())
      multiply_into(image, view(step.previous), view(blocks.back()), Into::kSubtract);
    blocks.push_back(next);
    // Forward substitution with Bⱼᵀ.
    for (Index i = 0; i < width; ++i) {
      for (Index j = 0; j < i; ++j)
        add_scaled(row_of(image, i), -step.subdiagonal(j, i), row_of(next, j), cols);
      const auto pivots = (kEpsilon<double> * value).max(step.subdiagonal(i, i));
      next.row(i) = (image.row(i).array() / pivots).min(kSaturated).max(-kSaturated);
    }
    if (step.restart.size() == 0) continue;
    Dense<double> kept = Dense<double>::Zero(step.restart.cols(), cols);
    for (Index at = 0; const Dense<double>& block : blocks) {
      multiply_into(kept, view(step.restart).row_range(at, block.rows()).t(), view(block),
                    Into::kAdd);
      at += block.rows();
    }
    blocks = {std::move(kept)};
  }
  Vector<double> norms = Vector<double>::Zero(cols), result(std::ssize(values));
  for (const Dense<double>& block : blocks) norms += block.colwise().squaredNorm();
  for (Index t = 0; t < result.size(); ++t) {
    double* samples = &norms[t * kDraws];
    std::nth_element(samples, samples + kOrderStatistic, samples + kDraws);
    result[t] = samples[kOrderStatistic];
  }
  return result;
}

// Upper estimates of the leading eigenvalues, assuming that A has no Rayleigh quotient above `edge`
// outside the span of the Ritz vectors. Ritz values under `rounding` are too inexact to divide by,
// and are left out of the bound on PᵀA P.
inline Vector<double> upper_estimates(const RitzPairs& ritz, double edge, double rounding) {
  const Index size = ritz.vectors.cols(), width = ritz.residuals.rows();
  const Eigen::ArrayXd values = ritz.values.head(size);
  const Vector<double> factors = (values > rounding).select(square_roots(values).inverse(), 0);
  const Dense<double> scaled = factors.asDiagonal() * ritz.residuals.transpose();
  const Dense<double> lower_bound = cross(scaled, scaled);  // PᵀA P is at least this
  Dense<double> bordered = Dense<double>::Zero(size + width, size + width);
  bordered.diagonal().head(size) = values;
  bordered.bottomRightCorner(width, width) = lower_bound;
  bordered.diagonal().tail(width).array() +=
      std::max(edge - lower_bound.trace() / double(width), 0.0);
  bordered.bottomLeftCorner(width, size) = ritz.residuals;
  return eigenpairs(std::move(bordered), 0).values;
}

}  // namespace rowspan::detail
