// Fits probabilistic PCA to the observed entries by EM. Each step is one pass.
//
// Three things keep the steps few. The factors are standardised again after each step, which is the
// parameter expansion of Liu, Rubin and Wu, "Parameter Expansion to Accelerate EM". The noise is
// the residual over its degrees of freedom, which has EM's fixed point and reaches it sooner. And
// the steps are extrapolated, unless that lowers the likelihood.
#pragma once

#include "rowspan/linalg/anderson.hpp"
#include "rowspan/lowrank/gram/gram_eigenpairs.hpp"
#include "rowspan/passes/gaps/factor_moments.hpp"

namespace rowspan::detail {

// The eigenvalues of WᵀW, which are the variances that the factors add, and its eigenvectors.
inline Spectrum factor_spectrum(const FactorModel& model) {
  if (model.rank() == 0) return {};
  GramMatrix gram{cross(model.loadings, model.loadings)};
  Spectrum spectrum = GramEigensolver(gram, model.rank(), 0).run();
  spectrum.values = spectrum.values.cwiseMax(0);
  return spectrum;
}

class FactorEm {
 public:
  // `variances` has the mean square of each column's observed values, about their mean if `centre`.
  // `rtol` applies to the first `wanted` components.
  FactorEm(FactorModel start, Vector<double> variances, bool centre, Index wanted, double rtol)
      : model_(std::move(start)),
        variances_(std::move(variances)),
        centre_(centre),
        wanted_(std::min(wanted, model_.rank())),
        rtol_(rtol) {
    double smallest = kInfinity;
    for (const double variance : variances_)
      smallest = variance > 0 ? std::min(smallest, variance) : smallest;
    min_noise_ = kMinRelativeNoise * (smallest < kInfinity ? smallest : 1);
    model_.noise = std::max(model_.noise, min_noise_);
    units_ = square_roots(variances_.cwiseMax(min_noise_ / kMinRelativeNoise));
  }

  const FactorModel& model() const { return model_; }

  // Returns false if it stopped at `max_steps`.
  template <class S>
  bool run(const Matrix<S>& x, int max_steps) {
    // The ridge and the rule for the noise may lower the likelihood this much for each entry.
    constexpr double kSlack = 1e-5;
    Anderson anderson;
    FactorModel trial = model_;
    Vector<double> added = factor_spectrum(model_).values;
    double deviance = kInfinity;
    for (int step = 0, quiet_steps = 0; step < max_steps; ++step) {
      FactorSums sums = factor_sums(x, trial);
      if (!(sums.weight() > 0)) return true;
      const double entries = observed_entries(sums), gain = (deviance - sums.deviance) / entries;
      if (anderson.extrapolated() && !(gain > -kSlack)) {
        anderson.restart();
        trial = model_;
        quiet_steps = 0;
        continue;
      }
      deviance = sums.deviance;
      const double old_noise = model_.noise;
      model_ = maximised(trial, std::move(sums), entries);
      const Vector<double> before = std::exchange(added, factor_spectrum(model_).values);
      quiet_steps = has_settled(before, added, old_noise, gain) ? quiet_steps + 1 : 0;
      if (quiet_steps == kQuietSteps) return true;
      const Vector<double> next = anderson.next(coordinates_of(trial), coordinates_of(model_));
      trial = model_at(next);
    }
    return false;
  }

 private:
  static constexpr int kQuietSteps = 2;  // one can be an extrapolation that happened to be short

  double observed_entries(const FactorSums& sums) const {
    double count = 0;
    for (Index j = 0; j < model_.cols(); ++j)
      count += model_.coverage[j] > 0 ? sums.observed_weight(j) : 0;
    return count;
  }

  bool has_settled(const Vector<double>& before, const Vector<double>& after, double old_noise,
                   double gain) const {
    // The steps to come may add up to several times the last one. A factor that grows quickly may
    // still be far below the noise, and so change nothing else.
    constexpr double kVarianceShare = 0.2, kDevianceShare = 0.01, kGrowing = 1.2;
    const double noise = model_.noise;
    const Eigen::ArrayXd change = (after - before).array() + (noise - old_noise);
    return std::abs(gain) < kDevianceShare * rtol_ &&
           (change.abs() <= kVarianceShare * rtol_ * (after.array() + noise)).head(wanted_).all() &&
           (after.array() <= kGrowing * before.array() + kMinRelativeNoise * noise).all();
  }

