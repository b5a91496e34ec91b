// Calibration by raking: multiplies a sample's weights by exp(λ · features), the smallest change
// that makes the weighted feature totals match the known ones. Anything correlated with the
// features is then estimated with little variance. See Deville and Särndal, "Calibration Estimators
// in Survey Sampling".
#pragma once

#include "rowspan/linalg/eigenpairs.hpp"

namespace rowspan::detail {

// The stratum of each sampled row, and the true total weight of each stratum.
struct Strata {
  Indices labels;
  Vector<double> sizes;

  // Post-stratification: scales each stratum that was sampled to its true weight.
  void rescale(Vector<double>& weights) const {
    Vector<double> sums = Vector<double>::Zero(sizes.size());
    for (Index i = 0; i < weights.size(); ++i) sums[labels[i]] += weights[i];
    for (Index i = 0; i < weights.size(); ++i) {
      if (weights[i] > 0) weights[i] *= sizes[labels[i]] / sums[labels[i]];
    }
  }

  // Subtracts each stratum's mean, so that a distant stratum does not dominate the covariance.
  void centre(Dense<double>& features, const Vector<double>& weights) const {
    Dense<double> means = Dense<double>::Zero(sizes.size(), features.cols());
    for (Index i = 0; i < weights.size(); ++i) {
      if (weights[i] > 0) means.row(labels[i]) += weights[i] / sizes[labels[i]] * features.row(i);
    }
    for (Index i = 0; i < weights.size(); ++i) features.row(i) -= means.row(labels[i]);
  }
};

// `features` has a row for each weight. The strata's weights are matched exactly, and the totals
// approximately, by damped Newton steps on λ with a ridge penalty.
inline Vector<double> calibrated(Vector<double> weights, const Strata& strata,
                                 Dense<double> features, const Vector<double>& totals) {
  constexpr int kNewtonSteps = 6;
  // Limits on the change in the log of a weight: in one step, and in total.
  constexpr double kMaxLogStep = 0.5, kMaxLogRatio = 1.5;
  // Keeps λ small along combinations of features that barely vary in the sample.
  constexpr double kRidge = 1e-2;
  // A total that is off by this many standard errors depends on rows that the sample missed.
  // Reweighting cannot replace them, so that feature is ignored.
  constexpr double kMaxStandardErrors = 4;

  strata.rescale(weights);
  Vector<double> mismatch = totals - features.transpose() * weights;
  strata.centre(features, weights);
  const Vector<double> standard_errors =
      square_roots(weights.cwiseAbs2().transpose() * features.cwiseAbs2());
  const Vector<double> norms = square_roots(weights.transpose() * features.cwiseAbs2());
  const Vector<double> scales =
      (mismatch.array().abs() < kMaxStandardErrors * standard_errors.array())
          .select(norms.cwiseInverse(), 0);
  features = features * scales.asDiagonal();
  const Vector<double> targets = mismatch.cwiseProduct(scales);

  Vector<double> log_ratios = Vector<double>::Zero(weights.size()),
                 lambda = Vector<double>::Zero(mismatch.size());
  for (int step = 0; step < kNewtonSteps; ++step) {
    const Dense<double> weighted = weights.asDiagonal() * features;
    const Spectrum hessian = eigenpairs(cross(weighted, features));
    mismatch = targets - weighted.colwise().sum().transpose() - kRidge * lambda;
    Vector<double> newton_step = Vector<double>::Zero(mismatch.size());
    for (Index t = 0; t < mismatch.size(); ++t) {
      const auto axis = hessian.vectors.col(t);
      newton_step += axis * (axis.dot(mismatch) / (hessian.values[t] + kRidge));
    }
    lambda += newton_step;
    for (Index i = 0; i < weights.size(); ++i) {
      const double change =
          std::clamp(dot(row_of(features, i), newton_step.data(), newton_step.size()), -kMaxLogStep,
                     kMaxLogStep);
      const double next = std::clamp(log_ratios[i] + change, -kMaxLogRatio, kMaxLogRatio);
      weights[i] *= std::exp(next - std::exchange(log_ratios[i], next));
    }
    strata.rescale(weights);
  }
  return weights;
}

}  // namespace rowspan::detail
