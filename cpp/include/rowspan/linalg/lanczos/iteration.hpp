// The leading eigenpairs of a symmetric operator, by block Lanczos iteration under a stopping rule.
// Products: one for each block. Memory: the basis, which restarts keep under basis_sizes().
#pragma once

#include "rowspan/linalg/lanczos/cost.hpp"
#include "rowspan/linalg/lanczos/stopping_rule.hpp"

namespace rowspan::detail {

struct LanczosOptions {
  Index rank = 0;  // the number of eigenpairs
  int max_passes = std::numeric_limits<int>::max();
  Index narrow_width = 0;  // of the first blocks; zero for wide ones
  Index extra_width = 0;   // of wide blocks, past block_width()
  // Whether wide blocks may follow narrow ones, if a value may have more copies than those can
  // show.
  bool may_widen = true;
  LanczosCost cost{};
  // The iteration gives up when it seems slower than what the caller would do instead.
  double expected_work = 0, work_of_alternative = kInfinity;
};

template <class S>
struct LeadingEigenpairs {
  Vector<double> values{};
  Dense<S> vectors{};
  bool converged = true;  // false if max_passes ended it
  Remainder remainder{};
  std::vector<double> errors{};  // the remainder's error after each pass
  Index width = 0;               // of the last blocks
};

template <class S>
class LanczosIteration {
 public:
  LanczosIteration(SymmetricOperator<S>& a, StoppingRule<S>& rule, LanczosOptions options)
      : a_(a), rule_(rule), options_(std::move(options)), narrow_width_(options_.narrow_width) {
    locked_.vectors.resize(a.size(), 0);
  }

  // `start` has columns near the leading eigenvectors, or none. Empty if the iteration gives up.
  std::optional<LeadingEigenpairs<S>> run(Dense<S> start = {}) {
    while (wanted() > 0) {
      Decision<S> decision = iterate(std::move(start));
      start = std::move(decision.start);
      if (decision.next == Decision<S>::kLock) {
        lock(std::move(decision));
      } else if (decision.next == Decision<S>::kGiveUp || !widen()) {
        return {};
      }
    }
    return std::move(locked_);
  }

 private:
  Index wanted() const { return options_.rank - locked_.vectors.cols(); }
  Index room() const { return a_.size() - locked_.vectors.cols(); }
  LanczosState state(Index restart_size = 0) const {
    return {wanted(), locked_.values.sum(), restart_size, options_.max_passes - a_.passes()};
  }

  // A run with narrow blocks starts again only if an eigenvalue's multiplicity may exceed their
  // width. Most such values are pairs, from a symmetry, or else have very many copies.
  bool widen() {
    if (narrow_width_ == 0) return true;
    narrow_width_ = narrow_width_ <= 2 ? 4 : narrow_width_ < kPanel ? kPanel : 0;
    if (room() < 2 * wanted() + kMinLanczosBlocks * narrow_width_) narrow_width_ = 0;
    return narrow_width_ > 0 || options_.may_widen;
  }

  // The sizes of the basis at which a thick restart is due, and that it keeps.
  struct BasisSizes {
    Index largest, kept;
  };
  BasisSizes basis_sizes(Index width) const;

  // With narrow blocks, convergence is not tested at every step. The last test was at the basis
  // size `last_tested`.
  bool test_is_due(Index size, Index last_tested, Index width, double work_since) const {
    // Two early tests find and lock any values that are far larger than the rest.
    if (size <= wanted() + width) return size == 3 * width || size == 6 * width;
    // Testing after each √(test work x total work / 2) balances the cost of tests against that of
    // steps past convergence. A large basis never grows by more than a sixth between tests.
    const double test_work = convergence_test_work(double(size), double(wanted()));
    return square(work_since) >= test_work * (work_ + work_since) / 2 ||
           size - last_tested >= std::max(ceil_div(last_tested, 6), kPanel);
  }

  // Whether the leading values are near the mean eigenvalue, as in pure noise. Such a spectrum
  // takes about twice the expected work.
  bool too_flat(const RitzPairs& ritz, Index width) const {
    constexpr double kFlat = 5;
    const double mean = (locked_.remainder.trace - state().locked_energy) / double(a_.size());
    return narrow_width_ > 0 && 2 * options_.expected_work > options_.work_of_alternative &&
           ritz.values[width - 1] < kFlat * mean;
  }

  // Judges by the work so far, and the error ratios at the last two tests.
  bool too_slow(double before, double now, double work_between) const {
    // Convergence speeds up, so the latest rate overstates the work to come by about this much.
    constexpr double kPessimism = 3;
    if (state().passes_left < 2) return false;
    // The ratio can stall for a while in any run, so it counts only once the run is overdue.
    const bool predicted_slower =
        work_ > options_.expected_work && now < before &&
        std::log(now) * work_between >
            kPessimism * options_.work_of_alternative * std::log(before / now);
    return predicted_slower || work_ > options_.work_of_alternative;
  }

  void record(const Remainder& remainder) {
    std::vector<double>& errors = locked_.errors;
    errors.resize(a_.passes() - 1, errors.empty() ? remainder.trace : errors.back());
    errors.push_back(remainder.error);
    locked_.remainder = remainder;
  }

