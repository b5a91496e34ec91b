// Tilts a sample's weights, as little as it can, until it has the right totals of some features.
// Whatever follows those features is then estimated almost without error. See Deville and Särndal,
// "Calibration Estimators in Survey Sampling".
#pragma once

#include "rowspan/linalg/eigenpairs.hpp"

namespace rowspan::detail {

// `features` has a row for each weight. Where the totals cannot be met, the weights get as near as
// they safely can.
inline Vector<double> calibrated(Vector<double> weights, Small features, Vector<double> totals) {
  constexpr int kSteps = 12;
  // No weight changes by more than e to this power in a step, or in all.
  constexpr double kLongestStep = 0.5, kMostTilt = 1.5;
  // Mixtures of features that barely vary in the sample cannot be steered.
  constexpr double kLeastVariance = 1e-6;

  const Vector<double> sizes = (weights.transpose() * features.cwiseAbs2()).cwiseSqrt();
  const Vector<double> units = (sizes.array() > 0).select(sizes.cwiseInverse(), 0);
  features = features * units.asDiagonal();
  totals = totals.cwiseProduct(units);
  Vector<double> tilt = Vector<double>::Zero(weights.size());
  for (int step = 0; step < kSteps; ++step) {
    const Small weighted = weights.asDiagonal() * features;
    const Spectrum curvature = eigenpairs(cross(weighted, features));
    const Vector<double> gap = totals - weighted.colwise().sum().transpose();
    Vector<double> move = Vector<double>::Zero(gap.size());
    for (Index t = 0; t < gap.size() && curvature.values[t] > kLeastVariance; ++t)
      move += curvature.vectors.col(t) * (curvature.vectors.col(t).dot(gap) / curvature.values[t]);
    for (Index i = 0; i < weights.size(); ++i) {
      const double wanted = std::clamp(dot(row_of(features, i), move.data(), move.size()),
                                       -kLongestStep, kLongestStep);
      const double next = std::clamp(tilt[i] + wanted, -kMostTilt, kMostTilt);
      weights[i] *= std::exp(next - std::exchange(tilt[i], next));
    }
  }
  return weights;
}

}  // namespace rowspan::detail
