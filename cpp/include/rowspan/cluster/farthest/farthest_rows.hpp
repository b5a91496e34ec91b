// Greedy k-centre: Gonzalez, "Clustering to Minimize the Maximum Intercluster Distance". Its radius
// is at most twice the least possible.
//
// Distances to the picks only fall. So a pool of the farthest rows gives the plain loop's picks,
// until its best is nearer than the best row outside it. Only then does a pass update every row.
// Passes: two, and one for each pool. Memory: the pool, the picks and two numbers for each row.
#pragma once

#include "rowspan/api/selection.hpp"
#include "rowspan/cluster/common/underflow.hpp"
#include "rowspan/passes/assign/cover.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan {
namespace detail {

template <class S>
void append_row(RowSet<S>& set, const Block<S>& rows, Index i, Index count) {
  set.cols = rows.cols;
  if (!rows.sparse()) {
    if (count >= set.dense.rows()) set.dense.conservativeResize(2 * count + 1, rows.cols);
    std::copy_n(rows.row(i), rows.cols, row_of(set.dense, count));
    return;
  }
  if (count == 0) set.offsets = {0};
  set.columns.insert(set.columns.end(), rows.columns_of(i), rows.columns_of(i) + rows.length(i));
  set.values.insert(set.values.end(), rows.row(i), rows.row(i) + rows.length(i));
  set.offsets.push_back(std::ssize(set.values));
}

template <class S>
class FarthestPicker {
 public:
  // Picking stops at `size` picks, or once no squared distance is above `squared_radius`.
  FarthestPicker(Matrix<S> x, Index size, double squared_radius)
      : x_(std::move(x)), size_(size), squared_radius_(squared_radius) {}

  // The row that is farthest from a point.
  Index farthest_from(const Vector<S>& point) const {
    Cover<S> pass;
    pass.picks = {.cols = x_.cols(), .dense = point.transpose()};
    if (x_.sparse()) pass.picks = with_sparse_storage(pass.picks.block());
    pass.pool = {1, Random()};
    x_.run(pass);
    return pass.pool.draws()[0].row;
  }

  // The radii are squared, and in the frame's units.
  FarthestRows run(const Indices& start) {
    const RowSet<S> rows = gather(x_, start);
    for (Index c = 0; c < rows.rows(); ++c) pick(rows.block(), c, start[c], 0);
    RowSample<S> pool = cover(rows.rows() > 1);
    while (!is_done(radii_.back())) {
      pick_from(pool);
      pool = cover(false);
    }
    if (!x_.local()) {
      Cover<S> pass = cover_pass();
      pass.returns_labels = true;
      x_.run(pass);
      coverage_.labels = std::move(pass.labels);
    }
    for (Index t = 0; t < count(); ++t) coverage_.labels[indices_[t]] = t;
    return {indices_, Eigen::Map<const Vector<double>>(radii_.data(), count()),
            std::move(coverage_.labels), x_.passes()};
  }

 private:
  static constexpr Index kPoolRows = 2048, kMinPoolRows = 32, kPoolBytes = Index{64} << 20;

  Index count() const { return std::ssize(indices_); }
  bool is_done(double largest) const { return count() >= size_ || largest <= squared_radius_; }

  // `distance` is this row's, and so the radius that the picks before it left.
  void pick(const Block<S>& rows, Index i, Index row, double distance) {
    if (count() > 0) radii_.back() = distance;
    append_row(picks_, rows, i, count());
    indices_.push_back(row);
    radii_.push_back(0);
  }

  // Other processes keep no state between passes, so they get all the picks each time.
  Cover<S> cover_pass() {
    Cover<S> pass;
    pass.first_number = x_.local() ? std::exchange(covered_, count()) : 0;
    pass.earlier = x_.local() ? &coverage_ : nullptr;
    const Block<S> fresh = picks_.block().slice(pass.first_number, count() - pass.first_number);
    pass.picks = gather(borrowed_matrix(fresh), first_indices(fresh.rows));
    return pass;
  }

