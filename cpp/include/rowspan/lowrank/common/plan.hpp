// Chooses the SVD's route: XᵀX, or Lanczos iteration and the width of its blocks. Work is counted
// as in linalg/lanczos/cost.hpp.
#pragma once

#include "rowspan/linalg/lanczos/cost.hpp"
#include "rowspan/passes/products/gram.hpp"

namespace rowspan::detail {

struct Shape {
  double rows = 0, cols = 0, entries = 0;
  double value_cost = 1;  // 1 in float, 2 in double
  bool sparse = false;
  bool cheap_passes = true;    // false where each pass decodes the rows or crosses a network
  bool strided = false;        // dense rows that are not contiguous
  bool quantizable = false;    // XᵀX may be formed from entries rounded to integers
  bool thin_products = false;  // SparseProducts applies, which makes thin blocks pay
  bool on_rows = false;        // this is the transpose, and SparseProducts reads the original

  Shape transposed() const {
    return {cols,
            rows,
            entries,
            value_cost,
            sparse,
            cheap_passes,
            !sparse && !strided,
            false,
            thin_products,
            thin_products && !on_rows};
  }

  // Whether a block of this width is larger than a core's cache.
  bool exceeds_cache(Index width) const { return cols * double(width) * value_cost > 100'000; }

  // One product XᵀX·Q, for a Q of this width.
  double product_work(Index width) const {
    if (on_rows) return transposed().product_work(width);
    // A sparse product fetches a row of the block for each entry: from the cache, or from memory.
    constexpr double kCachedFetch = 4, kMemoryFetch = 9;
    // The cost of reading one entry of X.
    constexpr double kRead = 14, kStridedRead = 30, kDecode = 100;
    const double read = !cheap_passes ? kDecode : strided ? kStridedRead : kRead;
    const auto columns = double(width);
    if (!sparse) {
      // A thin block's kernel needs a shuffle for each multiply-add, and the general one works on
      // at least 64 bytes.
      const double multiplications =
          width <= 4 ? 3 * columns : 2 * std::max(columns, kPanel / value_cost);
      return value_cost * entries * (multiplications + read);
    }
    // However thin the block, a sparse entry and a sparse row cost this much, and so does each
    // entry of the result.
    constexpr double kSparseEntry = 70, kSparseRow = 300, kResult = 30;
    // Memory delivers whole cache lines, so half a line costs more than half as much.
    const double floats = value_cost * columns,
                 fetched = floats == kPanel / 2.0 ? 1.5 * floats : floats;
    const double fetches =
        exceeds_cache(width / 2) ? kMemoryFetch * fetched : kCachedFetch * floats;
    return entries * std::max(2 * fetches + value_cost * read, fetches + kSparseEntry) +
           rows * kSparseRow + value_cost * cols * columns * kResult;
  }

  LanczosCost lanczos_cost() const {
    return {cols, value_cost, [shape = *this](Index width) { return shape.product_work(width); }};
  }
};

enum class Route : std::uint8_t {
  kGram,          // the eigenpairs of XᵀX
  kNarrowBlocks,  // from a random start, under ComponentRule
  kWideBlocks,    // from a sample, under ComponentRule
  kTwoPasses,     // wide blocks from a sample, under TotalErrorRule
};

struct Plan {
  Shape shape{};
  Route route = Route::kGram;
  Index width = 0;                                        // of the Lanczos blocks
  bool in_double = false, sparse_outer_products = false;  // how to form XᵀX
  bool gram_in_first_pass = false, first_pass_in_double = false;
  double gram_work = kInfinity;  // infinite if the iteration cannot fall back on XᵀX
  double work = 0;               // of the chosen route
  Index wide_width = 0;          // of wide blocks, if they are possible and preferred to XᵀX

