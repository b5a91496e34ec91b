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

// How a fit differs from one of the caller's own rows.
struct Stage {
  bool is_sketch = false;
  bool resumes = false;      // `init` holds a stream's last centres, which may be swapped
  double min_tolerance = 0;  // for the default tol
};

struct KMeansPlan {
  const KMeansOptions& options;
  Stage stage{};

  // k-means++ picks at most this many centres. Splits add the rest.
  static constexpr Index kSeeds = 16;

  // Up to this many clusters, an exact step costs little more than a neighbour step. The plan then
  // does not depend on how the rows are stored. Nor does the result, unless a swap is made in the
  // last stage.
  static constexpr Index kFewClusters = 64;

  // Rows of up to this many columns are cheap, and as cheap dense as sparse.
  static constexpr Index kNarrowCols = 64;

  // Rows for each cluster that are enough to locate its centre, and the bare minimum.
  static constexpr Index kEnoughPerCluster = 64, kMinPerCluster = 24;

  // A sketch is used only if it divides the number of columns by at least this.
  static constexpr Index kMinReduction = 4;
  // Sparse data has a flat spectrum, so more directions than this add too little.
  static constexpr Index kMaxSparseDirections = 128;

  Index seeds() const { return std::min(options.n_clusters, kSeeds); }

  // A toy problem takes no time. It gets a longer search, from seeds that differ more between runs.
  template <class S>
  static bool is_toy(const Matrix<S>& x) {
    constexpr Index kToyValues = 1024;
    return x.rows() != kUnknownRows && x.rows() * x.cols() <= kToyValues;
  }

  // Returns `size`, or the number of rows if the sample would be at least two thirds of them.
  template <class S>
  static Index or_all_rows(const Matrix<S>& x, Index size) {
    return x.rows() != kUnknownRows && 2 * x.rows() <= 3 * size ? std::max<Index>(x.rows(), 1)
                                                                : size;
  }

  template <class S>
  static Index seeding_sample_size(const Matrix<S>& x) {
    return or_all_rows(x,
                       std::clamp(rows_within(x, kSmallSampleBytes), 4 * kSeeds, kSmallSampleRows));
  }

  // The width to try first: about k / 2 directions hold most of the variance that k centres can
  // explain, and a few centres get 1.5 k. 0 if a sketch would not save time.
  template <class S>
  Index first_sketch_size(const Matrix<S>& x) const {
    constexpr Index kMinRows = 256;  // fewer are clustered before their directions are found
    if (!options.sketches) return 0;
    if (options.sketch_size) return *options.sketch_size;
    if (x.rows() != kUnknownRows && x.rows() < kMinRows) return 0;
    const Index k = options.n_clusters;
    Index size = round_up(std::max(k / 2, std::min(3 * k / 2, 2 * kPanel)), kPanel);
    if (x.sparse()) size = std::min(size, kMaxSparseDirections);
    return if_narrow_enough(x, size);
  }

  // Returns `size`, or 0 if a sketch of that width would save too little time.
  template <class S>
  static Index if_narrow_enough(const Matrix<S>& x, Index size) {
    return kMinReduction * size <= x.cols() ? size : 0;
  }

  template <class S>
  Index direction_sample_size(const Matrix<S>& x) const {
    const Index usual =
        std::clamp(kEnoughPerCluster * options.n_clusters, kSmallSampleRows, 4 * kSmallSampleRows);
    const Index least = 4 * first_sketch_size(x);
    return or_all_rows(x, std::max(std::min(usual, rows_within(x, kSmallSampleBytes)), least));
  }

