// The k-means loop: Lloyd's algorithm with swaps. next_action() (decision.hpp) chooses each step,
// and KMeansSteps takes it. Neighbour steps do most of the work, but only an exact step can end a
// fit: when moving the centres to their means would gain little, no swap gains enough, and no
// cluster is needlessly empty.
// Passes: one for each step.
#pragma once

#include "rowspan/cluster/common/reseeding.hpp"
#include "rowspan/cluster/lloyd/search.hpp"

namespace rowspan::detail {

template <class S>
class Lloyd {
 public:
  Lloyd(KMeansSteps<S>& steps, const LloydPlan& plan) : steps_(steps), plan_(plan) {}

  // Returns the best exact iterate.
  Solution<S> run(Dense<S> start);

 private:
  // The centres that the action leads to; none if it finds no swap.
  Dense<S> act(Action action);

  void measure(Action action, Dense<S> centers) {
    now_ = {};
    double gain = 0;
    std::tie(now_, gain) = steps_.exact_step(std::move(centers));
    const double min_gain = plan_.tolerance * reference_cost();
    history_.push_back({action, taken_, now_.cost, gain, min_gain,
                        now_.cost > 0 && now_.sizes.minCoeff() == 0,
                        steps_.cost_is_only_rounding(now_.cost)});
  }

  // The cost that the tolerance is relative to. Where noise dominates, useful steps gain a tiny
  // fraction of the total, so a multiple of the between-cluster sum of squares is used if smaller.
  double reference_cost() const {
    constexpr double kExplainedMultiple = 8;
    if (!plan_.adapts_tolerance) return now_.cost;
    return std::clamp(kExplainedMultiple * steps_.clusters().scatter(), kWorthwhileGain * now_.cost,
                      now_.cost);
  }

  // Call before an action that may raise the cost.
  void keep_if_best() {
    if (now_.cost < best_.clustering.cost && !history_.back().has_empty)
      best_ = {now_, steps_.labels()};
  }

  KMeansSteps<S>& steps_;
  LloydPlan plan_;
  std::vector<Iterate> history_;
  Clustering<S> now_;
  Solution<S> best_;
  int taken_ = 0;  // steps
};

template <class S>
Solution<S> Lloyd<S>::run(Dense<S> start) {
  measure(Action::kMove, std::move(start));
  Action action = next_action(history_, plan_);
  for (; action != Action::kConverged && action != Action::kOutOfSteps;
       action = next_action(history_, plan_)) {
    if (Dense<S> centers = act(action); centers.size() > 0) {
      measure(action, std::move(centers));
    } else {
      history_.push_back(history_.back());
      history_.back().reached_by = action;
    }
  }
  if (!(best_.clustering.cost < now_.cost)) best_ = {std::move(now_), steps_.take_labels()};
  best_.clustering.steps = taken_;
  best_.clustering.converged = action == Action::kConverged;
  return std::move(best_);
}

template <class S>
Dense<S> Lloyd<S>::act(Action action) {
  if (action == Action::kReseed) {
    // The costliest of the drawn rows go first.
    const RowSample<S> drawn = steps_.draw_by_cost(now_.flats, rows_for_reseeding(now_.sizes));
    const Indices order =
        descending_order(drawn.size(), [&](Index c) { return drawn.draws()[c].score; });
    if (order.empty()) return {};
    const Dense<S> rows = densified(drawn.rows().block())(order, Eigen::all);
    reseed_empty(now_, block_of(rows));
    return std::move(now_.flats.centers);
  }
  const bool descends = action == Action::kDescend || action == Action::kBoldSwap;
  if (action == Action::kSwap || action == Action::kBoldSwap) {
    const Iterate& last = history_.back();
    const auto keep = [&] { keep_if_best(); };
    if (!steps_
             .swap_centers(descends ? kBoldLossFactor : 1,
                           last.has_empty ? 0 : min_swap_gain(last, plan_), keep)
             .made)
      return {};
  } else if (descends) {
    keep_if_best();
  } else if (action == Action::kOverRelax) {
    if (taken_ + 2 >= plan_.max_steps) keep_if_best();  // too few steps may be left to recover
    steps_.over_relax(now_.flats.centers);
  }
  ++taken_;
  now_ = {};
  if (descends) taken_ += descend(steps_, plan_, plan_.max_steps - taken_);
  return steps_.take_centers();
}

}  // namespace rowspan::detail