  bool uses_sample() const { return route == Route::kWideBlocks || route == Route::kTwoPasses; }
};

// The width of a wide block. Where passes are expensive, extra columns are nearly free and save
// passes.
inline Index wide_width(const Shape& shape, const Accuracy& accuracy) {
  const bool saves_passes = !shape.cheap_passes && !accuracy.only_eps;
  return block_width(accuracy.rank) + (saves_passes ? round_up(accuracy.rank / 4 + 1, kPanel) : 0);
}

inline void plan_gram(Plan& plan, const Accuracy& accuracy) {
  // XᵀX in float gives most values to this relative accuracy.
  constexpr double kFloatTolerance = 1e-4;
  // Integers take about this fraction of the time of floats, and are worthwhile above this much
  // work and this many columns.
  constexpr double kIntegerCost = 0.65, kMinIntegerWork = 1e9, kMinIntegerCols = 96;
  Shape& shape = plan.shape;
  const auto dense = [&](bool in_double) {
    return shape.rows * dense_gram_work(Index(shape.cols), in_double);
  };
  const double solve = eigenproblem_work(shape.cols, double(accuracy.rank));
  const double pairs = shape.rows * sparse_gram_work(square(shape.entries / shape.rows));
  plan.in_double =
      shape.value_cost > 1 || accuracy.rtol < kFloatTolerance || dense(true) < solve / 4;
  plan.sparse_outer_products = shape.sparse && pairs < dense(plan.in_double);
  shape.quantizable &=
      shape.cols >= kMinIntegerCols && dense(false) >= std::max(kMinIntegerWork, solve / 2);
  plan.work = solve + (plan.sparse_outer_products ? pairs
                       : shape.quantizable        ? kIntegerCost * dense(false)
                                                  : dense(plan.in_double));

  // Up to this width, each thread can hold its own XᵀX in the cache. Integers need a pass before
  // theirs, which they repay only with more columns.
  constexpr double kMaxFirstPassCols = 256, kMaxColsBesideIntegers = 160;
  plan.gram_in_first_pass =
      shape.rows >= shape.cols &&
      shape.cols <= (shape.quantizable ? kMaxColsBesideIntegers : kMaxFirstPassCols);
  plan.first_pass_in_double =
      plan.in_double && !(shape.quantizable && accuracy.rtol >= kFloatTolerance);
}

// `passes_left` is how many the iteration may make.
inline Plan plan_for(const Shape& shape, const Accuracy& accuracy, int passes_left) {
  // XᵀX is too large if d is above both 4096, where solving it takes over half a gigabyte, and 12
  // block widths, where it takes far more memory than the iteration.
  constexpr double kWidestGram = 4096, kGramBlocks = 12;
  // Under this eps, narrow blocks with ComponentRule are faster than wide ones with TotalErrorRule.
  constexpr double kTightEps = 5e-5;
  // A test of wide blocks also finds the Nyström approximation.
  constexpr double kTestsPerStep = 1.5;
  Plan plan{.shape = shape};
  plan_gram(plan, accuracy);
  if (accuracy.rtol == 0) return plan;
  const LanczosCost cost = shape.lanczos_cost();
  const Index wide = wide_width(shape, accuracy);
  const double gram = plan.work;
  const bool gram_fits = shape.cols <= std::max(kWidestGram, kGramBlocks * double(wide));

  const double extra_steps =
      std::clamp(std::log10(0.005 / accuracy.eps), 0.0, std::max(passes_left - 1.0, 0.0));
  const double steps =
      accuracy.only_eps ? 1.5 + extra_steps : typical_steps(accuracy, shape.value_cost);
  const double wide_work =
      steps * (cost.step(wide, Index(steps * double(wide) / 2)) +
               kTestsPerStep *
                   convergence_test_work(std::max(steps / 2, 1.0) * double(wide), double(wide)));
  // The two-pass mode is taken at any cost, so that it gives the same result for rows in memory, in
  // a file or on Dask.
  const bool two_passes = accuracy.only_eps && accuracy.eps >= kTightEps;
  if (shape.cols > double(kMinLanczosBlocks * wide) &&
      (wide_work < gram || !gram_fits || two_passes)) {
    plan.route = accuracy.only_eps ? Route::kTwoPasses : Route::kWideBlocks;
    plan.width = plan.wide_width = wide;
    plan.work = wide_work;
  }

  if (shape.cheap_passes && !two_passes) {
    const Index least = shape.sparse && !shape.thin_products ? kPanel : 1;
    NarrowBlocks narrow = cheapest_narrow_blocks(cost, accuracy, least, passes_left);
    narrow.work += shape.product_work(accuracy.rank) / 2;  // the check
    if (narrow.work < plan.work)
      std::tie(plan.route, plan.width, plan.work) =
          std::tuple(Route::kNarrowBlocks, narrow.width, narrow.work);
  }
  plan.gram_in_first_pass &= plan.route == Route::kGram;
  if (gram_fits && plan.route != Route::kTwoPasses) plan.gram_work = gram;
  return plan;
}

// The plan for a second attempt: XᵀX in double if it fits, and otherwise wide blocks.
inline Plan safer(Plan plan) {
  if (plan.gram_work < kInfinity || plan.wide_width == 0) {
    plan.route = Route::kGram;
  } else if (plan.route == Route::kNarrowBlocks) {
    std::tie(plan.route, plan.width) = std::pair(Route::kWideBlocks, plan.wide_width);
  }
  plan.shape.quantizable = false;
  plan.in_double = true;
  return plan;
}

}  // namespace rowspan::detail
