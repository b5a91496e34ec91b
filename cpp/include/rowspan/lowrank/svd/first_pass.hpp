// The SVD's first pass. It checks the values, and leaves X scaled and centred as the fit will be.
// With few dense columns it also forms XᵀX, and no other pass is needed.
#pragma once

#include "rowspan/lowrank/common/plan.hpp"
#include "rowspan/lowrank/gram/gram_eigenpairs.hpp"
#include "rowspan/lowrank/lanczos/sampled_start.hpp"
#include "rowspan/passes/products/centred_gram.hpp"

namespace rowspan::detail {

template <class S>
struct FirstPass {
  Statistics<S> statistics{};
  Vector<double> column_sums_of_squares{};  // empty if the two-pass mode skips them
  std::optional<GramMatrix> gram{};
};

// What the statistics pass would have found.
template <class S>
Statistics<S> statistics_of(const RowMoments& moments) {
  const Vector<double> mean = moments.origin + moments.offset;
  Statistics<S> statistics;
  statistics.rows = statistics.weighted_rows = Index(moments.rows);
  statistics.weight = moments.rows;
  statistics.entries = statistics.rows * mean.size();
  statistics.value_bytes = sizeof(S);
  statistics.sums = moments.rows * mean;
  statistics.squares = moments.scatter.diagonal().cwiseMax(0) + statistics.sums.cwiseProduct(mean);
  statistics.total = statistics.squares.sum();
  return statistics;
}

// Empty if the values are not finite or need rescaling, which the statistics pass then deals with.
template <class S>
std::optional<FirstPass<S>> first_pass_with_gram(Matrix<S>& x, bool centre, bool in_double) {
  // Mean squares between this and its inverse need no rescaling, as in compute_statistics().
  const double largest = std::ldexp(1.0, in_double && sizeof(S) == 8 ? 300 : 50);
  // The squares of a column of doubles may vanish in float if their mean is under this.
  constexpr double kMayUnderflow = 1e-24;
  CentredGram<S> pass;
  pass.in_double = in_double;
  x.run(pass);
  RowMoments& moments = pass.moments;
  if (moments.rows == 0 || !moments.scatter.diagonal().allFinite()) return {};
  FirstPass<S> first{statistics_of<S>(moments)};
  const Eigen::ArrayXd mean_squares = first.statistics.squares / moments.rows;
  if (!(mean_squares.sum() < largest && mean_squares.sum() > 1 / largest)) return {};
  if (sizeof(S) == 8 && !in_double && (mean_squares > 0 && mean_squares < kMayUnderflow).any())
    return {};

  first.column_sums_of_squares =
      centre ? moments.scatter.diagonal().cwiseMax(0) : first.statistics.squares;
  first.gram = {{}, in_double ? kEpsilon<double> : kEpsilon<float>};
  if (centre) {
    if (shift_offset_columns(x, first.statistics)) {
      moments.origin -= x.frame().preparation.origins.template cast<double>();
      first.statistics = statistics_of<S>(moments);
    }
    x = centred(x, first.statistics);
  } else {
    first.gram->row = std::sqrt(moments.rows) * (moments.origin + moments.offset).transpose();
  }
  first.gram->entries = std::move(moments.scatter);
  first.statistics.rows = x.rows();
  return first;
}

// The statistics pass. It also samples rows for the starting block, if the `likely` plan uses one.
template <class S>
FirstPass<S> first_pass_with_sample(Matrix<S>& x, bool centre, const Plan& likely,
                                    const Accuracy& accuracy, Random random) {
  constexpr double kLooseEps = 1e-3;  // from which the two-pass mode needs no sums of the columns
  const Index width = wide_width(likely.shape, accuracy);
  // Until this pass has counted the rows and the entries, the plan is only a guess.
  const bool may_change = x.rows() == kUnknownRows || (x.sparse() && !x.has_random_access());
  const bool needs_sample =
      (likely.uses_sample() || (may_change && likely.route != Route::kNarrowBlocks)) &&
      accuracy.rtol > 0 && kMinLanczosBlocks * width < x.cols();
  Statistics<S> request = sample_request<S>(needs_sample ? start_sample_size(x, width) : 0, random);
  const bool skips_columns = likely.route == Route::kTwoPasses && accuracy.eps >= kLooseEps &&
                             x.rows() >= x.cols() && !centre;
  request.moments = skips_columns ? 0 : 2;
  FirstPass<S> first{compute_statistics(x, request)};
  if (centre && accuracy.max_passes - x.passes() > 1 && shift_offset_columns(x, first.statistics))
    first.statistics = compute_statistics(x, request);
  if (centre) x = centred(x, first.statistics);
  first.column_sums_of_squares = column_sums_of_squares(first.statistics, centre);
  return first;
}

template <class S>
FirstPass<S> first_pass(Matrix<S>& x, bool centre, const Plan& likely, const Accuracy& accuracy,
                        Random random) {
  // The pass is wasted if the values need rescaling, and the usual three must then still be
  // allowed.
  constexpr int kPassesNeeded = 4;
  const bool applies = !x.sparse() && x.counts_rows_once() && x.frame().scale == 1 &&
                       !x.frame().centred() && !x.frame().preparation.spherical &&
                       x.frame().preparation.origins.size() == 0 && x.cols() > 0 &&
                       accuracy.max_passes - x.passes() >= kPassesNeeded;
  if (applies && likely.gram_in_first_pass) {
    if (auto first = first_pass_with_gram(x, centre, likely.first_pass_in_double))
      return std::move(*first);
  }
  return first_pass_with_sample(x, centre, likely, accuracy, random);
}

}  // namespace rowspan::detail
