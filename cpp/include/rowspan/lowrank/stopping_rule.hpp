// When a Lanczos iteration has every component within its tolerance. Two things must hold: the
// values that it has found can rise no further, and no value can still be hiding. The first is an
// estimate, and the second holds with high probability; docs/svd.md gives the measured miss rate.
#pragma once

#include "rowspan/lowrank/accuracy.hpp"
#include "rowspan/lowrank/lanczos.hpp"

namespace rowspan::detail {

// The length of the noise in each unit column of the start. It gives every direction a share of
// the start, whatever a sample has missed; more would spoil a good sample's head start.
inline constexpr double kStartNoise = 0.7;

// The share of a tolerance that the estimated error may take up. The rest is for the estimate's
// own error, and for rounding.
inline constexpr double kErrorShare = 0.8;

// A direction that the recurrence has amplified to the weight w lies in the space but for
// 1 / (1 + w) of it. From here on it shows in the Ritz pairs, and the first test takes over.
inline constexpr double kVisibleWeight = 2;

// Residuals stop falling at a few times the rounding of one pass.
inline constexpr double kLeastResidual = 8;

// Hidden directions that are simulated. The second weakest counts, which stands for an unlucky one.
inline constexpr Index kPhantoms = 16, kUnlucky = 1;

// What the leading values may rise to. The residuals tie the Ritz vectors to the space outside,
// which is taken to hold as much as the block's last value, or what they prove it holds. The next
// value will not do: after two passes it is still that of the start's noise.
inline Vector<double> upper_estimates(const RitzPairs& ritz, double noise) {
  const Index size = ritz.vectors.cols(), width = ritz.residuals.rows();
  const Small reach = transposed(reach_of(ritz, noise));
  const Small proven = cross(reach, reach);
  Small joined = Small::Zero(size + width, size + width);
  joined.diagonal().head(size) = ritz.values.head(size);
  joined.bottomRightCorner(width, width) = proven;
  joined.diagonal().tail(width).array() +=
      std::max(ritz.values[width - 1] - proven.trace() / double(width), 0.0);
  joined.bottomLeftCorner(width, size) = ritz.residuals;
  return eigenpairs(std::move(joined), 0).values;
}

// Runs the iteration's own recurrence on an imagined eigenvector with this value, whose share of
// the start is that of a random direction among `cols`. Returns its weight in the space by now.
inline double phantom_weight(const std::vector<LanczosStep>& history, double value, Index cols) {
  constexpr double kSaturated = 1e30;  // far past visible, and far from overflow
  const Index width = history[0].own.rows();
  const double share = square(kStartNoise) / (1 + square(kStartNoise)) / double(cols);
  Small inside(0, kPhantoms),
      next = gaussian_matrix<double>(width, kPhantoms, Random()) * std::sqrt(share);
  for (const LanczosStep& step : history) {
    Small image = value * next;
    multiply_into(image, view(step.own), view(next), Into::kSubtract);
    const Index before = step.back.cols();
    multiply_into(image, view(step.back), view(inside).row_range(inside.rows() - before, before),
                  Into::kSubtract);
    inside.conservativeResize(inside.rows() + width, kPhantoms);
    inside.bottomRows(width) = next;
    if (inside.cwiseAbs().maxCoeff() > kSaturated) return kSaturated;
    for (Index i = 0; i < width; ++i) {
      for (Index j = 0; j < i; ++j)
        add_scaled(row_of(image, i), -step.link(j, i), row_of(next, j), kPhantoms);
      const double pivot = std::max(step.link(i, i), kEpsilon<double> * value);
      next.row(i) = (image.row(i) / pivot).cwiseMin(8 * kSaturated).cwiseMax(-8 * kSaturated);
    }
    if (step.restart.size() > 0) inside = cross(step.restart, inside);
  }
  Vector<double> weights = inside.colwise().squaredNorm();
  std::sort(weights.begin(), weights.end());
  return weights[kUnlucky];
}

struct Verdict {
  double shortfall = 0;  // how many times a test is from passing: at most 1 when both pass
  double excess = 0;     // the estimated error above the optimum
};

// The rounding of one run, in energies.
struct Rounding {
  double floor = 0;  // of the input
  double noise = 0;  // of the iteration
};

// `found` holds the values to judge, and `outside` is the energy that they leave.
inline Verdict judge(const std::vector<LanczosStep>& history, const RitzPairs& ritz,
                     const Vector<double>& found, double outside, Index cols,
                     const Accuracy& accuracy, const Rounding& rounding) {
  const auto tolerance = [&](double value) {
    return std::max({accuracy.allowed(value, rounding.floor), 2 * rounding.noise, 1e-300});
  };
  const double last = std::max(found[found.size() - 1], 0.0);
  const double weight = phantom_weight(history, last + tolerance(last), cols);
  if (weight < kVisibleWeight) return {kVisibleWeight / weight, 0};

  const Vector<double> upper = upper_estimates(ritz, 4 * rounding.noise);
  Verdict verdict{kVisibleWeight / weight, 0};
  for (Index i = 0; i < found.size(); ++i) {
    const double error = std::max(upper[i] - found[i], 0.0);
    verdict.shortfall = std::max(verdict.shortfall, error / (kErrorShare * tolerance(found[i])));
    verdict.excess += error;
    // Values cannot show an error this small, but residuals can, and they bound the vectors'.
    if (accuracy.rtol < kLeastRtol) {
      const double least = std::max(kLeastResidual * rounding.noise, tolerance(0));
      verdict.shortfall =
          std::max(verdict.shortfall,
                   ritz.residuals.col(i).norm() / std::max(accuracy.rtol * found[i], least));
    }
  }
  if (accuracy.eps < kInfinity) {
    const double allowed = accuracy.eps * (outside - verdict.excess) * kErrorShare;
    const double least = double(found.size()) * tolerance(0);
    verdict.shortfall = std::max(verdict.shortfall, verdict.excess / std::max(allowed, least));
  }
  return verdict;
}

}  // namespace rowspan::detail
