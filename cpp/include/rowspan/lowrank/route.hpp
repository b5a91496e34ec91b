// Chooses between XᵀX and Lanczos iteration from the shape, the fill and the rank. Work is counted
// in multiply-adds of a dense product in float. The rates are fixed, so that the threads and the
// machine leave the choice alone.
#pragma once

#include "rowspan/lowrank/gram_svd.hpp"
#include "rowspan/lowrank/lanczos_svd.hpp"

namespace rowspan::detail {

struct Shape {
  double rows = 0, cols = 0, entries = 0;
  bool sparse = false;
  bool at_hand = true;  // false where each pass decodes the rows or crosses a network

  Shape flipped() const { return {cols, rows, entries, sparse, at_hand}; }
};

struct Route {
  bool lanczos = false;
  double budget = 0;                         // the Lanczos passes that cost as much as XᵀX
  bool in_double = false, by_pairs = false;  // how to form XᵀX
  double work = 0, pass_work = 0;
};

template <class S>
double lanczos_pass_work(const Shape& shape, double width) {
  constexpr double kBytes = sizeof(S) / 4.0;
  // A sparse product fetches a row of the block for each entry: from the cache, or from memory.
  constexpr double kCachedFetch = 4, kFarFetch = 12, kCacheValues = 250'000;
  constexpr double kReadValue = 12, kDecodeValue = 100;
  // Products of d x width blocks in a typical pass, and the typical blocks in the space.
  constexpr double kBlockProducts = 8, kBlocks = 2.5;
  const double fetch = !shape.sparse                                ? 1
                       : shape.cols * width * kBytes < kCacheValues ? kCachedFetch
                                                                    : kFarFetch;
  return kBytes *
             (shape.entries * (2 * width * fetch + (shape.at_hand ? kReadValue : kDecodeValue)) +
              kBlockProducts * shape.cols * square(width)) +
         eigenproblem_work(kBlocks * width, width);
}

template <class S>
Route plan_route(const Shape& shape, const Accuracy& accuracy) {
  // Most spectra take from 4 to 15 passes, and XᵀX has the surer cost.
  constexpr double kUsualPasses = 5;
  // Past both, XᵀX takes more memory than half a gigabyte, and far more than the iteration.
  constexpr double kWidestGram = 4096, kGramBlocks = 12;
  // The iteration needs room for the locked vectors and three blocks.
  constexpr double kLeastBlocks = 4;
  // XᵀX in float leaves most values within this of their own size.
  constexpr double kFloatTolerance = 1e-4;

  const auto width = double(lanczos_width(accuracy.rank));
  const auto dense = [&](bool in_double) {
    return shape.rows * dense_gram_work(Index(shape.cols), in_double);
  };
  const double solve = eigenproblem_work(shape.cols, double(accuracy.rank));
  const double pairs = shape.rows * sparse_gram_work(square(shape.entries / shape.rows));
  Route route;
  route.in_double = sizeof(S) == 8 || accuracy.rtol < kFloatTolerance || dense(true) < solve / 4;
  route.by_pairs = shape.sparse && pairs < dense(route.in_double);
  route.work = solve + (route.by_pairs ? pairs : dense(route.in_double));

  const double pass = route.pass_work = lanczos_pass_work<S>(shape, width);
  const bool fits = shape.cols <= std::max(kWidestGram, kGramBlocks * width);
  route.budget = fits ? route.work / pass : kInfinity;
  route.lanczos =
      accuracy.rtol > 0 && shape.cols >= kLeastBlocks * width && route.budget > kUsualPasses;
  if (route.lanczos) route.work = kUsualPasses * pass;
  return route;
}

}  // namespace rowspan::detail
