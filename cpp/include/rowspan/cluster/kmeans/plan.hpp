// The sizes and thresholds of k-means, from its options and the matrix's shape.
#pragma once

#include "rowspan/api/kmeans.hpp"
#include "rowspan/cluster/lloyd/lloyd.hpp"
#include "rowspan/sketch/sizes.hpp"

namespace rowspan::detail {

struct SamplePlan {
  Index rows = 0;          // 0 if a sample would save too little
  Index clusters = 0;      // below n_clusters if the sample is too small for them all
  bool converges = false;  // run exact steps on the sample, as full passes are expensive
};

struct KMeansPlan {
  const KMeansOptions& options;
  bool is_sketch = false;

  // k-means++ picks at most this many centres, from a sample this large. Splits add the rest.
  static constexpr Index kSeeds = 16, kSeedingRows = 2048;
  static constexpr Index kSmallSampleBytes = 64 << 20;

  // Up to this many clusters, an exact step costs little more than a neighbour step. The plan then
  // does not depend on how the rows are stored. Nor does the result, unless a swap is made in the
  // last stage.
  static constexpr Index kFewClusters = 64;

  // A sketch is used only if it divides the number of columns by at least this.
  static constexpr Index kMinReduction = 4;
  // Sparse data has a flat spectrum, so more directions than this add too little.
  static constexpr Index kMaxSparseDirections = 128;
  // A sketch is widened while the omitted directions may hold this fraction of its energy.
  static constexpr double kMaxOmittedFraction = 0.25;
  // A large input's sketch is not widened beyond this fraction of the input's bytes.
  static constexpr double kMaxSketchFraction = 0.34;

  Index seeds() const { return std::min(options.n_clusters, kSeeds); }

  // Returns `size`, or the number of rows if the sample would be at least two thirds of them.
  template <class S>
  static Index or_all_rows(const Matrix<S>& x, Index size) {
    return x.rows() != kUnknownRows && 2 * x.rows() <= 3 * size ? std::max<Index>(x.rows(), 1)
                                                                : size;
  }

  template <class S>
  static Index seeding_sample_size(const Matrix<S>& x) {
    return or_all_rows(x, std::clamp(rows_within(x, kSmallSampleBytes), 4 * kSeeds, kSeedingRows));
  }

  // The width to try first: about k / 2 directions hold most of the variance that k centres can
  // explain. 0 if a sketch would not save time.
  template <class S>
  Index first_sketch_size(const Matrix<S>& x) const {
    constexpr Index kMin = 32;
    if (!options.sketches) return 0;
    if (options.sketch_size) return *options.sketch_size;
    Index size = std::max(round_up(options.n_clusters / 2, kPanel), kMin);
    if (x.sparse()) size = std::min(size, kMaxSparseDirections);
    return kMinReduction * size <= x.cols() ? size : 0;
  }

  template <class S>
  Index direction_sample_size(const Matrix<S>& x) const {
    constexpr Index kRowsPerCluster = 64, kMax = 8192;
    const Index usual = std::clamp(kRowsPerCluster * options.n_clusters, kSeedingRows, kMax);
    const Index least = 4 * first_sketch_size(x);
    return or_all_rows(x, std::max(std::min(usual, rows_within(x, kSmallSampleBytes)), least));
  }

  template <class S>
  SamplePlan for_sample(const Matrix<S>& x, const Statistics<S>& statistics) const {
    // Rows for each cluster: enough to locate its centre, the most that help, and the bare minimum.
    constexpr Index kEnoughPerCluster = 64, kMaxPerCluster = 256, kMinPerCluster = 24;
    // Narrow rows are so cheap that 1 / kNarrowDivisor of them is worth sampling.
    constexpr Index kNarrowCols = 64, kNarrowDivisor = 16;
    // The sample is a copy. It may take 1 / kInputDivisor of the input's bytes, or kMinBytes if
    // that is more. Without random access it may take kStreamBytes.
    constexpr Index kInputDivisor = 7, kMinBytes = 16 << 20, kStreamBytes = 512 << 20;
    const Index k = options.n_clusters, n = statistics.rows;
    const Index narrow = x.cols() <= kNarrowCols ? n / kNarrowDivisor : 0;
    const Index wanted =
        std::max(std::clamp(narrow, kEnoughPerCluster * k, kMaxPerCluster * k), kSeedingRows);
    if (k <= kFewClusters) {
      const Index size = std::min(wanted, rows_within(x, kSmallSampleBytes));
      return {or_all_rows(x, std::max(size, kMinPerCluster * k)), k};
    }
    if (!x.has_random_access()) {
      const Index size = std::min(2 * wanted, rows_within(x, kStreamBytes));
      return {or_all_rows(x, std::max(size, kMinPerCluster * k)), k, true};
    }
    const Index row_bytes = std::max<Index>(statistics.entries / n, 1) * Index{sizeof(S)};
    const Index max_rows =
        std::max(statistics.entries * statistics.value_bytes / kInputDivisor, kMinBytes) /
        row_bytes;
    if (wanted <= max_rows && 3 * wanted < 2 * n) return {wanted, k};
    const Index size = std::min(max_rows, n / 4), clusters = std::min(k / 2, size / kMinPerCluster);
    return clusters >= 4 * kSeeds ? SamplePlan{size, clusters} : SamplePlan{};
  }

