// The options of k-means, and the sizes and thresholds that follow from them and from the shape.
#pragma once

#include "rowspan/cluster/local_search.hpp"
#include "rowspan/sketch/sizes.hpp"

namespace rowspan {

struct KMeansOptions {
  Index n_clusters = 0;
  bool sketches = true;                  // false works on the data throughout
  std::optional<SketchMethod> sketch{};  // none: an SVD sketch, where that pays
  std::optional<Index> sketch_size{};
  int n_init = 1;
  int max_iter = 300;
  std::optional<double> tol{};  // stop when a step gains less than this share of the cost
  Dense<double> init{};         // starting centres, if any
  std::uint64_t random_state = 0;
  bool scale = false;  // divide each column by its standard deviation
  Missing missing = Missing::kError;
  Metric metric = Metric::kEuclidean;
};

namespace detail {

struct KMeansPlan {
  // Past this many clusters, steps among neighbours beat steps that meet every centre.
  static constexpr Index kMostFew = 128;
  // Many centres grow from this many, which a small sample is enough to seed.
  static constexpr Index kFirstCenters = 16;

  // A sketch is made only if it cuts the width this many times.
  static constexpr Index kLeastReduction = 3;
  // It is widened while the directions that it lacks could hold this share of what it has.
  static constexpr double kMostLeftOut = 0.25;
  // It is not widened past this share of the bytes of the input.
  static constexpr double kMostSketchShare = 0.34;
  // Many centres take dense steps, so sparse rows of any great width are sketched to this one.
  static constexpr Index kSparseSketch = 128;

  // Lloyd's algorithm stops at these gains. A step on wide data is dear, and follows a sketch that
  // has done the most; a sparse step is cheap. Steps among neighbours gain more, and for longer.
  static constexpr double kNarrowTolerance = 8e-6, kSparseTolerance = 1e-5, kWideTolerance = 1e-4;
  static constexpr double kSketchTolerance = 1e-4, kRestartTolerance = 1e-5;
  // Under this much work a step costs next to nothing, and it is worth running to a standstill.
  static constexpr double kFreeStep = 4e6, kStandstill = 1e-12;
  // Exact steps for many centres that were trained on a sample or a sketch. Each takes n k d work.
  static constexpr int kStepsAfterSample = 1, kStepsAfterSketch = 4;

  // Seeds from a uniform sample stand unless all the rows cost this many times what it suggests.
  static constexpr double kMisleadingSample = 1.25;

  static bool many(const KMeansOptions& options) { return options.n_clusters > kMostFew; }

  // It starts near what few centres reach, and eases as plain Lloyd's minima get poorer.
  static double many_tolerance(Index clusters) {
    constexpr double kForACluster = 6e-6, kLeast = 1.5e-3, kMost = 6e-3;
    return std::clamp(kForACluster * double(clusters), kLeast, kMost);
  }

  // About half as many directions as clusters hold most of what the centres can explain.
  static Index sketch_size(Index clusters) {
    constexpr Index kLeast = 32, kMost = 256;
    return std::clamp(round_up(clusters / 2, kPanel), kLeast, kMost);
  }

  // Narrow rows are cheap, so more of them are taken. A sample of most rows becomes all of them.
  template <class S>
  static Index seeding_sample_size(const Matrix<S>& x, Index clusters) {
    constexpr Index kNarrow = 64, kShare = 16, kLeastEach = 64, kMostEach = 256, kLeast = 2048;
    constexpr Index kBytes = 64 << 20, kFewestEach = 4;
    const Index usual = std::clamp(x.cols() <= kNarrow ? x.rows() / kShare : 0,
                                   kLeastEach * clusters, kMostEach * clusters);
    const Index size =
        std::max(std::min(std::max(usual, kLeast), rows_within(x, kBytes)), kFewestEach * clusters);
    return x.rows() != kUnknownRows && 2 * x.rows() <= 3 * size ? std::max<Index>(x.rows(), 1)
                                                                : size;
  }

  // A move costs a few Lloyd steps on the sample: cheap beside many rows, and dear beside few.
  template <class S>
  static Search search(const Matrix<S>& x, Index sample_size, Index clusters) {
    constexpr int kMoves = 24, kPatient = 8, kHasty = 4, kSteps = 8;
    constexpr Index kManyRows = 4;
    constexpr double kTolerance = 5e-4;
    // Tiny data has many minima that differ by much, and a move on it takes microseconds.
    constexpr Index kTinyWork = 2000;
    constexpr int kThorough = 12;
    const int patience = x.rows() > kManyRows * sample_size           ? kPatient
                         : x.rows() * x.cols() * clusters < kTinyWork ? kThorough
                                                                      : kHasty;
    return {.moves = kMoves, .patience = patience, .schedule = {kSteps, kTolerance}};
  }

  template <class S>
  static Schedule schedule(const Matrix<S>& x, const KMeansOptions& options, double usual) {
    const double work = double(x.rows()) * double(x.cols()) * double(options.n_clusters + kPanel);
    return {options.max_iter, options.tol.value_or(work < kFreeStep ? kStandstill : usual),
            !options.tol};
  }

  template <class S>
  static double last_tolerance(const Matrix<S>& x, const KMeansOptions& options) {
    if (many(options)) return many_tolerance(options.n_clusters);
    const bool narrow = x.cols() < kLeastReduction * sketch_size(options.n_clusters);
    return options.init.size() > 0 || narrow ? kNarrowTolerance
           : x.sparse()                      ? kSparseTolerance
                                             : kWideTolerance;
  }
};

}  // namespace detail
}  // namespace rowspan