  Decision<S> iterate(Dense<S> start);
  void lock(Decision<S> decision);

  SymmetricOperator<S>& a_;
  StoppingRule<S>& rule_;
  LanczosOptions options_;
  Index narrow_width_;
  double work_ = 0;
  LeadingEigenpairs<S> locked_;  // those that have converged, and are deflated
};

template <class S>
auto LanczosIteration<S>::basis_sizes(Index width) const -> BasisSizes {
  const Index most = room() - width;
  if (width <= kMaxThinWidth) {
    // A slow iteration needs fewer steps with a larger basis, which is cheap while it fits the
    // cache.
    constexpr Index kLeast = 24, kMost = 64, kCachedValues = 1 << 18;
    constexpr Index kKeptShare = 3;  // a restart keeps a third of the vectors past the wanted ones
    const Index cheap = std::clamp(kCachedValues / a_.size(), kLeast, kMost);
    const Index largest = std::min(std::max(4 * wanted() + 10 * width, cheap), most);
    const Index kept = wanted() + width + (largest - wanted() - 2 * width) / kKeptShare;
    return {largest, std::min(round_up(kept, width), (largest / width - 1) * width)};
  }
  constexpr Index kMinBlocks = 3, kMaxBlocks = 12, kCheapSize = 512;
  // A wide block's basis is restarted before its eigenproblem costs a third of a step.
  Index blocks = std::clamp(kCheapSize / width, kMinBlocks, kMaxBlocks);
  while (blocks < kMaxBlocks &&
         3 * eigenproblem_work(double((blocks + 1) * width), double(width)) <=
             options_.cost.step(width, 0))
    ++blocks;
  // With narrow blocks, most spectra converge at about three quarters of this size.
  const bool narrow = is_narrow(width, wanted());
  const Index largest = std::min(narrow ? 4 * wanted() + 10 * width : blocks * width, most);
  const Index needed = narrow ? wanted() + width : width;
  return {largest, needed + std::min(needed, std::max<Index>(largest - needed - width, 0) / 4)};
}

// One run from one starting block.
template <class S>
Decision<S> LanczosIteration<S>::iterate(Dense<S> start) {
  const Index wide = block_width(wanted()) + options_.extra_width;
  const Index b = std::max(narrow_width_ > 0 ? std::min(narrow_width_, wide) : wide, start.cols());
  locked_.width = b;
  if (start.cols() == 0) start = zeros<S>(a_.size(), b);
  pad_columns(start, b);
  rule_.prepare(start, state());
  BlockLanczos<S> lanczos(a_, std::move(start), view(locked_.vectors));
  const bool narrow = is_narrow(b, wanted());
  const BasisSizes sizes = basis_sizes(b);
  double ratio = kInfinity, work_since_test = 0;
  for (Index last_tested = 0;;) {
    lanczos.step();
    const Index size = lanczos.size();
    work_since_test += options_.cost.step(b, size);
    const bool full = size + b > sizes.largest;
    if (narrow && !full && state().passes_left > 0 &&
        !test_is_due(size, last_tested, b, work_since_test))
      continue;
    last_tested = size;

    Decision<S> decision = rule_.test_convergence(lanczos, state(full ? sizes.kept : 0));
    if (decision.next == Decision<S>::kGiveUp) return decision;
    record(decision.remainder);
    work_since_test += convergence_test_work(double(size), double(decision.ritz.vectors.cols()));
    work_ += work_since_test;
    if (decision.next != Decision<S>::kContinue) return decision;
    if (options_.work_of_alternative < kInfinity &&
        (too_flat(decision.ritz, b) || too_slow(std::exchange(ratio, decision.error_ratio),
                                                decision.error_ratio, work_since_test)))
      return {.next = Decision<S>::kGiveUp};
    work_since_test = 0;
    if (full) lanczos.restart(decision.ritz);
  }
}

template <class S>
void LanczosIteration<S>::lock(Decision<S> decision) {
  Dense<S>& vectors = decision.vectors;
  const Index before = locked_.vectors.cols();
  const Panels<S> locked = before > 0 ? Panels<S>{view(locked_.vectors)} : Panels<S>();
  locked_.converged = decision.error_ratio <= 1;
  if (state().passes_left <= 0) pad_columns(vectors, wanted());
  if (before > 0 || !is_orthonormal(vectors)) orthonormalize(vectors, locked);
  // A step of power iteration makes each vector accurate relative to its own value, so that
  // deflation leaves almost none of it among the smaller values that are still to be found.
  if (vectors.cols() < wanted()) {
    vectors = a_.apply(vectors);
    orthonormalize(vectors, locked);
  }
  locked_.values.conservativeResizeLike(Vector<double>::Zero(before + vectors.cols()));
  locked_.values.segment(before, decision.values.size()) = decision.values.cwiseMax(0);
  locked_.vectors =
      before > 0 ? side_by_side(view(locked_.vectors), view(vectors)) : std::move(vectors);
}

}  // namespace rowspan::detail
