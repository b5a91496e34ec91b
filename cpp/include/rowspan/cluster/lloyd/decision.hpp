// What the k-means loop does next, decided from the exact costs so far and nothing else.
//
// Why the loop ends, even without max_steps:
// - A plain move lowers the cost by its gain, which is over a fixed fraction of the cost. If the
//   cost does not fall, the gain was rounding error, and the fit has settled.
// - An over-relaxed move or a descent is dropped for good once it fails to lower the cost.
// - A kind of swap is tried again only at a cost that is a fixed fraction below its last try's.
// - A reseeding never raises the cost, and their number is limited.
// So only swaps raise the cost more than twice, each kind is tried a bounded number of times, and
// between them the cost falls geometrically towards its rounding error.
#pragma once

#include <algorithm>
#include <cmath>
#include <span>

#include "rowspan/cluster/common/refit.hpp"

namespace rowspan::detail {

struct LloydPlan {
  Index clusters = 0;
  int max_steps = 0;
  double tolerance = 0;           // stop at a gain under this fraction of the cost
  bool adapts_tolerance = false;  // tighten it where the centres explain little variance
  double swap_tolerance = 0;      // the least gain of a swap, as a fraction of the cost
  bool leaves_minima = false;     // by swaps and Hartigan's rule; not from a caller's centres
  Index neighbours = 0;           // centres that a neighbour step searches; 0 for exact steps
  bool descends = false;          // take neighbour steps between exact ones
  bool is_toy = false;            // it takes no time, so the search need not be sparing
  bool thin_rows = false;         // a search for swaps costs as much as several steps
};

// Each action but the last two ends with an exact assignment, which gives the next Iterate.
enum class Action : std::uint8_t {
  kMove,       // move the centres to their means
  kOverRelax,  // move them beyond
  kDescend,    // move them, and take neighbour steps until those gain little
  kSwap,       // move them, and make the swaps that gain at once
  kBoldSwap,   // make also those that should gain after a descent, and descend
  kReseed,     // move only the centres of empty clusters
  kConverged,
  kOutOfSteps,
};

// A swap that finds nothing to do repeats the iterate before it, with the same `steps`.
struct Iterate {
  Action reached_by = Action::kMove;
  int steps = 0;
  double cost = 0;
  double gain = 0;      // by how much a plain move would lower the cost
  double min_gain = 0;  // the least gain that is worth a step
  bool has_empty = false;
  bool is_rounding = false;  // the cost is no more than the rounding error of the centres
};

// A swap or a breathing cycle causes many more steps, so it must gain this fraction of the cost,
// unless the tolerance is very small.
inline constexpr double kWorthwhileGain = 1e-3;

inline double min_swap_gain(const Iterate& now, const LloydPlan& plan) {
  return std::max(now.min_gain, now.cost * plan.swap_tolerance);
}

class History {
 public:
  explicit History(std::span<const Iterate> iterates) : iterates_(iterates) {}

  Index count(Action action) const {
    return std::count_if(iterates_.begin(), iterates_.end(),
                         [&](const Iterate& iterate) { return iterate.reached_by == action; });
  }

  // Whether the last iterate came from this action.
  bool just_took(Action action) const {
    return size() > 1 && iterates_.back().reached_by == action;
  }

  // Whether a plain move has just failed to lower the cost.
  bool stalled() const { return just_took(Action::kMove) && is_setback(size() - 1); }

  bool had_setback(Action action) const {
    for (Index t = 1; t < size(); ++t) {
      if (iterates_[t].reached_by == action && is_setback(t)) return true;
    }
    return false;
  }

  // How far the cost has fallen since just before the last such action; infinite without one.
  double fall_since(Action action) const {
    for (Index t = size() - 1; t > 0; --t) {
      if (iterates_[t].reached_by == action) return iterates_[t - 1].cost - iterates_.back().cost;
    }
    return kInfinity;
  }

  // Whether the last step gained much more than its move of the centres alone would have.
  bool labels_still_change() const {
    constexpr double kMargin = 8;
    if (size() < 2) return false;
    const Iterate &before = iterates_[size() - 2], &now = iterates_.back();
    const double overshoot = just_took(Action::kOverRelax) ? kOverRelaxation - 1 : 0;
    return before.cost - now.cost - (1 - square(overshoot)) * before.gain >
           std::max(before.gain / kMargin, kMargin * now.min_gain);
  }

 private:
  Index size() const { return std::ssize(iterates_); }
  bool is_setback(Index t) const {
    return iterates_[t].steps > iterates_[t - 1].steps &&
           !(iterates_[t].cost < iterates_[t - 1].cost);
  }

  std::span<const Iterate> iterates_;
};

// `iterates` is not empty.
inline Action next_action(std::span<const Iterate> iterates, const LloydPlan& plan) {
  // A round of reseeding fills most empty clusters, unless few rows are distinct.
  constexpr Index kMaxReseedings = 64;
  const History history(iterates);
  const Iterate& now = iterates.back();
  const bool settled = now.gain <= now.min_gain || now.is_rounding || history.stalled();
  const bool may_step = now.steps < plan.max_steps && !now.is_rounding;
  const bool descends = plan.descends && !history.had_setback(Action::kDescend);
  const Action swap =
      descends && !history.had_setback(Action::kBoldSwap) ? Action::kBoldSwap : Action::kSwap;

  if (may_step && plan.leaves_minima && (settled || now.has_empty || history.just_took(swap)) &&
      history.fall_since(swap) > min_swap_gain(now, plan))
    return swap;
  if (now.has_empty && history.count(Action::kReseed) < kMaxReseedings) return Action::kReseed;
  if (settled) return Action::kConverged;
  if (!may_step) return Action::kOutOfSteps;
  if (descends) return Action::kDescend;
  const bool over_relaxes = history.labels_still_change() && now.steps + 1 < plan.max_steps &&
                            !history.had_setback(Action::kOverRelax);
  return over_relaxes ? Action::kOverRelax : Action::kMove;
}

}  // namespace rowspan::detail
