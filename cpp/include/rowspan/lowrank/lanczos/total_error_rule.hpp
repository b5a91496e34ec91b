// Stops a Lanczos iteration with wide blocks once its error is at most (1 + eps) * optimum, often
// after one step. The reported error is an upper bound. Its excess over the optimum is estimated
// from held-out rows, which the first step samples by their distance to the starting block
// (Rademacher, Vempala and Wang's adaptive sampling).
#pragma once

#include "rowspan/linalg/lanczos/cost.hpp"
#include "rowspan/linalg/lanczos/stopping_rule.hpp"
#include "rowspan/lowrank/common/low_rank.hpp"
#include "rowspan/passes/columns/statistics.hpp"
#include "rowspan/passes/products/gram_operator.hpp"

namespace rowspan::detail {

template <class S>
class TotalErrorRule final : public StoppingRule<S> {
 public:
  TotalErrorRule(GramOperator<S>& a, const Accuracy& accuracy, Random random)
      : a_(a), rank_(accuracy.rank), eps_(accuracy.eps), random_(random) {}

  void prepare(Dense<S>& start, const LanczosState& /*state*/) override {
    // Below this eps, a direction that both row samples miss can matter, so noise is added to the
    // start.
    constexpr double kTightEps = 2e-3, kNoiseLength = 0.3;
    if (errors_.empty() && eps_ < kTightEps) {
      orthonormalize(start);
      perturb(start, rank_, kNoiseLength, random_.fork("perturb"));
    }
    constexpr Index kSampleBytes = 32 << 20;
    const Matrix<S>& x = a_.matrix();
    const Index wanted = std::clamp<Index>(x.rows() / 16, 256, 1024);
    residuals_ = {.sample = {std::clamp<Index>(rows_within(x, kSampleBytes), 64, wanted),
                             random_.fork("holdout", x.passes())}};
    a_.measure_residuals(residuals_);
    errors_.clear();
  }

  Decision<S> test_convergence(const BlockLanczos<S>& lanczos, const LanczosState& state) override;

 private:
  struct Estimate {
    double excess = 0;  // the error above the optimum
    double slack = 0;   // how much the Nyström bound overstates the error
  };

  Estimate estimate(const BlockLanczos<S>& lanczos, const Nystrom& nystrom) const;
  std::pair<Dense<S>, double> missed_directions(const BlockLanczos<S>& lanczos,
                                                const Nystrom& nystrom) const;

  double unseen_energy(const BlockLanczos<S>& lanczos) const;

  Block<S> held_out() const {
    Block<S> rows = rows_.block();
    rows.weights = weights_.data();
    return rows;
  }

  // An estimate of directionsᵀ A directions.
  Dense<double> energy_in(const Dense<S>& directions) const {
    Dense<S> y = multiply(held_out(), directions);
    apply_row_weights(held_out(), y.data(), y.cols(), 0.5);
    return cross(y, y);
  }

  // The error that further passes would remove, extrapolated geometrically from the last two gains.
  double extrapolated_gain() const {
    if (errors_.size() < 3) return kInfinity;
    const double last = errors_.end()[-2] - errors_.back(),
                 before = errors_.end()[-3] - errors_.end()[-2];
    if (last <= 0) return 0;
    return last < before ? last * std::max(1.0, 3 * last / (before - last)) : kInfinity;
  }

  // A bound on the rounding in the error. The `rank_` largest Cholesky shifts belong to the leading
  // columns, and do not affect it.
  double rounding_in(const Cholesky& factor) const {
    Vector<double> shifts = factor.shifts;
    std::sort(shifts.begin(), shifts.end());
    return 8 * kEpsilon<S> * factor.cancelled + shifts.head(shifts.size() - rank_).sum();
  }