  // The M step.
  FactorModel maximised(FactorModel model, FactorSums sums, double entries) const {
    constexpr double kMaxShrinking = 1e-3;  // of the noise in a step, since the residual may cancel
    const double freedom = std::max(entries - sums.fitted, kMinRelativeNoise * entries);
    regress_columns(model, sums);
    model.noise =
        std::max(model.noise * std::max(sums.residual / freedom, kMaxShrinking), min_noise_);
    standardise_factors(model, sums);
    return model;
  }

  // A column with few values would be fitted exactly, by huge loadings. So in proportion to its
  // gaps, it gets the ridge of a prior under which the factors share its variance equally.
  void regress_columns(FactorModel& model, FactorSums& sums) const {
    constexpr double kUnobserved = 1e-9;  // a smaller share of the weight is only rounding error
    const Index rank = model.rank(), size = rank + centre_, width = sums.systems.cols();
    const double row_weight = sums.weight() / sums.rows;
    const Index grain = round_up(kTaskValues / (width * (rank + 1)) + 1, LaneCholesky::kSystems);
    parallel_ranges(model.cols(), grain, [&](Index begin, Index end) {
      LaneCholesky cholesky;
      for (Index j = begin; j < end; ++j) {
        const double ridge = std::min(row_weight, 1.0) * (1 - model.coverage[j]) * double(rank) *
                             model.noise / std::max(variances_[j], model.noise);
        for (Index t = 0; t < rank; ++t) sums.systems(j, triangle(t) + t) += ridge;
      }
      for (Index j = begin; j < end; j += LaneCholesky::kSystems) {
        cholesky.factor(row_of(sums.systems, j), width, std::min(LaneCholesky::kSystems, end - j),
                        size, kMinRelativeNoise * sums.weight());
        cholesky.solve(row_of(sums.sides, j), rank + 1);
      }
      for (Index j = begin; j < end; ++j) {
        if (model.coverage[j] == 0 || sums.observed_weight(j) < kUnobserved * sums.weight())
          continue;
        model.loadings.row(j) = sums.sides.row(j).head(rank);
        if (centre_) model.mean[j] += sums.sides(j, rank);
      }
    });
  }

  // Moves the factors' mean and covariance into the model. A triangular root adds no factor to a
  // later one, so a huge first factor leaves the others their digits.
  void standardise_factors(FactorModel& model, const FactorSums& sums) const {
    const Index rank = model.rank();
    if (rank == 0) return;
    const Vector<double> moments = sums.moments / sums.weight(),
                         mean = moments.segment(triangle(rank), rank) * double(centre_);
    Dense<double> covariance(rank, rank);
    for (Index t = 0; t < rank; ++t) {
      for (Index s = 0; s <= t; ++s)
        covariance(t, s) = covariance(s, t) = moments[triangle(t) + s] - mean[t] * mean[s];
    }
    for (Index j = 0; j < model.cols(); ++j)
      model.mean[j] += dot(row_of(model.loadings, j), mean.data(), rank);
    const Dense<double> root = shifted_cholesky(covariance, kEpsilon<double>).upper;
    model.loadings = multiply(view(model.loadings), view(root).t());
  }

  // The loadings and the mean as one vector, in each column's own units.
  Vector<double> coordinates_of(const FactorModel& model) const {
    const Index rank = model.rank();
    Vector<double> point(model.cols() * (rank + 1));
    for (Index j = 0; j < model.cols(); ++j) {
      copy_scaled(&point[j * (rank + 1)], 1 / units_[j], row_of(model.loadings, j), rank);
      point[j * (rank + 1) + rank] = model.mean[j] / units_[j];
    }
    return point;
  }

  FactorModel model_at(const Vector<double>& point) const {
    FactorModel model = model_;
    const Index rank = model.rank();
    for (Index j = 0; j < model.cols(); ++j) {
      copy_scaled(row_of(model.loadings, j), units_[j], &point[j * (rank + 1)], rank);
      model.mean[j] = point[j * (rank + 1) + rank] * units_[j];
    }
    return model;
  }

  FactorModel model_;
  Vector<double> variances_, units_;
  bool centre_;
  Index wanted_;
  double rtol_, min_noise_ = 0;
};

}  // namespace rowspan::detail
