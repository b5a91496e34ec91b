// One-pass k-means, by merge and reduce (Guha and others, "Clustering Data Streams: Theory and
// Practice"). Rows are appended to a weighted summary. At a few times its target size, the summary
// is reduced to the means of many small clusters, or, for sparse rows, whose means would be dense,
// to a sensitivity sample. The order of the rows hardly matters.
// Memory, and the time for a row, do not depend on the number of rows seen.
#pragma once

#include <mutex>

#include "rowspan/api/streams.hpp"
#include "rowspan/cluster/stream/numbering.hpp"
#include "rowspan/cluster/stream/summary.hpp"

namespace rowspan::detail {

// The implementation of StreamingKMeans. See api/streams.hpp for what the members do.
template <class S>
class KMeansStream {
 public:
  explicit KMeansStream(KMeansOptions options) : options_(std::move(options)) {
    require_valid(options_);
    require(!options_.scale && options_.missing == Missing::kError && !limits_sizes(options_),
            "scale, missing, min_size and max_size need all the rows at once, so a stream cannot "
            "apply them");
  }

  template <class T>
  void update(const Matrix<T>& rows);

  Flats<S> result() const;

  void resume_from(Dense<S> centers) {
    require(centers.rows() == options_.n_clusters && centers.allFinite() &&
                (summary_.cols == 0 || centers.cols() == summary_.cols),
            "a stream resumes from n_clusters finite centres, with as many columns as its rows");
    last_.flats = {std::move(centers)};
    last_.is_current = false;
  }

  void fields(Archive& archive) {
    archive(summary_, reductions_);
    if (range_.empty()) range_ = RangeOfRows<S>(summary_.block());
    if (archive.ended()) return;
    const std::scoped_lock lock(last_.mutex);
    Flats<S>& flats = last_.flats;
    archive(last_.is_current, flats.centers, flats.cost, flats.sizes, flats.iterations,
            flats.converged);
  }

 private:
  using Summary = detail::Summary<S>;

  // Summary points for each cluster that keep the cost within a few percent: as means, and as a
  // sample.
  static constexpr Index kMeansPerCluster = 5, kDrawsPerCluster = 160, kMinMeans = 512,
                         kMinDraws = 8192;
  // The summary is reduced at these multiples of size_for().
  static constexpr Index kMeansGrowth = 6, kSampleGrowth = 4;

  // The last result. result() is const, so several threads may call it at once.
  struct LastResult {
    Flats<S> flats{};
    bool is_current = false;  // no row has come since
    mutable std::mutex mutex;

    LastResult() = default;
    LastResult(const LastResult& other) {
      const std::scoped_lock lock(other.mutex);
      std::tie(flats, is_current) = std::tie(other.flats, other.is_current);
    }
    LastResult& operator=(const LastResult&) = delete;
    ~LastResult() = default;
  };

  Index size_for(bool sparse) const {
    return sparse ? std::max(kDrawsPerCluster * options_.n_clusters, kMinDraws)
                  : std::max(kMeansPerCluster * options_.n_clusters, kMinMeans);
  }

  Summary reduced(const Summary& points, Index round) const {
    const Index size = size_for(points.sparse());
    const Random random = Random(options_.random_state).fork("stream", round);
    return points.sparse() ? reduced_to_sample(points, options_.n_clusters, size, random)
                           : reduced_to_means(points, size, random);
  }

  // Centres that follow drifting rows can lag in a poor local minimum. So a fresh fit competes each
  // time that the weight has grown by some factor, which is larger where that fit is slow.
  bool is_due_for_a_fresh_fit(double old_weight, double weight) const {
    constexpr double kLeastFactor = 1.05, kColsPerUnit = 256;
    const double period = std::log(kLeastFactor + double(summary_.cols) / kColsPerUnit);
    return std::floor(std::log(weight) / period) > std::floor(std::log(old_weight) / period);
  }

  Flats<S> solve() const;

