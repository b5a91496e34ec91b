// The weighted points that stand for a stream's rows, and the two ways to make them fewer.
#pragma once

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

  // The solvers sum weights in S. A stream cannot rescale its earlier rows, so weights of extreme
  // size are given to them in this unit, a power of two.
  double weight_unit() const {
    constexpr int kSafeExponent = 40;
    const int exponent =
        weights.empty() ? 0 : std::ilogb(*std::max_element(weights.begin(), weights.end()));
    return std::abs(exponent) > kSafeExponent ? std::ldexp(1.0, exponent) : 1;
  }

  // The points with these weights, in weight_unit().
  Matrix<S> matrix(const std::vector<double>& given) const {
    return borrowed_matrix(block()).weighted(
        Eigen::Map<const Vector<double>>(given.data(), size()) / weight_unit());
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

// Refuses a row that would make the others underflow (see common/underflow.hpp). Once it was in the
// summary, no result could be read.
template <class S>
class RangeOfRows {
 public:
  RangeOfRows() = default;
  explicit RangeOfRows(const Block<S>& earlier) {
    for (Index i = 0; i < earlier.rows; ++i)
      include(largest_magnitude(earlier.row(i), earlier.length(i)), kEarlier);
  }

  bool empty() const { return largest_ == 0; }

  void admit(double magnitude, Index row) {
    require(magnitude <= std::numeric_limits<S>::max(), "X has a value at row ", row,
            " that is too large for a stream in float32");
    include(magnitude, row);
    // Beside ordinary values, tiny ones are as good as zero.
    if (square(std::max(least_, 1.0) / largest_) >= kLeastSafeSquare<S>) return;
    require(largest_row_ != kEarlier,
            "an earlier batch had a value so much larger than those of row ", row,
            " that the stream cannot hold the squares of both; if it was a fill value, start again "
            "without it");
    refuse_huge_row<S>(largest_row_);
  }

  RangeOfRows for_next_batch() const {
    RangeOfRows next = *this;
    next.largest_row_ = kEarlier;
    return next;
  }

 private:
  static constexpr Index kEarlier = -1;

  void include(double magnitude, Index row) {
    if (magnitude > 0) least_ = std::min(least_, magnitude);
    if (magnitude > largest_) std::tie(largest_, largest_row_) = std::pair(magnitude, row);
  }

  double least_ = kInfinity, largest_ = 0;
  Index largest_row_ = kEarlier;
};

// Replaces the points by the means of `count` small clusters, which need not have converged. For
// any centres, the means' cost plus the scatter equals the rows' cost when each small cluster is
// assigned as a whole.
template <class S>
Summary<S> reduced_to_means(const Summary<S>& points, Index count, Random random) {
  Matrix<S> x = points.matrix(points.weights);
  statistics_for_clustering(x, count, true, 0, random);
  // The first points are the means of the last reduction. New groups split off from them, and the
  // cheapest merges make room. Several groups may fall into one cluster, so that takes two rounds.
  // The steps are exact, since a group's rows may also start in many clusters.
  constexpr Index kRounds = 2, kClustersPerSplit = 8;
  KMeansSteps<S> steps(x, 0, random);
  steps.exact_step(densified(gather(x, first_indices(count)).block()));
  for (Index round = 0; round < kRounds; ++round) {
    steps.split(steps.count() + count / kClustersPerSplit);
    steps.step({});
  }
  steps.merge_down_to(count, steps.count());
  const Buckets members(steps.labels(), count);
  const Block<S> rows = points.block();
  Dense<S> means(count, points.cols);
  std::vector<double> weights(count), scatters(count);
  parallel_ranges(count, kTaskValues / kPanel / points.cols, [&](Index begin, Index end) {
    Vector<double> first(points.cols), offset(points.cols), sum(points.cols);
    for (Index f = begin; f < end; ++f) {
      if (members[f].empty()) continue;
      // Sum offsets from one of the rows, so that the mean of identical rows is exactly that row.
      rows.copy_row(members[f][0], first.data());
      sum.setZero();
      for (const Index i : members[f]) {
        offset = -first;
        rows.add_stored(i, 1, offset.data());
        sum += points.weights[i] * offset;
        scatters[f] += points.weights[i] * offset.squaredNorm();
        weights[f] += points.weights[i];
      }
      scatters[f] = std::max(scatters[f] - sum.dot(sum / weights[f]), 0.0);
      means.row(f) = (first + sum / weights[f]).transpose().template cast<S>();
    }
  });
  Summary<S> reduced = points.cleared();
  reduced.scatter = std::accumulate(scatters.begin(), scatters.end(), points.scatter);
  for (Index f = 0; f < count; ++f) {
    if (weights[f] > 0) reduced.append(block_of(means), f, weights[f]);
  }
  return reduced;
}

// Replaces the points by `size` of them, drawn by their sensitivity to a rough clustering.
template <class S>
Summary<S> reduced_to_sample(const Summary<S>& points, Index clusters, Index size, Random random) {
  constexpr double kRoughTolerance = 0.05;
  const Matrix<S> matrix = points.matrix(points.weights);
  const Flats<S> found = kmeans(
      matrix, {.n_clusters = clusters, .tol = kRoughTolerance, .random_state = random.key()});
  Matrix<S> x = matrix;
  compute_statistics(x);
  const Clustering<S> approximate{in_frame(found, x.frame()), found.cost * square(x.frame().scale),
                                  found.sizes};
  const RowSample<S> drawn =
      draw_by_sensitivity(x, approximate, 2, size, random.fork("reduce")).sample;
  const Vector<double> weights = drawn.weights() * points.weight_unit();
  Summary<S> sample = points.cleared();
  for (Index c = 0; c < drawn.size(); ++c)
    sample.append(points.block(), drawn.draws()[c].row, weights[c]);
  return sample;
}

}  // namespace rowspan::detail
