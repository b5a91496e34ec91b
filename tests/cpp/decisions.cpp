// What the k-means loop does after each history of costs.
#include <doctest/doctest.h>

#include <vector>

#include "rowspan/cluster/lloyd/decision.hpp"
#include "rowspan/core/random.hpp"

namespace decisions {

using namespace rowspan;
using namespace rowspan::detail;
using enum Action;

constexpr LloydPlan kPlain{.clusters = 9, .max_steps = 10, .tolerance = 1e-3};
constexpr LloydPlan kSwaps{.clusters = 9,
                           .max_steps = 10,
                           .tolerance = 1e-3,
                           .swap_tolerance = 1e-3,
                           .leaves_minima = true};
constexpr LloydPlan kDescents{.clusters = 9,
                              .max_steps = 10,
                              .tolerance = 1e-3,
                              .swap_tolerance = 1e-3,
                              .leaves_minima = true,
                              .descends = true};

Iterate after(Action action, int steps, double cost, double gain, bool has_empty = false) {
  return {action, steps, cost, gain, 1e-3 * cost, has_empty};
}

TEST_CASE("the next action follows from the history") {
  struct Row {
    const char* name;
    LloydPlan plan;
    std::vector<Iterate> history;
    Action expected;
  };
  const Iterate start = after(kMove, 0, 100, 10), settled = after(kMove, 1, 90, 0);
  const std::vector<Row> table{
      {"a large gain", kPlain, {start}, kMove},
      {"a small gain", kPlain, {start, settled}, kConverged},
      {"labels still change", kPlain, {start, after(kMove, 1, 80, 5)}, kOverRelax},
      {"labels hardly change", kPlain, {start, after(kMove, 1, 89.9, 1)}, kMove},
      {"the last step is plain", kPlain, {start, after(kMove, 9, 80, 5)}, kMove},
      {"over-relaxing failed once",
       kPlain,
       {start, after(kOverRelax, 1, 101, 10), after(kMove, 2, 70, 5)},
       kMove},
      {"a gain that was rounding", kPlain, {start, after(kMove, 1, 100, 10)}, kConverged},
      {"the limit", kPlain, {start, after(kMove, 10, 80, 5)}, kOutOfSteps},
      {"settled at the limit", kSwaps, {start, after(kMove, 10, 80, 0)}, kConverged},
      {"an empty cluster", kPlain, {after(kMove, 0, 100, 10, true)}, kReseed},
      {"an empty cluster at the limit", kSwaps, {start, after(kMove, 10, 80, 5, true)}, kReseed},
      {"a swap fills an empty cluster", kSwaps, {after(kMove, 0, 100, 10, true)}, kSwap},
      {"settled, with swaps", kSwaps, {start, settled}, kSwap},
      {"no swap was found", kSwaps, {start, settled, after(kSwap, 1, 90, 0)}, kConverged},
      {"a swap gained", kSwaps, {start, settled, after(kSwap, 2, 85, 2)}, kSwap},
      {"a swap led back to the same cost",
       kSwaps,
       {start, settled, after(kSwap, 2, 95, 5), after(kMove, 3, 90, 0)},
       kConverged},
      {"many clusters", kDescents, {start}, kDescend},
      {"a descent failed", kDescents, {start, after(kDescend, 3, 101, 10)}, kMove},
      {"settled, with descents", kDescents, {start, settled}, kBoldSwap},
      {"a bold swap failed", kDescents, {start, settled, after(kBoldSwap, 4, 95, 0)}, kSwap},
      {"only rounding is left",
       kSwaps,
       {{.cost = 1e-30, .gain = 1, .is_rounding = true}},
       kConverged},
  };
  for (const Row& row : table) {
    INFO(doctest::String(row.name));
    CHECK(next_action(row.history, row.plan) == row.expected);
  }
}

TEST_CASE("the loop ends without a limit on steps, though the costs go up and down") {
  for (int seed = 0; seed < 200; ++seed) {
    LloydPlan plan = seed % 2 == 0 ? kSwaps : kDescents;
    plan.max_steps = 1 << 30;
    const Random random(seed);
    std::vector<Iterate> history{after(kMove, 0, 100, 10)};
    Action action = next_action(history, plan);
    for (int t = 1; t < 200 && action != kConverged; ++t) {
      const double cost = 90 + 20 * random.uniform(t), gain = random.uniform(t, 1) < 0.5 ? 0 : 5;
      history.push_back(after(action, t, cost, gain));
      action = next_action(history, plan);
    }
    CHECK(action == kConverged);
  }
}

}  // namespace decisions