  GramOperator<S>& a_;
  Index rank_;
  double eps_;
  Random random_;
  DistanceAccumulator<S> residuals_;  // the rows' distances to the starting block
  RowSet<S> rows_;                    // the held-out sample
  Vector<double> weights_;            // of its rows
  double trace_ = 0;
  double row_energy_ = 0;       // the energy that one sampled row represents
  std::vector<double> errors_;  // after each step since the start
  // The rounding error at the first step of the latest run, and the part that no restart removes.
  double first_rounding_ = kInfinity, inherent_rounding_ = 0;
};

// Write A = N Nᵀ + R. A Nyström vector with the value λ has the true energy λ + g, where g is its
// energy in R. With `edge` as an estimate of ‖R‖, a 2 x 2 eigenproblem gives the largest energy of
// a nearby vector. The held-out rows estimate g.
template <class S>
auto TotalErrorRule<S>::estimate(const BlockLanczos<S>& lanczos, const Nystrom& nystrom) const
    -> Estimate {
  if (rows_.rows() == 0) return {};
  const Index b = lanczos.width();
  const Dense<double> known =
      multiply(view(nystrom.scaled_residuals), view(nystrom.scaled_residuals).t());
  const Dense<double> rest = energy_in(lanczos.next()) - known;
  const double mean_rest = std::max(rest.trace(), 0.0) / double(b);
  // The second term is the upper end of the spectrum of a Lanczos recurrence that continues with
  // these coefficients.
  const double edge = std::max(nystrom.spectrum.values[b - 1],
                               square(std::sqrt(mean_rest) + std::sqrt(known.trace() / double(b))));
  const Dense<double> parts =
      transposed(Dense<double>(nystrom.spectrum.vectors.bottomLeftCorner(b, rank_)));
  const Dense<double> images = multiply(parts, rest);
  Estimate result;
  for (Index j = 0; j < rank_; ++j) {
    const double value = nystrom.spectrum.values[j];
    const double g = std::max(dot(row_of(parts, j), row_of(images, j), b),
                              0.5 * mean_rest * squared_norm(row_of(parts, j), b));
    const double gap = value - edge, root = std::hypot(gap, 2 * std::sqrt(value) * std::sqrt(g));
    const double rise = gap > 0 ? 2 * value / (root + gap) * g : (root - gap) / 2;
    result.excess += std::max(rise - g, 0.0);
    result.slack += g;
  }
  // An excess well above the slack means a cluster of more values than the block's width. Until
  // later blocks resolve it, the estimate was measured to be up to 2.5 times too low.
  if (lanczos.size() <= 2 * b && result.slack > 0)
    result.excess *= std::clamp(1.5 * result.excess / result.slack - 0.8, 1.0, 3.0);
  return result;
}

// The held-out rows' leading directions outside the starting block, and the energy that they would
// add to the fit. This detects a start that has missed a few rare rows.
template <class S>
std::pair<Dense<S>, double> TotalErrorRule<S>::missed_directions(const BlockLanczos<S>& lanczos,
                                                                 const Nystrom& nystrom) const {
  if (rows_.rows() == 0) return {};
  const Block<S> rows = held_out();
  Dense<S> y = noise_matrix<S>(rows.rows, kPanel, random_.fork("missed")), directions;
  for (int step = 0; step < 2; ++step) {
    if (step > 0) y = multiply(rows, directions);
    apply_row_weights(rows, y.data(), kPanel, step > 0 ? 1 : 0.5);
    directions = multiply_transposed(rows, y);
    const Vector<S> sums = y.colwise().sum();
    for (Index j = 0; rows.shift && j < rows.cols; ++j)
      add_scaled(row_of(directions, j), -rows.shift[j], sums.data(), kPanel);
    orthonormalize(directions, {view(lanczos.first())});
  }
  // Sampling noise alone gives eigenvalues up to `noise_edge`. A true one above that is
  // overestimated by about one row's energy.
  const Vector<double> found = eigenpairs(energy_in(directions)).values;
  const Vector<double>& values = nystrom.spectrum.values;
  const double noise_edge = square(std::sqrt(row_energy_) + std::sqrt(values[rank_ - 1]));
  double gain = 0;
  for (Index j = 0; j < std::min(kPanel, rank_) && found[j] > noise_edge; ++j)
    gain += std::max(found[j] - row_energy_ - values[rank_ - 1 - j], 0.0);
  return {std::move(directions), gain};
}

// The energy of the rows that are about orthogonal to the starting block, as one-hot rows are
// unless the start's sample drew their column. No product with the block shows anything of them.
template <class S>
double TotalErrorRule<S>::unseen_energy(const BlockLanczos<S>& lanczos) const {
  constexpr double kUnseen = 0.25;  // of what a row has in a random subspace of the block's size
  const Block<S> rows = held_out();
  if (rows.rows == 0) return 0;
  // Centring gives all such rows the same coordinates, which the medians estimate.
  Dense<S> y = transposed(multiply(rows, lanczos.first()));
  for (Index t = 0; t < y.rows(); ++t) {
    Vector<S> sorted = y.row(t);
    std::nth_element(sorted.begin(), sorted.begin() + rows.rows / 2, sorted.end());
    y.row(t).array() -= sorted[rows.rows / 2];
  }
  const Vector<S> seen = y.colwise().squaredNorm();
  double energy = 0;
  for (Index i = 0; i < rows.rows; ++i) {
    const double norm = rows.squared_norm_of(i);
    if (seen[i] * double(rows.cols) < kUnseen * double(y.rows()) * norm)
      energy += rows.weight(i) * norm;
  }
  return energy;
}

template <class S>
Decision<S> TotalErrorRule<S>::test_convergence(const BlockLanczos<S>& lanczos,
                                                const LanczosState& state) {
  // The fraction of eps that the estimated excess may use; the rest is for the estimate's error.
  constexpr double kErrorFraction = 0.9;
  const Index b = lanczos.width(), size = lanczos.size();
  const Nystrom nystrom = lanczos.nystrom();
  const double rounding = rounding_in(nystrom.factor);
  if (size == b) {
    const RowSample<S> sample = std::exchange(residuals_.sample, {});
    std::tie(rows_, weights_, row_energy_) =
        std::tuple(sample.rows(), sample.weights(), sample.inverse_threshold());
    trace_ = residuals_.sum + lanczos.projected().trace();
    // A restart makes H (see linalg/lanczos/recurrence.hpp) graded, which cuts the rounding error.
    // If the error has not halved, what remains is inherent in the data.
    inherent_rounding_ = rounding > first_rounding_ / 2 ? rounding : 0;
    first_rounding_ = rounding;
  }
  const double floor = rounding_floor<S>(trace_);
  const double gained = lanczos.projected().diagonal().tail(size - b).sum() +
                        sum_of_squares(nystrom.scaled_residuals);
  const double error =
      std::max(residuals_.sum - gained, 0.0) + nystrom.spectrum.values.tail(size - rank_).sum();
  const double margin = rounding + residuals_.rounding + 8 * kEpsilon<S> * (residuals_.sum + error);
  errors_.push_back(error);
  const auto [model_excess, slack] = estimate(lanczos, nystrom);
  const Remainder remainder{trace_, error + margin, slack + margin};

  // Up to about a twentieth of the unseen energy was measured to belong in the fit.
  constexpr double kMissedFraction = 0.05;
  constexpr int kPassesForAnotherRule = 8;
  if (size == b && state.passes_left >= kPassesForAnotherRule &&
      kMissedFraction * unseen_energy(lanczos) > eps_ * error + floor)
    return {.next = Decision<S>::kGiveUp};

  const double excess = std::min(model_excess, extrapolated_gain());
  const double allowed =
      kErrorFraction * std::max(eps_, 16 * kEpsilon<S>) * std::max(error - slack - excess, 0.0) +
      floor;
  const bool rounding_is_small =
      rounding <=
          std::max({allowed / 4, 64 * kEpsilon<S> * error, 2 * inherent_rounding_}) + floor &&
      margin <= error / 4 + floor + 2 * inherent_rounding_;
  const auto [directions, gain] = size == b && remainder.error > floor
                                      ? missed_directions(lanczos, nystrom)
                                      : std::pair<Dense<S>, double>();
  const bool done = remainder.error <= 4 * floor || (rounding_is_small && excess + gain <= allowed);
  const auto leading = [&](Index count) {
    return lanczos.combine(view(nystrom.spectrum.vectors).col_range(0, count));
  };

  Decision<S> decision{.error_ratio = done ? 0 : kInfinity, .remainder = remainder};
  // The last pass is left for measuring an error that is too uncertain to report.
  if (done || state.passes_left <= int(is_loose(remainder.error, remainder.uncertainty, floor))) {
    decision.next = Decision<S>::kLock;
    decision.values = nystrom.spectrum.values.head(rank_);
    decision.vectors = leading(rank_);
  } else if (const bool add_directions = gain > std::max(allowed / 2, 2 * excess);
             add_directions || !rounding_is_small || state.restart_size > 0) {
    decision.next = Decision<S>::kStartAgain;
    decision.start = leading(std::min(b, block_width(rank_)));
    if (add_directions) decision.start = side_by_side(view(decision.start), view(directions));
  }
  return decision;
}

}  // namespace rowspan::detail
