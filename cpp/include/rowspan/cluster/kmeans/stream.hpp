// One-pass k-means, by merge and reduce (Guha and others, "Clustering Data Streams: Theory and
// Practice"). Rows are appended to a weighted summary. At four times its target size, the summary
// is reduced to the means of many small clusters, or, for sparse rows whose means would take too
// much memory, to a sensitivity sample. The order of the rows hardly matters.
// Memory, and the time for a row, do not depend on the number of rows seen.
#pragma once

#include "rowspan/api/streams.hpp"
#include "rowspan/cluster/kmeans/solver.hpp"

namespace rowspan::detail {

// Weighted points, dense or in CSR layout, that represent the rows seen so far.
template <class S>
struct Summary {
  Index cols = 0;
  std::vector<S> values{};
  Indices offsets{};  // empty when dense
  std::vector<Column> columns{};
  std::vector<double> weights{};
  double scatter = 0;  // the rows' sum of squared distances to the means that replaced them

  Index size() const { return std::ssize(weights); }
  bool sparse() const { return !offsets.empty(); }
  Summary cleared() const { return {.cols = cols, .offsets = Indices(sparse() ? 1 : 0)}; }
  void fields(Archive& archive) { archive(cols, values, offsets, columns, weights, scatter); }

  Block<S> block() const {
    return {size(), cols, values.data(), cols, sparse() ? offsets.data() : nullptr, columns.data()};
  }
  Matrix<S> matrix(const std::vector<double>& given) const {
    return borrowed_matrix(block()).weighted(
        Eigen::Map<const Vector<double>>(given.data(), size()));
  }

  template <class T>
  void append(const Block<T>& rows, Index i, double weight) {
    if (sparse()) {
      rows.for_entries(i, [&](Index j, T value) {
        if (value == 0) return;
        columns.push_back(Column(j));
        values.push_back(S(value));
      });
      offsets.push_back(std::ssize(values));
    } else {
      values.resize(values.size() + cols);
      rows.add_stored(i, 1, &values[size() * cols]);
    }
    weights.push_back(weight);
  }

  void append(const Summary& other) {
    for (Index i = 0; i < other.size(); ++i) append(other.block(), i, other.weights[i]);
  }
};

// Replaces the points by the means of their clusters. For any centres, the means' cost plus the
// scatter equals the rows' cost when each small cluster is assigned as a whole.
template <class S>
Summary<S> reduced_to_means(const Summary<S>& points, const KMeansOptions& options) {
  const Flats<S> found = kmeans(points.matrix(points.weights), options);
  const Buckets members(found.labels, options.n_clusters);
  const Block<S> rows = points.block();
  Summary<S> means = points.cleared();
  means.scatter = points.scatter;
  for (Index f = 0; f < options.n_clusters; ++f) {
    if (members[f].empty()) continue;
    // Sum offsets from the centre, so that the mean of identical rows is exactly that row.
    const Dense<double> center = found.centers.row(f).template cast<double>();
    Dense<double> shift = Dense<double>::Zero(1, points.cols);
    for (const Index i : members[f]) {
      const Eigen::Map<const Dense<S>> row(rows.row(i), 1, points.cols);
      shift += points.weights[i] / found.sizes[f] * (row.template cast<double>() - center);
    }
    means.scatter -= found.sizes[f] * shift.squaredNorm();
    means.append(block_of(Dense<double>(center + shift)), 0, found.sizes[f]);
  }
  means.scatter = std::max(means.scatter + found.cost, points.scatter);
  return means;
}

template <class S>
Summary<S> reduced_to_sample(const Summary<S>& points, const KMeansOptions& options, Index size) {
  const Matrix<S> matrix = points.matrix(points.weights);
  const Flats<S> found = kmeans(matrix, options);
  Matrix<S> x = matrix;
  compute_statistics(x);
  const Clustering<S> approximate{in_frame(found, x.frame()), found.cost * square(x.frame().scale),
                                  found.sizes};
  const RowSample<S> drawn =
      draw_by_sensitivity(x, approximate, 2, size, Random(options.random_state).fork("reduce"))
          .sample;
  const Vector<double> weights = drawn.weights();
  Summary<S> sample = points.cleared();
  for (Index c = 0; c < drawn.size(); ++c)
    sample.append(points.block(), drawn.draws()[c].row, weights[c]);
  return sample;
}

// The implementation of StreamingKMeans. See api/streams.hpp for what the members do.
template <class S>
class KMeansStream {
 public:
  explicit KMeansStream(KMeansOptions options) : options_(std::move(options)) {
    require_valid(options_);
    require(!options_.scale && options_.missing == Missing::kError && !options_.max_size,
            "scale, missing and max_size need all the rows at once, so a stream cannot apply them");
  }

  template <class T>
  void update(const Matrix<T>& rows);

