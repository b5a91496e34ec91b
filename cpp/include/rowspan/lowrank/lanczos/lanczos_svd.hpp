// The SVD by Lanczos iteration on XᵀX or on X Xᵀ, as a Plan describes it.
#pragma once

#include "rowspan/linalg/lanczos/component_rule.hpp"
#include "rowspan/linalg/lanczos/iteration.hpp"
#include "rowspan/lowrank/common/plan.hpp"
#include "rowspan/lowrank/lanczos/total_error_rule.hpp"

namespace rowspan::detail {

template <class S>
std::optional<Fit<S>> fit_by_iteration(SymmetricOperator<S>& a, StoppingRule<S>& rule,
                                       const Plan& plan, const Accuracy& accuracy,
                                       Dense<S> start = {}) {
  const LanczosOptions options{
      .rank = accuracy.rank,
      .max_passes = accuracy.max_passes,
      .narrow_width = plan.route == Route::kNarrowBlocks ? plan.width : 0,
      .extra_width = wide_width(plan.shape, accuracy) - block_width(accuracy.rank),
      .may_widen = plan.wide_width > 0,
      .cost = plan.shape.lanczos_cost(),
      .expected_work = plan.work,
      .work_of_alternative = plan.gram_work};
  std::optional<LeadingEigenpairs<S>> found =
      LanczosIteration<S>(a, rule, options).run(std::move(start));
  if (!found) return {};
  const bool two_passes = plan.route == Route::kTwoPasses;
  return Fit<S>{
      .basis = std::move(found->vectors),
      .singular_values = square_roots(found->values),
      .error = found->remainder.error,
      .total = found->remainder.trace,
      .uncertainty = found->remainder.uncertainty,
      .converged = found->converged,
      .errors = std::move(found->errors),
      .values_are_bounds = two_passes,
      .route = join("blocks of ", found->width, two_passes ? " for the total error" : "")};
}

// Whether a transposed copy of a sparse x is worth its time and memory. It is for many products
// with blocks that are too large for the cache, and too few entries to pay for partial sums of that
// size.
template <class S>
bool keeps_transpose(const Matrix<S>& x, const Plan& plan, Index rank) {
  constexpr Index kManyComponents = 32;
  constexpr double kFewEntriesPerColumn = 128;
  const Shape stored = plan.shape.on_rows ? plan.shape.transposed() : plan.shape;
  return x.sparse() && x.has_random_access() && rank >= kManyComponents && plan.width >= kPanel &&
         stored.exceeds_cache(plan.width) && stored.entries < kFewEntriesPerColumn * stored.cols &&
         x.rows() < std::min<Index>(8 * x.cols(), std::numeric_limits<Column>::max());
}

// `start` has columns near the leading directions, or none. Empty if the iteration gives up.
template <class S>
std::optional<Fit<S>> iterate_on_columns(const Matrix<S>& x, const Plan& plan,
                                         const Accuracy& accuracy,
                                         const Vector<double>& column_sums_of_squares,
                                         Dense<S> start, Random random) {
  std::optional<SparseProducts<S>> products;
  // Each thread has a partial sum of the block's size, so wide blocks go by passes, which share
  // one.
  if (plan.route != Route::kTwoPasses &&
      (plan.route == Route::kNarrowBlocks || plan.width <= 2 * kPanel)) {
    const bool transposes = keeps_transpose(x, plan, accuracy.rank);
    if (transposes || SparseProducts<S>::is_affordable(x)) products.emplace(x, transposes);
  }
  GramOperator<S> a(x, column_sums_of_squares, products ? &*products : nullptr);
  if (plan.route == Route::kTwoPasses) {
    TotalErrorRule<S> rule(a, accuracy, random);
    return fit_by_iteration(a, rule, plan, accuracy, std::move(start));
  }
  ComponentRule<S> rule(a, accuracy, random);
  return fit_by_iteration(a, rule, plan, accuracy, std::move(start));
}

// Finds the left singular vectors U of a wide, sparse x in memory, and the right ones from XᵀU.
// `plan` is for the transpose.
template <class S>
std::optional<Fit<S>> iterate_on_rows(const Matrix<S>& x, const Plan& plan, Accuracy accuracy,
                                      double total, Random random) {
  SparseProducts<S> products(x, keeps_transpose(x, plan, accuracy.rank));
  RowGramOperator<S> a(x, total, products);
  accuracy.max_passes -= 1;
  ComponentRule<S> rule(a, accuracy, random);
  std::optional<Fit<S>> fit = fit_by_iteration(a, rule, plan, accuracy);
  if (!fit) return {};
  fit->basis = products.transposed_times(fit->basis);
  orthonormalize(fit->basis);
  fit->route += ", on the rows";
  return fit;
}

}  // namespace rowspan::detail
