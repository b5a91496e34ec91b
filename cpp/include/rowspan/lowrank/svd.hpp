// Truncated SVD and PCA.
#pragma once

#include <optional>

#include "rowspan/lowrank/auto_svd.hpp"
#include "rowspan/lowrank/published_svd.hpp"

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
};

namespace detail {

template <class S>
Fit<S> fit_by_method(Matrix<S>& x, const SvdOptions& options, double& weight) {
  constexpr int kDefaultMaxPasses = 200, kDefaultRounds = 4;
  const Random random = Random(options.random_state).fork("svd");
  const Index rank = options.rank;
  if (options.method == SvdMethod::kAuto) {
    const Goal goal{rank, options.eps.value_or(0.005),
                    options.max_passes.value_or(kDefaultMaxPasses)};
    return auto_svd(x, goal, options.center, random, weight);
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
  return options.method == SvdMethod::kExact ? exact_svd(x, {rank})
                                             : gaussian_svd(x, rank, eps, random);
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
  Matrix<S> x = matrix.recounted();
  double weight = 0;
  Fit<S> fit = fit_by_method(x, options, weight);
  LowRank<S> result = to_low_rank(std::move(fit), x.frame());
  result.weight = weight;
  result.passes = x.passes();
  return result;
}

}  // namespace rowspan
