// A model of the work of a Lanczos iteration, and the width of block that it favours. Work is
// counted in multiply-adds of a dense product in float. The rates are constants, so that no choice
// depends on the threads or on the machine.
#pragma once

#include <functional>

#include "rowspan/linalg/accuracy.hpp"

namespace rowspan::detail {

// The iteration needs this many wide blocks' worth of columns: the locked vectors, and three
// blocks.
inline constexpr Index kMinLanczosBlocks = 4;

// A wide block: the rank plus oversampling, which sets how fast the last components converge, and
// how soon a direction that the start missed is found.
inline Index block_width(Index rank) { return round_up(rank + 8 + rank / 10, kPanel); }

// A narrow block has too few columns to hold the wanted vectors and the least oversampling.
inline bool is_narrow(Index width, Index rank) { return width < rank + 8; }

// Tridiagonalisation is bound by memory, and each eigenvector costs two products in double.
inline double eigenproblem_work(double size, double vectors) {
  return size * size * (7 * size + 8 * vectors);
}

// One convergence test: the Ritz pairs, and their upper estimates.
inline double convergence_test_work(double size, double vectors) {
  // A small eigenproblem's time goes to scalar iterations: this much for each entry, up to this
  // size.
  constexpr double kPerEntry = 3000, kSmall = 64;
  return eigenproblem_work(size, vectors) + eigenproblem_work(vectors, 0) +
         kPerEntry * square(std::min(size, kSmall));
}

// The typical steps with wide blocks from a good start, with the final check.
inline double typical_steps(const Accuracy& accuracy, double value_cost) {
  constexpr double kForRtol = 5.5, kToRoundingInFloat = 7.5, kToRoundingInDouble = 10.5;
  if (accuracy.rtol >= kMinRtol) return kForRtol;
  return value_cost > 1 ? kToRoundingInDouble : kToRoundingInFloat;
}

struct LanczosCost {
  double size = 0;                         // of the operator
  double value_cost = 1;                   // 1 in float, 2 in double
  std::function<double(Index)> product{};  // with a block of this width

  // A product, and the orthogonalisation of its result against a basis of this size.
  double step(Index width, Index basis) const {
    // Reading the basis takes as long as multiplying it by this many columns: from the cache, or
    // else from memory.
    constexpr double kCachedBytes = 12e6, kFromCache = 4, kFromMemory = 15;
    constexpr double kOverhead = 4e5;
    const double values = value_cost * size * double(basis + 2 * width);
    const double columns =
        std::max(double(width), 4 * values < kCachedBytes ? kFromCache : kFromMemory);
    return product(width) + kOverhead + 2.5 * values * columns;
  }
};

struct NarrowBlocks {
  Index width = 0;  // zero if none is possible
  double work = kInfinity;
};

// The cheapest narrow blocks of at least `least` columns. They converge with far fewer
// matrix-vector products than wide ones: Chen, Epperly, Meyer, Musco and Rao, "Does Block Size
// Matter in Randomized Block Krylov Low-Rank Approximation?".
inline NarrowBlocks cheapest_narrow_blocks(const LanczosCost& cost, const Accuracy& accuracy,
                                           Index least, int passes_left) {
  // The basis typically converges at this many vectors for each that is wanted, and some blocks
  // more. A thin block needs further vectors to rule out a poor start.
  constexpr double kPerWanted = 2.2, kMoreSteps = 1.5, kMoreForThin = 8;
  const auto rank = double(accuracy.rank);
  NarrowBlocks best;
  // One column cannot show that a value repeats.
  for (Index width = std::max<Index>(least, accuracy.rank > 1 ? 2 : 1);
       is_narrow(width, accuracy.rank) && width <= 4 * kPanel; width *= 2) {
    const double size = kPerWanted * rank + kMoreForThin * (width <= kMaxThinWidth) +
                        (typical_steps(accuracy, cost.value_cost) + kMoreSteps) * double(width);
    const double passes = size / double(width);
    const double work =
        passes * cost.step(width, Index(size / 2)) + 2 * convergence_test_work(size, rank);
    // If max_passes might be reached, wider blocks are better: they gain more from each pass.
    if (work < best.work && 1.5 * size < cost.size && 3 * passes < passes_left)
      best = {width, work};
  }
  return best;
}

}  // namespace rowspan::detail