  Flats<S> result() const;

  void fields(Archive& archive) { archive(summary_, reductions_); }

 private:
  using Summary = detail::Summary<S>;

  // Summary points for each cluster that keep the cost within a few percent: as means, and as a
  // sample.
  static constexpr Index kMeansPerCluster = 8, kDrawsPerCluster = 160, kMinMeans = 512,
                         kMinDraws = 8192;
  static constexpr Index kMaxDenseValues = 1 << 23;    // above this, sparse rows are sampled
  static constexpr Index kGrowth = 4;                  // reduce at this multiple of size_for()
  static constexpr double kReductionTolerance = 0.05;  // small clusters need not have converged

  Index size_for(bool sparse) const {
    return sparse ? std::max(kDrawsPerCluster * options_.n_clusters, kMinDraws)
                  : std::max(kMeansPerCluster * options_.n_clusters, kMinMeans);
  }

  Summary reduced(const Summary& points, Index round) const {
    const Index size = size_for(points.sparse());
    const KMeansOptions approximate{
        .n_clusters = points.sparse() ? options_.n_clusters : size,
        .sketches = points.sparse(),
        .tol = kReductionTolerance,
        .random_state = Random(options_.random_state).fork("stream", round).key()};
    return points.sparse() ? reduced_to_sample(points, approximate, size)
                           : reduced_to_means(points, approximate);
  }

  KMeansOptions options_;
  Summary summary_;
  Index reductions_ = 0;
};

template <class S>
template <class T>
void KMeansStream<S>::update(const Matrix<T>& rows) {
  const Index cols = summary_.cols > 0 ? summary_.cols : rows.cols();
  require(cols > 0, "X has no columns");
  require(rows.cols() == cols, "X has ", rows.cols(), " columns, but the earlier rows had ", cols);
  // The first rows set the width and the storage.
  const bool sparse = rows.sparse() && size_for(false) * cols > kMaxDenseValues;
  Summary added = summary_.cols > 0 ? summary_.cleared()
                                    : Summary{.cols = cols, .offsets = Indices(sparse ? 1 : 0)};
  bool replaces = summary_.cols == 0;  // whether `added` includes the old summary
  Index reductions = reductions_;
  const auto add_row = [&](const Block<T>& row, double weight) {
    added.append(row, 0, weight);
    if (added.size() + (replaces ? 0 : summary_.size()) < kGrowth * size_for(added.sparse()))
      return;
    if (!std::exchange(replaces, true)) {
      added.append(summary_);
      added.scatter = summary_.scatter;
    }
    added = reduced(added, reductions++);
  };
  BlockReader<T> reader;
  const bool cosine = options_.metric == Metric::kCosine;
  for_each_batch<T>(rows.recounted().prepared({.unit_rows = cosine}), [&](const Batch<T>& batch) {
    for (Index i = 0; i < batch.rows(); ++i) {
      const Block<T> row = batch.read(i, 1, reader);
      require_finite(row, 0, batch.first_row + i);
      require(sizeof(T) <= sizeof(S) ||
                  largest_magnitude(row.row(0), row.length(0)) <= std::numeric_limits<S>::max(),
              "X has a value at row ", batch.first_row + i,
              " that is too large for a stream in float32");
      if (const double weight = batch.checked_weight(i); weight > 0) add_row(row, weight);
    }
  });
  if (replaces) {
    summary_ = std::move(added);
  } else {
    summary_.append(added);
  }
  reductions_ = reductions;
}

template <class S>
Flats<S> KMeansStream<S>::result() const {
  require(summary_.size() >= options_.n_clusters || reductions_ > 0, "the stream has ",
          summary_.size(), " rows with a weight, fewer than n_clusters=", options_.n_clusters);
  // A reduction may leave fewer points than clusters, if few rows are distinct. Pad with weight 0.
  Summary points = summary_;
  while (points.size() < options_.n_clusters) points.append(summary_.block(), 0, 0);
  // For the cosine, w unit rows with mean m act as one row of weight w ‖m‖, plus a constant cost of
  // w (1 - ‖m‖).
  const bool cosine = options_.metric == Metric::kCosine;
  std::vector<double> weights = points.weights;
  double constant_cost = cosine ? 0 : summary_.scatter;
  for (Index i = 0; cosine && i < summary_.size(); ++i) {
    weights[i] *= std::min(std::sqrt(summary_.block().squared_norm_of(i)), 1.0);
    constant_cost += summary_.weights[i] - weights[i];
  }
  Flats<S> flats = kmeans(points.matrix(weights), options_);
  flats.cost += constant_cost;
  flats.sizes = weights_by_label(flats.labels, points.weights.data(), options_.n_clusters);
  flats.labels = {};
  flats.passes = 1;
  return flats;
}

}  // namespace rowspan::detail