  template <class S>
  SamplePlan for_sample(const Matrix<S>& x, const Statistics<S>& statistics) const {
    // Narrow rows are so cheap that up to this many for each cluster are worth sampling, if they
    // are at most a quarter of all.
    constexpr Index kMaxPerCluster = 256;
    // The sample is a copy. It may take 1 / kInputDivisor of the input's bytes, or kMinBytes if
    // that is more. Without random access it may take kStreamBytes.
    constexpr Index kInputDivisor = 7, kMinBytes = 16 << 20, kStreamBytes = 512 << 20;
    const Index k = options.n_clusters, n = statistics.rows;
    const Index narrow = x.cols() <= kNarrowCols ? n / 4 : 0;
    const Index wanted =
        std::max(std::clamp(narrow, kEnoughPerCluster * k, kMaxPerCluster * k), kSmallSampleRows);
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
    // kHalfwayClusters. From four times as many it also grows as √k, until it has doubled.
    constexpr double kLargeKTolerance = 4e-3, kHalfwayClusters = 500;
    if (options.tol) return std::max(*options.tol, kTinyTolerance);
    const double k = double(options.n_clusters), cols = double(x.cols());
    if (!stage.is_sketch && double(x.rows()) * cols * (k + kPanel) < kTinyWork)
      return kTinyTolerance;
    const bool wide =
        stage.is_sketch || (cols >= kWideCols && !x.sparse() && options.init.size() == 0);
    const double ratio = k / kHalfwayClusters, ramp = 1 / (1 + std::pow(ratio, -3));
    const double usual = (wide ? kWideTolerance : kOtherTolerance) +
                         kLargeKTolerance * ramp * std::sqrt(std::clamp(ratio / 4, 1.0, 4.0));
    // Embeddings have a flat spectrum, on which steps creep on long after they stop to matter.
    const bool embeddings = wide && options.metric == Metric::kCosine;
    return std::max({usual, stage.min_tolerance, embeddings ? kWorthwhileGain : 0});
  }

  template <class S>
  LloydPlan for_rows(const Matrix<S>& x, const Statistics<S>& statistics, Index clusters) const {
    // A neighbour step densifies each row, so it saves time only if the rows are fairly dense.
    constexpr Index kColsPerEntry = 8;
    // Neighbour steps count towards max_iter, so a small max_iter is spent on exact steps alone.
    constexpr int kFewSteps = 16;
    const bool dense =
        !x.sparse() ||
        x.cols() <= kColsPerEntry * statistics.entries / statistics.rows + kNarrowCols;
    const bool neighbour_steps = dense && x.has_random_access();
    // For thin rows, a step's time goes to fetching them, so it may as well search more centres.
    const bool thin = x.cols() <= kPanel && !is_toy(x);
    const double tol = tolerance(x);
    // By default, a swap must also gain more than one row's share of the cost. Among a few rows,
    // that share is too much to give up.
    constexpr double kMaxSwapTolerance = 0.01;
    const double row_share = 1 / double(statistics.rows);
    const double swap_tolerance = options.tol || is_toy(x)
                                      ? std::min(kWorthwhileGain, std::sqrt(tol))
                                      : std::clamp(row_share, kWorthwhileGain, kMaxSwapTolerance);
    return {.clusters = clusters,
            .max_steps = options.max_iter,
            .tolerance = tol,
            .adapts_tolerance = !options.tol,
            .swap_tolerance = swap_tolerance,
            .leaves_minima = options.init.size() == 0 || stage.resumes,
            .neighbours = neighbour_steps ? neighbours(clusters) * (thin ? 2 : 1) - 1 : 0,
            .descends = neighbour_steps && clusters > kFewClusters &&
                        options.max_iter > kFewSteps && !stage.resumes,
            .is_toy = is_toy(x),
            .thin_rows = thin};
  }

  // How many centres a neighbour step searches. Below a panel of them it is limited by memory
  // bandwidth. More are worthwhile once an exact step costs dozens of neighbour steps.
  static Index neighbours(Index clusters) {
    constexpr double kSqrtFactor = 0.6;
    const auto wanted = Index(kSqrtFactor * std::sqrt(double(clusters)));
    return std::clamp(round_up(wanted, 8), kPanel, kFewClusters);
  }
};

}  // namespace rowspan::detail