  RowSample<S> cover(bool computes_radii) {
    Cover<S> pass = cover_pass();
    pass.picked_rows = indices_;
    std::sort(pass.picked_rows.begin(), pass.picked_rows.end());
    pass.computes_radii = computes_radii;
    const Index capacity = std::clamp(rows_within(x_, kPoolBytes), kMinPoolRows, kPoolRows);
    pass.pool = {count() < size_ ? capacity : 1, Random()};
    x_.run(pass);
    std::copy(pass.squared_radii.begin(), pass.squared_radii.end(), radii_.begin());
    radii_.back() = pass.pool.size() > 0 ? pass.pool.draws()[0].score : 0;
    if (pass.pool.size() == 0) size_ = count();
    return std::move(pass.pool);
  }

  // A row's distance is brought up to date only when it is the largest, and only while it is.
  void pick_from(const RowSample<S>& pool) {
    const RowSet<S> stored = pool.rows();
    const Block<S> rows = stored.block();
    const Index first = count();
    Indices taken, compared(rows.rows, 0);
    std::priority_queue<std::pair<double, Index>> farthest;  // minus the position, for ties
    for (Index c = 0; c < rows.rows; ++c) farthest.emplace(pool.draws()[c].score, -c);
    while (!farthest.empty()) {
      double distance = farthest.top().first;
      const Index c = -farthest.top().second;
      if (count() > first && (distance < pool.largest_left_out() || is_done(distance))) return;
      farthest.pop();
      const double before = distance;
      for (Index& t = compared[c]; t < std::ssize(taken) && distance == before && distance > 0; ++t)
        distance = std::min(distance, sum_over_differences(rows, c, rows, taken[t], kSquare));
      if (distance < before) {
        farthest.emplace(distance, -c);
        continue;
      }
      pick(rows, c, pool.draws()[c].row, distance);
      taken.push_back(c);
      Scope::poll();
    }
  }

  Matrix<S> x_;
  Index size_;
  double squared_radius_;
  RowSet<S> picks_;  // if dense, it has spare rows
  Indices indices_;
  std::vector<double> radii_;
  Coverage coverage_;
  Index covered_ = 0;  // the picks that coverage_ has seen
};

}  // namespace detail

template <class S>
FarthestRows farthest_rows(const Matrix<S>& matrix, const FarthestOptions& options) {
  using namespace detail;
  require(options.size || options.radius, "give size, radius or both");
  require_at_least("size", options.size.value_or(1), 1);
  require(options.radius.value_or(0) >= 0, "radius must not be negative, got ",
          options.radius.value_or(0));
  Indices sorted = options.start;
  std::sort(sorted.begin(), sorted.end());
  require(std::adjacent_find(sorted.begin(), sorted.end()) == sorted.end(),
          "start repeats an index");
  require(std::ssize(sorted) <= options.size.value_or(std::ssize(sorted)),
          "start has more rows than size=", options.size.value_or(0));

  const bool cosine = options.metric == Metric::kCosine;
  Matrix<S> x = with_column_rules(matrix.recounted(), {}, cosine);
  const Statistics<S> statistics = statistics_with_moments(x);
  const double scale = x.frame().scale;
  require_most_rows_seen(matrix.silent(), scale);
  const Index size = options.size.value_or(statistics.rows);
  require(size <= statistics.rows, "size=", size, " is above the number of rows, ",
          statistics.rows);
  require(!options.size || size <= statistics.weighted_rows, "size=", size, " is above the ",
          statistics.weighted_rows,
          cosine ? " rows that are not zero" : " rows of positive weight");

  // Between unit rows, 1 - cosine is half of the squared distance.
  const double radius = options.radius.value_or(0);
  FarthestPicker<S> picker(x, size,
                           !options.radius ? -1
                           : cosine        ? 2 * radius
                                           : square(radius * scale));
  const Vector<S> mean = (statistics.sums / statistics.weight).template cast<S>();
  FarthestRows found =
      picker.run(options.start.empty() ? Indices{picker.farthest_from(mean)} : options.start);
  for (double& left : found.radii) left = cosine ? left / 2 : std::sqrt(left) / scale;
  return found;
}

}  // namespace rowspan
