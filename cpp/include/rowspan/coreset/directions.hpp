// The singular vectors that a coreset keeps. Their number adapts to the decay of the spectrum.
//
// Together the flats span s = `joint_dim` dimensions. Let T be the sum of the s squared singular
// values after those that are kept, and R the sum of all after the first s, which is a lower bound
// on the cost of any flats. Projecting then changes any cost by a fraction of at most
// sqrt(T / R) + 2 T / R. Keeping that under eps never takes more than about s / eps² directions,
// the order of Pratap and Sen's Theorem 1.
#pragma once

#include "rowspan/api/coreset.hpp"
#include "rowspan/lowrank/svd.hpp"

namespace rowspan::detail {

struct DirectionsPlan {
  static constexpr double kRtol = 0.02;  // of the singular values in T
  // Up to this min(n, d), a full SVD costs little more than a truncated one.
  static constexpr Index kSolveAllUpTo = 1024;
  // The first SVD has rank kGrowth * s, which is enough for a slowly decaying spectrum. The rank is
  // multiplied by kGrowth whenever it proves too low.
  static constexpr Index kGrowth = 4;
  // A truncated SVD overestimates the optimal error, so R counts only this fraction of its error.
  static constexpr double kErrorMargin = 0.95;
  static constexpr double kRoughEps = 0.05;  // of an SVD that serves only for sensitivities

  // If the flats span over a tenth of the columns, most spectra keep most of them, and the SVD that
  // shows it costs more than clustering X. A sample then keeps them all, unless `eps` is given.
  // Returns the number of rough directions for its sensitivities, or 0 if the rows are projected.
  static Index rough_width(const CoresetOptions& options, Index joint_dim, Index cols) {
    constexpr Index kColumnsPerDimension = 10, kLeastWidth = 63;  // and one for the distance
    const Index width = std::max(kLeastWidth, options.dim > 0 ? 2 * joint_dim : 0);
    const bool saves_little = kColumnsPerDimension * joint_dim > cols && 3 * width < 2 * cols;
    return options.size && !options.eps && saves_little ? width : 0;
  }
};

// The fewest directions that meet eps, or zero if `fit` has too few singular values to tell.
// `max_rank` is min(n, d).
template <class S>
Index enough_directions(const Fit<S>& fit, Index joint_dim, double eps, Index max_rank) {
  const Vector<double>& values = fit.singular_values;
  if (joint_dim >= max_rank) return max_rank;
  const double residual = tail_energy(values, joint_dim) +
                          (values.size() < max_rank ? DirectionsPlan::kErrorMargin * fit.error : 0);
  // The T / R at which sqrt(T / R) + 2 T / R = eps.
  const double max_ratio = square((std::sqrt(1 + 8 * eps) - 1) / 4) / (1 + DirectionsPlan::kRtol);
  for (Index kept = joint_dim; kept + joint_dim <= values.size() || values.size() == max_rank;
       ++kept) {
    if (values.segment(kept, std::min(joint_dim, max_rank - kept)).squaredNorm() <=
        max_ratio * residual)
      return kept;
  }
  return 0;
}

// Orthonormal columns. Leaves x scaled, and centred if `affine`.
template <class S>
Dense<S> kept_directions(Matrix<S>& x, Index joint_dim, double eps, bool affine, Random random) {
  const Matrix<S> original = x;
  const Index max_rank = std::min(x.rows(), x.cols());
  for (Index rank = capped(double(joint_dim) * DirectionsPlan::kGrowth, max_rank);;
       rank *= DirectionsPlan::kGrowth) {
    if (max_rank <= DirectionsPlan::kSolveAllUpTo || 2 * rank > max_rank) rank = max_rank;
    x = original;
    const Fit<S> fit = solve_svd(x, {rank, DirectionsPlan::kRtol}, random, affine);
    if (const Index kept = enough_directions(fit, joint_dim, eps, max_rank); kept > 0)
      return left_columns(fit.basis, kept);
  }
}

}  // namespace rowspan::detail