  KMeansOptions options_;
  Summary summary_;
  Index reductions_ = 0;
  RangeOfRows<S> range_;
  mutable LastResult last_;
};

template <class S>
template <class T>
void KMeansStream<S>::update(const Matrix<T>& rows) {
  const Index cols = summary_.cols > 0 ? summary_.cols : rows.cols();
  require(cols > 0, "X has no columns");
  require(rows.cols() == cols, "X has ", rows.cols(), " columns, but the earlier rows had ", cols);
  // The storage is that of the rows which outnumber the clusters: those before may be the centres
  // of a fit. Few columns take no more memory as dense rows.
  const bool chooses_storage = summary_.size() <= options_.n_clusters && reductions_ == 0;
  const bool sparse =
      chooses_storage ? rows.sparse() && cols > KMeansPlan::kNarrowCols : summary_.sparse();
  Summary added{.cols = cols, .offsets = Indices(sparse ? 1 : 0)};
  bool replaces = false;  // whether `added` includes the old summary
  const auto include_summary = [&] {
    if (std::exchange(replaces, true)) return;
    // A reduction starts from the first points, which must be the means of the last one.
    const Summary newer = std::exchange(added, added.cleared());
    added.append(summary_);
    added.append(newer);
    added.scatter = summary_.scatter;
  };
  if (chooses_storage) include_summary();
  Index reductions = reductions_;
  const Index limit = (sparse ? kSampleGrowth : kMeansGrowth) * size_for(sparse);
  RangeOfRows<S> range = range_;
  BlockReader<T> reader;
  const bool cosine = options_.metric == Metric::kCosine;
  for_each_batch<T>(rows.recounted().prepared({.unit_rows = cosine}), [&](const Batch<T>& batch) {
    for (Index i = 0; i < batch.rows(); ++i) {
      const Block<T> row = batch.read(i, 1, reader);
      if (!std::isfinite(row.squared_norm_of(0))) require_finite(row, 0, batch.first_row + i);
      const double weight = batch.checked_weight(i);
      if (weight == 0) continue;
      range.admit(largest_magnitude(row.row(0), row.length(0)), batch.first_row + i);
      added.append(row, 0, weight);
      if (added.size() + (replaces ? 0 : summary_.size()) < limit) continue;
      include_summary();
      added = reduced(added, reductions++);
    }
  });
  if (replaces) {
    summary_ = std::move(added);
  } else {
    summary_.append(added);
  }
  reductions_ = reductions;
  range_ = range.for_next_batch();
  last_.is_current = false;
}

template <class S>
Flats<S> KMeansStream<S>::result() const {
  const std::scoped_lock lock(last_.mutex);
  if (!last_.is_current) last_.flats = solve();
  last_.is_current = true;
  Flats<S> flats = last_.flats;
  flats.bases.resize(0, summary_.cols);
  flats.metric = options_.metric;
  flats.passes = 1;
  return flats;
}

template <class S>
Flats<S> KMeansStream<S>::solve() const {
  const Index k = options_.n_clusters;
  require(summary_.size() >= k || reductions_ > 0, "the stream has ", summary_.size(),
          " rows with a weight, fewer than n_clusters=", k);
  // A reduction may leave fewer points than clusters, if few rows are distinct. Pad with weight 0.
  Summary padded = summary_.size() < k ? summary_ : Summary();
  while (padded.cols > 0 && padded.size() < k) padded.append(summary_.block(), 0, 0);
  const Summary& points = padded.cols > 0 ? padded : summary_;
  // For the cosine, w unit rows with mean m act as one row of weight w ‖m‖, plus a constant cost of
  // w (1 - ‖m‖). That is half of their scatter plus w (1 - ‖m‖)² / 2, a form in which the rounding
  // of m hardly counts.
  const bool cosine = options_.metric == Metric::kCosine;
  std::vector<double> weights = points.weights;
  double constant_cost = cosine ? summary_.scatter / 2 : summary_.scatter;
  for (Index i = 0; cosine && i < summary_.size(); ++i) {
    const double length = std::min(std::sqrt(summary_.block().squared_norm_of(i)), 1.0);
    constant_cost += weights[i] * square(1 - length) / 2;
    weights[i] *= length;
  }
  const Dense<S>& earlier = last_.flats.centers;
  KMeansOptions options = options_;
  if (earlier.size() > 0) options.init = converted<double>(earlier);
  const Matrix<S> x = points.matrix(weights);
  require_memory_for_flats(x, k, 0);
  // Results that are read after every batch share the work of converging. The more of the weight
  // is new, the more this one must do alone.
  constexpr double kSharedTolerance = 1e-2, kSteepness = 8;
  const double old_weight = last_.flats.sizes.sum(),
               weight = std::accumulate(points.weights.begin(), points.weights.end(), 0.0);
  Flats<S> flats =
      fit_used_columns(x, options,
                       {.resumes = earlier.size() > 0,
                        .min_tolerance = kSharedTolerance *
                                         std::pow(std::min(old_weight / weight, 1.0), kSteepness)});
  if (old_weight > 0 && (!flats.converged || is_due_for_a_fresh_fit(old_weight, weight))) {
    constexpr double kMinGain = 0.01;  // less is not worth replacing clusters for
    options.init = {};
    Flats<S> fresh = fit_used_columns(x, options, {});
    if (fresh.cost < (flats.converged ? 1 - kMinGain : 1) * flats.cost) flats = std::move(fresh);
  }
  flats.cost = flats.cost * points.weight_unit() + constant_cost;
  flats.sizes = weights_by_label(flats.labels, points.weights.data(), k);
  flats.labels = {};
  if (earlier.size() > 0) {
    const Indices order = matched_centers(earlier, flats.centers);
    flats.centers = flats.centers(order, Eigen::all).eval();
    flats.sizes = flats.sizes(order).eval();
  }
  return flats;
}

}  // namespace rowspan::detail
