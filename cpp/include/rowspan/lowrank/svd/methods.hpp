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
    const Accuracy accuracy = accuracy_of(options);
    require(accuracy.max_passes >= x.passes() + 2, "max_passes must be at least ", x.passes() + 2,
            " with scale or missing");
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

  Matrix<S> x = matrix.recounted();
  ColumnRules<S> rules = standardise(x, options.scale, options.missing, options.center);
  Fit<S> fit = fit_by_method(x, options);
  LowRank<S> result = to_low_rank(std::move(fit), x.frame());
  result.rules = std::move(rules);
  result.passes = x.passes();
  return result;
}

}  // namespace rowspan
