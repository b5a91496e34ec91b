// Truncated SVD and PCA.
#pragma once

#include <optional>

#include "rowspan/lowrank/accurate_svd.hpp"
#include "rowspan/lowrank/published_svd.hpp"
#include "rowspan/lowrank/total_error_svd.hpp"

namespace rowspan {

enum class SvdMethod : std::uint8_t { kAuto, kExact, kAdaptive, kGaussian, kSarlos };

struct SvdOptions {
  Index rank = 0;
  std::optional<double> eps{};  // aim for (1 + eps) * optimum; 0.005 for kAuto, else 1/3
  bool center = false;
  SvdMethod method = SvdMethod::kAuto;
  std::optional<int> rounds{};      // for kAdaptive
  std::optional<int> max_passes{};  // for kAuto
  std::uint64_t random_state = 0;
  // For kAuto: each component's energy and squared singular value are within this share of the
  // true ones. 0.01, unless eps or max_passes is given: they alone bound only the total error.
  std::optional<double> rtol{};
  bool scale = false;  // divide each column by its standard deviation
  Missing missing = Missing::kError;
};

namespace detail {

template <class S>
Fit<S> fit_by_method(Matrix<S>& x, const SvdOptions& options, double& weight) {
  constexpr int kDefaultMaxPasses = 200, kDefaultRounds = 4;
  // A plateau takes about 3 / sqrt(rtol) passes to search.
  constexpr int kMostAccuratePasses = 1000;
  constexpr double kDefaultEps = 0.005, kDefaultRtol = 0.01;
  const Random random = Random(options.random_state).fork("svd");
  const Index rank = options.rank;
  if (options.method == SvdMethod::kExact)
    return AccurateSvd<S>(x, {.rank = rank}, random).run(options.center, weight);
  if (options.method == SvdMethod::kAuto) {
    const int max_passes = options.max_passes.value_or(
        options.rtol || !options.eps ? kMostAccuratePasses : kDefaultMaxPasses);
    require(max_passes >= x.passes() + 2, "max_passes must be at least ", x.passes() + 2,
            " with scale or missing");
    const double eps = options.eps.value_or(options.rtol ? kInfinity : kDefaultEps);
    if (!options.rtol && (options.eps || options.max_passes))
      return total_error_svd(x, {rank, eps, max_passes}, options.center, random, weight);
    return AccurateSvd<S>(x, {rank, options.rtol.value_or(kDefaultRtol), eps, max_passes}, random)
        .run(options.center, weight);
  }
  const double eps = options.eps.value_or(1.0 / 3);
  const auto first_pass = [&](const Survey<S>& request) {
    Survey<S> first = survey(x, request, options.center);
    require_rank("k", rank, first.rows, x.cols());
    weight = first.weight;
    return first;
  };
  if (options.method == SvdMethod::kAdaptive) {
    const Index draws = capped(std::max(1 / eps, 1.0) * double(rank), Index{1} << 24);
    Survey<S> first = first_pass(sampling<S>(draws, random));
    return adaptive_svd(x, std::move(first.norms.sample), rank,
                        options.rounds.value_or(kDefaultRounds), random);
  }
  if (options.method == SvdMethod::kSarlos) {
    Survey<S> first =
        first_pass(left_sketching<S>(sarlos_rows(rank, eps, x.cols()), x.cols(), random));
    return fit_in_span(x, sketched_span(x, first), exact_in_span(rank));
  }
  weight = survey_for_svd(x, rank, options.center, 0, random).weight;
  return gaussian_svd(x, rank, eps, random);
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

  Matrix<S> x = matrix.recounted();
  ColumnRules<S> rules = standardise(x, options.scale, options.missing, options.center);
  double weight = 0;
  Fit<S> fit = fit_by_method(x, options, weight);
  LowRank<S> result = to_low_rank(std::move(fit), x.frame());
  result.rules = std::move(rules);
  result.weight = weight;
  result.passes = x.passes();
  return result;
}

}  // namespace rowspan
