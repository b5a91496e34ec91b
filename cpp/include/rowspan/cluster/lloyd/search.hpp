// Finds good centres without exact steps, on rows with random access: splits clusters until there
// are enough, and improves them by neighbour steps, swaps and breathing cycles.
#pragma once

#include "rowspan/cluster/common/breathing.hpp"
#include "rowspan/cluster/lloyd/decision.hpp"
#include "rowspan/cluster/lloyd/steps.hpp"

namespace rowspan::detail {

// A descent after a swap recovers much of its merge's loss, so a bold swap's split need gain only
// this fraction of that loss.
inline constexpr double kBoldLossFactor = 0.7;

// Below this gain for a pair of neighbour steps, an exact step would gain more.
inline constexpr double kMinPairGain = 4e-4;

// Splits the clusters of the seeds, in rounds, until there are `count`.
template <class S>
void grow(KMeansSteps<S>& steps, Dense<S> seeds, Index count) {
  // A round multiplies the number of clusters by up to this. It is under 2, so that the round can
  // choose which clusters to split.
  constexpr double kGrowth = 1.9;
  steps.exact_step(std::move(seeds));
  for (Index before = steps.count(); before < count; before = steps.count()) {
    // Every round grows by the same factor, so that the last one is not tiny.
    const double remaining = double(count) / double(before);
    const double growth =
        std::pow(remaining, 1 / std::ceil(std::log(remaining) / std::log(kGrowth)));
    steps.split(std::min(Index(std::ceil(growth * double(before))), count));
    if (steps.count() > before) {
      steps.step({});
    } else {
      steps.resize(count);  // too few rows are distinct, so the other clusters are empty
    }
  }
}

// Pairs of steps, until they gain little. Returns their number. The first of a pair is
// over-relaxed. So is the second for thin rows, whose clusters creep the longest.
template <class S>
int descend(KMeansSteps<S>& steps, const LloydPlan& plan, int max_steps, bool swaps = false) {
  // Between exact steps, which cost far more, a smaller gain is still worthwhile.
  const double tolerance = std::max(swaps ? 3 * plan.tolerance : plan.tolerance, kMinPairGain);
  int taken = 0;
  while (taken + 2 <= max_steps && steps.cost() > 0) {
    const double before = steps.cost();
    steps.step({plan.leaves_minima, kOverRelaxation});
    steps.step({plan.leaves_minima, plan.thin_rows ? kOverRelaxation : 1});
    taken += 2;
    const bool slow = before - steps.cost() <= tolerance * steps.cost();
    if ((slow && (!swaps || taken > 2)) || steps.cost_is_only_rounding(steps.cost())) break;
    // Where clusters are well separated, steps gain nothing even though a swap would.
    const double predicted_gain = swaps ? steps.swap_centers(kBoldLossFactor, 0, [] {}).gain : 0;
    if (slow && predicted_gain <= plan.tolerance * steps.cost()) break;
    if (plan.thin_rows && predicted_gain <= tolerance * steps.cost()) swaps = false;
  }
  return taken;
}

// Each cycle adds centres, takes a few steps, removes as many, and is undone unless it gains.
// It ends when `patience` in a row have failed.
template <class S>
void breathe(KMeansSteps<S>& steps, const LloydPlan& plan, Index patience) {
  constexpr int kMaxCycles = 24;
  const Index count = plan.clusters;
  Breathing breathing(Breathing::first_breadth(count), int(patience), kMaxCycles);
  while (count > 1 && breathing.continues() && !steps.cost_is_only_rounding(steps.cost())) {
    Partition<S> before = steps.partition();
    // After failures, try the next best splits.
    steps.split(count + breathing.breadth(), breathing.failures() / 2 * breathing.breadth());
    if (steps.count() == count) return;
    steps.step({true, 1});
    steps.step({true, 1});
    steps.merge_down_to(count, breathing.keeps_newest() ? count : steps.count());
    steps.step({true, 1});
    descend(steps, plan, plan.max_steps);
    breathing.record(steps.cost() < (1 - kWorthwhileGain) * before.cost);
    // A cycle that gains next to nothing may only have renumbered the same clusters.
    if (!(steps.cost() < (1 - kWorthwhileGain / 100) * before.cost))
      steps.restore(std::move(before));
  }
}

// Whether the rows look like noise in many dimensions: no centre gains much, and all rows are about
// as far from theirs. Then no other place for a centre would gain much either.
template <class S>
bool is_mostly_noise(const Partition<S>& partition) {
  // Of the cost. Two clusters of a dozen real groups gain more than this.
  constexpr double kMaxGainPerCenter = 0.05;
  // Of the mean squared distance. Rows beyond this may be a small group that has no centre yet.
  constexpr double kMaxSquaredDistance = 1.5;
  const LabelledRows<S>& rows = partition.rows;
  const Clusters<S>& clusters = partition.clusters;
  double sum = 0, farthest = 0;
  for (Index i = 0; i < std::ssize(rows.squared); ++i) {
    sum += rows.batch.weight(i) * rows.squared[i];
    if (rows.batch.weight(i) > 0) farthest = std::max<double>(farthest, rows.squared[i]);
  }
  return farthest * clusters.total_weight() < kMaxSquaredDistance * sum &&
         clusters.scatter() < kMaxGainPerCenter * double(clusters.count() - 1) * partition.cost;
}

template <class S>
Dense<S> search(KMeansSteps<S>& steps, Dense<S> seeds, LloydPlan plan) {
  grow(steps, std::move(seeds), plan.clusters);
  constexpr Index kPatience = 3;
  // With a few clusters of noise, the search would be most of the fit's time. Lloyd still looks for
  // swaps afterwards.
  const bool is_brief = !plan.is_toy && plan.adapts_tolerance && 2 * plan.clusters <= kPanel &&
                        is_mostly_noise(steps.partition());
  if (is_brief) plan.tolerance = plan.swap_tolerance;
  descend(steps, plan, plan.max_steps - 1, !is_brief);
  // With few clusters, a failed cycle leaves few others to try.
  if (plan.tolerance < kMinPairGain && plan.max_steps > 2)
    breathe(steps, plan,
            plan.is_toy ? 3 * kPatience : std::clamp<Index>((plan.clusters + 2) / 6, 1, kPatience));
  return steps.take_centers();
}

}  // namespace rowspan::detail
