// The leading eigenpairs of an operator, by Lanczos iteration under either stopping rule.
// Passes: one for each block. Memory: the basis, which restarts keep under largest_basis().
#pragma once

#include "rowspan/lowrank/common/plan.hpp"
#include "rowspan/lowrank/lanczos/stopping_rule.hpp"

namespace rowspan::detail {

template <class S>
class LanczosSvd {
 public:
  // `a` is XᵀX, for an X with this many columns.
  LanczosSvd(SymmetricOperator<S>& a, Index cols, StoppingRule<S>& rule, const Accuracy& accuracy,
             const Plan& plan)
      : a_(a), cols_(cols), rule_(rule), accuracy_(accuracy), plan_(plan), narrow_(plan.narrow) {
    fit_.basis.resize(cols, 0);
  }

  // `start` has columns near the leading directions, or none. Empty if forming XᵀX proves cheaper.
  std::optional<Fit<S>> run(Dense<S> start) {
    while (wanted() > 0) {
      Decision<S> decision = iterate(std::move(start));
      start = std::move(decision.start);
      if (decision.next == Decision<S>::kLock) {
        lock(std::move(decision));
        continue;
      }
      if (decision.next != Decision<S>::kStartAgain) return {};
      // A run with narrow blocks starts again only if an eigenvalue's multiplicity may exceed their
      // width. The next run uses wide blocks, or falls back on XᵀX.
      if (std::exchange(narrow_, false) && !plan_.prefers_wide) return {};
    }
    return std::move(fit_);
  }

 private:
  Index wanted() const { return accuracy_.rank - fit_.basis.cols(); }
  LanczosState state(Index restart_size = 0) const {
    return {wanted(), fit_.singular_values.squaredNorm(), restart_size,
            accuracy_.max_passes - a_.passes()};
  }

  Index largest_basis(Index width) const {
    constexpr Index kMinBlocks = 3, kMaxBlocks = 12, kCheapSize = 512;
    // A wide block's basis is restarted before its eigenproblem costs a third of a step.
    Index blocks = std::clamp(kCheapSize / width, kMinBlocks, kMaxBlocks);
    while (blocks < kMaxBlocks &&
           3 * eigenproblem_work(double((blocks + 1) * width), double(width)) <=
               plan_.step_work(width, 0))
      ++blocks;
    // With narrow blocks, most spectra converge at about three quarters of this size.
    const Index max_size = is_narrow(width, wanted()) ? 4 * wanted() + 10 * width : blocks * width;
    return std::min(max_size, cols_ - fit_.basis.cols() - width);
  }

  // With narrow blocks, convergence is not tested at every step. The last test was at the basis
  // size `last_tested`.
  bool test_is_due(Index size, Index last_tested, Index width, double work_since) const {
    // Two early tests find and lock any values that are far larger than the rest.
    if (size <= wanted() + width) return size == 3 * width || size == 6 * width;
    // Testing after each √(test work x total work / 2) balances the cost of tests against that of
    // steps past convergence. The basis never grows by more than a sixth between tests.
    const double test_work = convergence_test_work(double(size), double(wanted()));
    return square(work_since) >= test_work * (work_ + work_since) / 2 ||
           6 * (size - last_tested) >= last_tested;
  }

  // Whether to fall back on XᵀX because the leading values are near the mean eigenvalue, as in pure
  // noise. Such a spectrum takes about twice the planned work.
  bool too_flat(const RitzPairs& ritz, Index width) const {
    constexpr double kFlat = 5;
    const double mean = (fit_.total - state().locked_energy) / double(cols_);
    return narrow_ && 2 * plan_.work > plan_.gram_work && ritz.values[width - 1] < kFlat * mean;
  }

  // Whether to fall back on XᵀX, given the work so far and the error ratios at the last two tests.
  bool too_slow(double before, double now, double work_between) {
    constexpr int kMinTests = 3;  // the first two say little
    // Convergence speeds up, so the latest rate overstates the work to come by about this much.
    constexpr double kPessimism = 3;
    if (state().passes_left < 2) return false;
    const bool predicted_slower =
        ++tests_ >= kMinTests && now < before &&
        std::log(now) * work_between > kPessimism * plan_.gram_work * std::log(before / now);
    return predicted_slower || work_ > plan_.gram_work;
  }

  Decision<S> iterate(Dense<S> start);
  void lock(Decision<S> decision);

  SymmetricOperator<S>& a_;
  Index cols_;
  StoppingRule<S>& rule_;
  Accuracy accuracy_;
  const Plan& plan_;
  bool narrow_;
  double work_ = 0;
  int tests_ = 0;
  Fit<S> fit_;  // holds the locked vectors: those that have converged, and are deflated
};

// One run from one starting block. It returns kContinue only to fall back on XᵀX.
template <class S>
Decision<S> LanczosSvd<S>::iterate(Dense<S> start) {
  const Index wide = plan_.wide_width(wanted());
  const Index b = std::max(narrow_ ? std::min(plan_.width, wide) : wide, start.cols());
  start.conservativeResize(cols_, start.cols());
  pad_columns(start, b);
  rule_.prepare(start, state());
  BlockLanczos<S> lanczos(a_, std::move(start), view(fit_.basis));
  const bool narrow = is_narrow(b, wanted());
  const Index max_size = largest_basis(b), needed = narrow ? wanted() + b : b;
  const Index restart_size =
      needed + std::min(needed, std::max<Index>(max_size - needed - b, 0) / 4);
  double ratio = kInfinity, work_since_test = 0;
  for (Index last_tested = 0;;) {
    lanczos.step();
    const Index size = lanczos.size();
    work_since_test += plan_.step_work(b, size);
    const bool full = size + b > max_size;
    if (narrow && !full && state().passes_left > 0 &&
        !test_is_due(size, last_tested, b, work_since_test))
      continue;
    last_tested = size;

    Decision<S> decision = rule_.test_convergence(lanczos, state(full ? restart_size : 0), fit_);
    fit_.record(a_.passes());
    work_since_test += convergence_test_work(double(size), double(std::min(size, needed)));
    work_ += work_since_test;
    if (decision.next != Decision<S>::kContinue) return decision;
    if (too_flat(decision.ritz, b) ||
        too_slow(std::exchange(ratio, decision.error_ratio), decision.error_ratio,
                 std::exchange(work_since_test, 0)))
      return {};
    if (full) lanczos.restart(decision.ritz);
  }
}

template <class S>
void LanczosSvd<S>::lock(Decision<S> decision) {
  Dense<S>& vectors = decision.vectors;
  const Index before = fit_.basis.cols();
  const Panels<S> locked = before > 0 ? Panels<S>{view(fit_.basis)} : Panels<S>();
  fit_.converged = decision.error_ratio <= 1;
  if (state().passes_left <= 0) pad_columns(vectors, wanted());
  if (before > 0 || !is_orthonormal(vectors)) orthonormalize(vectors, locked);
  // A step of power iteration makes each vector accurate relative to its own value, so that
  // deflation leaves almost none of it among the smaller values that are still to be found.
  if (vectors.cols() < wanted()) {
    vectors = a_.apply(vectors);
    orthonormalize(vectors, locked);
  }
  fit_.singular_values.conservativeResizeLike(Vector<double>::Zero(before + vectors.cols()));
  fit_.singular_values.segment(before, decision.values.size()) =
      square_roots(decision.values.cwiseMax(0));
  fit_.basis = before > 0 ? side_by_side(view(fit_.basis), view(vectors)) : std::move(vectors);
}

}  // namespace rowspan::detail
