// The SVD with Missing::kFit. It starts from the fit with each gap at its column's mean, runs EM on
// a sample if the rows are many, and then on them all. Memory is O(d k²) for each thread.
#pragma once

#include "rowspan/lowrank/common/solve.hpp"
#include "rowspan/lowrank/gaps/em.hpp"
#include "rowspan/passes/samples/uniform_sample.hpp"

namespace rowspan::detail {

struct GapPlan {
  static constexpr int kMaxSteps = 1000;
  static constexpr double kDefaultRtol = 0.01;
  static constexpr double kMinRtol = 1e-5;  // the gaps leave far more doubt than this
  // A sample this large fixes a variance to about 1%, so few steps on all the rows are left.
  static constexpr Index kSampleRows = 20'000, kSampleBytes = Index{1} << 26;
  static constexpr Index kRowsPerSampled = 3;         // with fewer, the sample saves nothing
  static constexpr double kMaxTableValues = 1 << 27;  // a gigabyte, for each copy
};

// What is observed of each column, in the frame's units.
struct ObservedColumns {
  Vector<double> coverage, variances;
  Indices used;  // those that have any value
  bool have_gaps = false;
};

template <class S>
ObservedColumns observed_columns(const Matrix<S>& x, bool centre) {
  const ColumnSpreads<S> spreads = column_spreads(x, Missing::kFit);
  ObservedColumns observed{Vector<double>::Zero(x.cols()), Vector<double>::Zero(x.cols()), {}};
  for (Index j = 0; j < x.cols(); ++j) {
    const Spread& column = spreads.columns[j];
    if (!(column.weight > 0)) continue;
    observed.used.push_back(j);
    observed.have_gaps |= column.missing > 1e-11 * spreads.weight;
    observed.coverage[j] = std::min(column.weight / spreads.weight, 1.0);
    observed.variances[j] = column.scatter / column.weight + (centre ? 0 : square(column.mean));
  }
  return observed;
}

// Filling a column's gaps with its mean shrinks its loadings by its coverage, so that is undone.
template <class S>
FactorModel starting_model(const Fit<S>& filled, const ObservedColumns& observed, Index rank) {
  constexpr double kLeastFactor = 1e-6;  // of the noise: a factor that starts at zero stays there
  const Index cols = filled.basis.rows();
  FactorModel model{Dense<double>(cols, rank), Vector<double>::Zero(cols), 0, observed.coverage};
  model.noise = (filled.error + tail_energy(filled.singular_values, rank)) / filled.weight /
                double(std::ssize(observed.used) - rank);
  const Vector<double> deviations =
      square_roots((filled.singular_values.head(rank).array().square() / filled.weight)
                       .max(kLeastFactor * model.noise));
  for (Index j = 0; j < cols; ++j) {
    auto row = model.loadings.row(j);
    for (Index t = 0; t < rank; ++t) row[t] = filled.basis(j, t) * deviations[t];
    const double length = row.norm(), longest = std::sqrt(observed.variances[j]);
    row *= length > 0 && longest > 0 ? std::min(1 / observed.coverage[j], longest / length) : 0;
  }
  return model;
}

// The leading eigenpairs of the model's covariance W Wᵀ + σ² I, as those of a complete matrix. They
// are zero in the columns that have no value, if the others leave room.
template <class S>
Fit<S> fit_of_model(const FactorModel& model, const Indices& used, Index rank, double weight) {
  const Index cols = model.cols(), inside = std::min(rank, std::ssize(used));
  const Spectrum spectrum = factor_spectrum(model);
  Dense<double> axes = model.loadings(used, Eigen::all);
  if (model.rank() > 0) axes = multiply(axes, spectrum.vectors);
  pad_columns(axes, inside);
  axes = left_columns(axes, inside);
  orthonormalize(axes);

  Fit<S> fit{zeros<S>(cols, rank), Vector<double>::Zero(rank)};
  for (Index c = 0; c < axes.rows(); ++c)
    copy_scaled(row_of(fit.basis, used[c]), 1, row_of(axes, c), inside);
  for (Index j = 0, t = inside; t < rank; ++j) {
    if (model.coverage[j] == 0) fit.basis(j, t++) = 1;
  }
  for (Index t = 0; t < std::ssize(used); ++t) {
    const double energy = weight * (model.noise + (t < model.rank() ? spectrum.values[t] : 0));
    if (t < rank) fit.singular_values[t] = std::sqrt(energy);
    fit.error += t < rank ? 0 : energy;
    fit.total += energy;
  }
  fit.weight = weight;
  fit.errors = {fit.error};
  fit.route = "EM on the observed entries";
  return fit;
}

// The model takes what its factors miss for equal, independent noise. If a component rests on a few
// columns, such as one of timestamps, its factor is free in the rows that lack them. It then fits
// that remainder, and its variance can be several times too high. More factors remove the bias.
// Returns how many to try next, or 0 if there is no need or no room.
template <class S>
Index more_factors(const Fit<S>& fit, const ObservedColumns& observed, Index factors, Index rows) {
  constexpr double kFewColumns = 0.15;  // a column's leverage: its share of the components
  constexpr double kFewGaps = 0.005;    // that leverage, times the column's missing fraction
  constexpr Index kMaxFactors = 32, kCheapFactors = 16, kValuesPerLoading = 4;
  bool at_risk = false;
  for (const Index j : observed.used) {
    const double leverage = fit.basis.row(j).squaredNorm();
    at_risk |= leverage > kFewColumns && leverage * (1 - observed.coverage[j]) > kFewGaps;
  }
  const Index most = std::min({kMaxFactors, std::ssize(observed.used),
                               Index(observed.coverage.mean() * double(rows)) / kValuesPerLoading}),
              next = 3 * factors + 2;
  if (!at_risk || factors + 1 >= most) return 0;
  return most <= std::max(kCheapFactors, 3 * next / 2) ? most : next;
}

// `filled` has the rank of the model, and the result has options.rank.
template <class S>
ObservedFit<S> fit_observed(Matrix<S>& x, Fit<S> filled, const SvdOptions& options) {
  Preparation<S> unfilled = x.frame().preparation;
  unfilled.fills.resize(0);
  x = x.prepared(std::move(unfilled)).framed(x.frame());
  const ObservedColumns observed = observed_columns(x, options.center);
  if (!observed.have_gaps) return {std::move(filled), 0};

  // One factor fewer than there are columns already gives any covariance.
  const Index factors = std::min(filled.basis.cols(), std::ssize(observed.used) - 1);
  require(double(x.cols()) * double(triangle(factors)) <= GapPlan::kMaxTableValues,
          "missing=\"fit\" needs d k² / 2 numbers for each thread, which is too many for k=",
          factors, " and ", x.cols(), " columns; ask for fewer components");
  FactorEm em(starting_model(filled, observed, factors), observed.variances, options.center,
              options.rank,
              std::max(options.rtol.value_or(GapPlan::kDefaultRtol), GapPlan::kMinRtol));
  const Index sampled = std::min(GapPlan::kSampleRows, rows_within(x, GapPlan::kSampleBytes));
  const int max_passes = options.max_passes.value_or(x.passes() + GapPlan::kMaxSteps);
  if (x.rows() > GapPlan::kRowsPerSampled * sampled && x.passes() + 1 < max_passes) {
    const Random random = Random(options.random_state).fork("gaps");
    em.run(sampled_rows(x, sampled, random).matrix(), GapPlan::kMaxSteps);
  }
  const bool converged = em.run(x, max_passes - x.passes());
  Fit<S> fit = fit_of_model<S>(em.model(), observed.used, options.rank, filled.weight);
  fit.converged = converged;
  if (options.center) {
    Frame<S> frame = x.frame();
    if (!frame.centred()) frame.mean.setZero(x.cols());
    frame.mean += (em.model().mean / frame.scale).template cast<S>();
    x = x.framed(std::move(frame));
  }
  const Index next = more_factors(fit, observed, filled.basis.cols(), x.rows());
  return {std::move(fit), next};
}

}  // namespace rowspan::detail
