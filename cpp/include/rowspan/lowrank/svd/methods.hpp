// Defines svd(), of api/svd.hpp: checks the options, and calls the chosen method.
#pragma once

#include "rowspan/api/svd.hpp"
#include "rowspan/lowrank/svd/published_svd.hpp"
#include "rowspan/lowrank/svd/solver.hpp"

namespace rowspan {
namespace detail {

inline Accuracy accuracy_of(const SvdOptions& options) {
  // A flat spectrum takes about 3 / sqrt(rtol) passes for each block's worth of components, and to
  // working precision it can take several for each column.
  constexpr int kMaxPasses = 50'000, kMaxPassesForTotalError = 1000;
  constexpr double kDefaultEps = 0.005, kDefaultRtol = 0.01;
  Accuracy accuracy{options.rank};
  if (options.method == SvdMethod::kAuto && options.eps && !options.rtol) {
    accuracy = total_error_within(options.rank, *options.eps,
                                  options.max_passes.value_or(kMaxPassesForTotalError));
  } else if (options.method == SvdMethod::kAuto) {
    accuracy = {options.rank, options.rtol.value_or(kDefaultRtol),
                options.eps.value_or(options.rtol ? kInfinity : kDefaultEps),
                options.max_passes.value_or(kMaxPasses)};
  }
  accuracy.explained = options.explained.value_or(1);
  return accuracy;
}

template <class S>
Fit<S> fit_by_method(Matrix<S>& x, const SvdOptions& options) {
  constexpr int kDefaultRounds = 4;
  const Random random = Random(options.random_state).fork("svd");
  if (options.method <= SvdMethod::kExact) {
    Accuracy accuracy = accuracy_of(options);
    // The fit of the observed entries then needs a pass for their spreads, and at least one step.
    const int later = options.missing == Missing::kFit ? 2 : 0;
    require(accuracy.max_passes >= x.passes() + 2 + later, "max_passes must be at least ",
            x.passes() + 2 + later, " with scale, missing or trim");
    accuracy.max_passes -= later;
    return solve_svd(x, accuracy, random, options.center);
  }
  const Index rank = options.rank;
  const double eps = options.eps.value_or(1.0 / 3);
  Statistics<S> statistics;
  if (options.method == SvdMethod::kGaussian) {
    statistics = options.center ? statistics_with_moments(x) : compute_statistics(x);
    if (options.center) x = centred(x, statistics);
  } else if (options.method == SvdMethod::kAdaptive) {
    const Index draws = capped(std::max(1 / eps, 1.0) * double(rank), Index{1} << 24);
    statistics = compute_statistics(x, sample_request<S>(draws, random), options.center);
  } else {
    statistics = compute_statistics(
        x, left_sketch_request<S>(sarlos_rows(rank, eps, x.cols()), x.cols(), random),
        options.center);
  }
  require_rank("k", rank, statistics.rows, x.cols());
  Fit<S> fit = options.method == SvdMethod::kGaussian ? gaussian_svd(x, rank, eps, random)
               : options.method == SvdMethod::kSarlos
                   ? fit_in_span(x, sketched_span(x, statistics), rank)
                   : adaptive_svd(x, std::move(statistics.norms.sample), rank,
                                  options.rounds.value_or(kDefaultRounds), random);
  fit.weight = statistics.weight;
  return fit;
}

template <class S>
bool has_passes_for_em(const Matrix<S>& x, const SvdOptions& options) {
  constexpr int kLeastPasses = 12;
  return !options.max_passes || x.passes() + kLeastPasses <= *options.max_passes;
}

// Fits models of more and more factors, if fit_observed() asks for it, until two of them agree.
template <class S>
Fit<S> fit_with_enough_factors(Matrix<S>& x, const SvdOptions& options) {
  constexpr double kAgreement = 0.015;  // of each singular value
  const Matrix<S> filled = x;
  Eigen::ArrayXd before = Eigen::ArrayXd::Zero(options.rank);
  for (SvdOptions start = options;;) {
    x = filled;
    auto [fit, more_factors] = fit_observed(x, fit_by_method(x, start), options);
    const Eigen::ArrayXd values = fit.singular_values / x.frame().scale;
    if (more_factors == 0 || ((values - before).abs() <= kAgreement * values).all())
      return std::move(fit);
    if (!has_passes_for_em(x, options)) {
      fit.converged = false;
      return std::move(fit);
    }
    before = values;
    start.rank = more_factors;
  }
}

// EM costs k² for each gap. So with `explained` the rank grows from a small one until it is enough.
template <class S>
Fit<S> fit_with_gaps(Matrix<S>& x, SvdOptions options) {
  constexpr Index kFirstRank = 8;
  const Accuracy accuracy = accuracy_of(options);
  if (std::exchange(options.explained, {})) options.rank = std::min(accuracy.rank, kFirstRank);
  for (const Matrix<S> filled = x;; options.rank = std::min(accuracy.rank, 2 * options.rank)) {
    x = filled;
    Fit<S> fit = fit_with_enough_factors(x, options);
    keep_only_needed(fit, accuracy);
    const bool is_enough = fit.singular_values.squaredNorm() > accuracy.explained * fit.total;
    if (is_enough || options.rank == accuracy.rank || !has_passes_for_em(x, options)) return fit;
  }
}

}  // namespace detail

template <class S>
LowRank<S> svd(const Matrix<S>& matrix, const SvdOptions& options) {
  using namespace detail;
  require_rank("k", options.rank, matrix.rows(), matrix.cols());
  require_eps(options.eps.value_or(1));
  require_at_least("rounds", options.rounds.value_or(1), 1);
  require_at_least("max_passes", options.max_passes.value_or(2), 2);
  require(!options.rounds || options.method == SvdMethod::kAdaptive,
          "rounds applies only to the method 'adaptive'");
  require(!options.max_passes || options.method == SvdMethod::kAuto,
          "max_passes applies only to the method 'auto'");
  require(options.rtol.value_or(0.5) > 0 && options.rtol.value_or(0.5) < 1,
          "rtol must be between 0 and 1, got ", options.rtol.value_or(0));
  require(!options.rtol || options.method <= SvdMethod::kExact,
          "rtol applies only to the methods 'auto' and 'exact'");
  require(options.explained.value_or(0.5) > 0 && options.explained.value_or(0.5) < 1,
          "explained must be between 0 and 1, got ", options.explained.value_or(0));
  require(!options.explained || options.method <= SvdMethod::kExact,
          "explained applies only to the methods 'auto' and 'exact'");
  require_trim(options.trim);

  Matrix<S> x = matrix.recounted();
  if (options.trim > 0) x = regular_rows(x, options);
  const bool fits_gaps = options.missing == Missing::kFit;
  ColumnRules<S> rules = standardise(x, options.scale, options.missing, options.center);
  Fit<S> fit = fits_gaps ? fit_with_gaps(x, options) : fit_by_method(x, options);
  LowRank<S> result = to_low_rank(std::move(fit), x.frame());
  if (fits_gaps) {
    result.fits_gaps = true;
    rules.fills.resize(0);
    for (const Index j : rules.empty_columns) result.mean[j] = std::numeric_limits<S>::quiet_NaN();
  }
  result.rules = std::move(rules);
  result.passes = x.passes();
  return result;
}

}  // namespace rowspan