  // The default tol. An exact step costs n k d, so the gain that justifies one rises smoothly with
  // k.
  template <class S>
  double tolerance(const Matrix<S>& x) const {
    // A tiny fit takes milliseconds anyway, so it runs to full convergence.
    constexpr double kTinyWork = 4e6, kTinyTolerance = 1e-12;
    // Tighter for narrow or sparse rows, whose steps are cheap, and for a given `init`, whose
    // caller wants the local minimum.
    constexpr double kWideCols = 96, kWideTolerance = 1e-4, kOtherTolerance = 1e-5;
    // An extra term for large k. It rises towards kLargeKTolerance, and is half of that at
    // kHalfwayClusters. From k = kSqrtGrowthFrom it also grows as √k, until it has doubled.
    constexpr double kLargeKTolerance = 4e-3, kHalfwayClusters = 500, kSqrtGrowthFrom = 2000;
    if (options.tol) return *options.tol;
    const double k = double(options.n_clusters), cols = double(x.cols());
    if (!is_sketch && double(x.rows()) * cols * (k + kPanel) < kTinyWork) return kTinyTolerance;
    const bool wide = is_sketch || (cols >= kWideCols && !x.sparse() && options.init.size() == 0);
    const double ramp = 1 / (1 + std::pow(kHalfwayClusters / k, 3));
    return (wide ? kWideTolerance : kOtherTolerance) +
           kLargeKTolerance * ramp * std::sqrt(std::clamp(k / kSqrtGrowthFrom, 1.0, 4.0));
  }

  template <class S>
  LloydPlan for_rows(const Matrix<S>& x, const Statistics<S>& statistics, Index clusters) const {
    // A neighbour step densifies each row, so it saves time only if the rows are fairly dense.
    constexpr Index kColsPerEntry = 8, kFewCols = 64;
    // Neighbour steps count towards max_iter, so a small max_iter is spent on exact steps alone.
    constexpr int kFewSteps = 16;
    // A breathing cycle (see Lloyd::breathe) lowers the cost by about this fraction. Each halving
    // of tol below it allows one more failed cycle.
    constexpr double kCycleGain = 1e-3, kMaxPatience = 8;
    const bool dense =
        !x.sparse() || x.cols() <= kColsPerEntry * statistics.entries / statistics.rows + kFewCols;
    const bool neighbour_steps = dense && x.has_random_access();
    const double tol = tolerance(x);
    // With few rows in each cluster, Lloyd's local minima are poor, and the centres nearest to a
    // mean need not be those nearest to its rows. So use breathing cycles and more neighbours,
    // unless tol is loose.
    constexpr Index kFewRowsPerCluster = 6;
    constexpr double kLooseTolerance = 0.02, kPatienceForFewRows = 2;
    const bool few_rows = x.rows() < kFewRowsPerCluster * clusters && tol < kLooseTolerance;
    const double min_patience = few_rows ? kPatienceForFewRows : 0;
    return {
        .clusters = clusters,
        .max_steps = options.max_iter,
        .tolerance = tol,
        .adapts_tolerance = !options.tol,
        .keeps_numbering = options.init.size() > 0,
        .neighbours = neighbour_steps ? neighbours(clusters, few_rows) : 0,
        .alternates = neighbour_steps && clusters > kFewClusters && options.max_iter > kFewSteps,
        .patience = int(std::clamp(std::log2(2 * kCycleGain / tol), min_patience, kMaxPatience))};
  }

  // How many centres a neighbour step searches. Below 16 it is limited by memory bandwidth. More
  // are worthwhile once an exact step costs dozens of neighbour steps.
  static Index neighbours(Index clusters, bool few_rows) {
    constexpr Index kMin = 16, kMax = 64, kMaxForFewRows = 96;
    constexpr double kSqrtFactor = 0.6;
    if (few_rows) return std::clamp(round_up(clusters / 4, 8), kMin, kMaxForFewRows);
    const auto wanted = Index(kSqrtFactor * std::sqrt(double(clusters)));
    return std::clamp(round_up(wanted, 8), kMin, kMax);
  }
};

}  // namespace rowspan::detail
