// Seeding: adds flats one at a time, each the best of a few candidates that pass through rows drawn
// by their cost. For points this is greedy k-means++ (Arthur and Vassilvitskii). Flats of dimension
// above 0 need dense rows.
#pragma once

#include "rowspan/cluster/common/refit.hpp"
#include "rowspan/cluster/common/sample.hpp"

namespace rowspan::detail {

template <class S>
FlatSet<S> zero_flats(Index count, Index cols, Index dim, bool affine) {
  return {zeros<S>(count, cols), zeros<S>(count * dim, cols), dim, affine};
}

template <class S>
void copy_flat(const FlatSet<S>& source, Index from, FlatSet<S>& target, Index to) {
  target.centers.row(to) = source.centers.row(from);
  std::copy_n(source.direction(from, 0), source.dim * source.cols(),
              row_of(target.bases, to * source.dim));
}

template <class S>
class Seeder {
 public:
  Seeder(const WeightedRows<S>& sample, Loss loss, Random random)
      : rows_(sample.block()), weights_(sample.weights), loss_(loss), stream_(random) {}

  // Returns `old` and `count` new flats. Without `greedy`, each is the first candidate, not the
  // best.
  FlatSet<S> extend(const FlatSet<S>& old, Index count, bool greedy = true);

 private:
  static constexpr Index kCandidates = 8;
  static constexpr int kSubspaceIterations = 3;  // to fit a candidate to its neighbourhood

  // Rows for a task: enough to outweigh waking a thread.
  Index grain(const FlatSet<S>& flats) const {
    constexpr Index kWorkPerTask = 1 << 20, kSparseRowWork = 64, kRowMultiple = 96;
    const Index work_per_row = (rows_.sparse() ? kSparseRowWork : rows_.cols + kPanel) *
                               round_up(flats.count() * (flats.dim + 1), kPanel);
    return round_up(std::max(kWorkPerTask / work_per_row, kRowMultiple), kRowMultiple);
  }

  // Squared distances, rows x flats.
  Dense<S> squared_distances_to(const FlatSet<S>& flats) const;

  // Draws rows in proportion to weight x cost, or to weight alone if that total is 0 or infinite.
  Indices draw(const Vector<double>& costs, Index count) {
    std::vector<double> cumulative(rows_.rows);
    for (const bool by_weight_alone : {false, true}) {
      double sum = 0;
      for (Index i = 0; i < rows_.rows; ++i)
        cumulative[i] = sum += weights_[i] * (by_weight_alone ? 1 : costs[i]);
      if (sum > 0 && sum < kInfinity) break;
    }
    Indices drawn(count);
    for (Index& row : drawn) row = stream_.pick(cumulative);
    return drawn;
  }

  Dense<S> offsets(const Indices& members, const S* center) const {
    Dense<S> result(std::ssize(members), rows_.cols);
    for (Index m = 0; m < result.rows(); ++m) {
      rows_.copy_row(members[m], row_of(result, m));
      add_scaled(row_of(result, m), -1, center, rows_.cols);
    }
    return result;
  }

  void fit_neighbourhood(FlatSet<S>& flats, Index f, Index row, Index size) const;
  void fit_adaptive_draws(FlatSet<S>& flats, Index f, Index row);

  Block<S> rows_;
  const Vector<double>& weights_;
  Loss loss_;
  RandomStream stream_;
  Vector<S> norms_;
};

template <class S>
Dense<S> Seeder<S>::squared_distances_to(const FlatSet<S>& flats) const {
  const FlatTable<S> table(flats);
  Dense<S> costs = allocate<S>(rows_.rows, flats.count());
  parallel_ranges(rows_.rows, grain(flats), [&](Index begin, Index end) {
    squared_distances(table, flats.count(), rows_.slice(begin, end - begin), row_of(costs, begin),
                      flats.count());
  });
  return costs;
}

// Fits flat f to the `size` rows nearest to `row`: by distance if affine, else by angle.
template <class S>
void Seeder<S>::fit_neighbourhood(FlatSet<S>& flats, Index f, Index row, Index size) const {
  std::vector<std::pair<S, Index>> ranked(rows_.rows);
  for (Index i = 0; i < rows_.rows; ++i) {
    const S product = dot(rows_.row(i), rows_.row(row), rows_.cols);
    ranked[i] = {flats.affine    ? norms_[i] - 2 * product
                 : norms_[i] > 0 ? -product / norms_[i] * product
                                 : 1,
                 i};
  }
  size = std::min(size, rows_.rows);
  std::partial_sort(ranked.begin(), ranked.begin() + size, ranked.end());
  Indices members(size);
  S* center = row_of(flats.centers, f);
  std::fill_n(center, rows_.cols, S(0));
  for (Index m = 0; m < size; ++m) {
    members[m] = ranked[m].second;
    if (flats.affine) rows_.add_stored(members[m], S(1) / S(size), center);
  }
  const Dense<S> neighbourhood = offsets(members, center);
  S* basis = row_of(flats.bases, f * flats.dim);
  write_basis(block_of(neighbourhood), flats.dim, basis);
  for (int step = 0; step < kSubspaceIterations; ++step) {
    const Dense<S> y =
        multiply(view(flats.bases).row_range(f * flats.dim, flats.dim), view(neighbourhood).t());
    const Dense<S> image = multiply(y, neighbourhood);
    write_basis(block_of(image), flats.dim, basis);
  }
}

// Makes flat f the span of rows that are drawn one by one, each by its distance^p to the span so
// far: Deshpande and Varadarajan's approximate volume sampling.
template <class S>
void Seeder<S>::fit_adaptive_draws(FlatSet<S>& flats, Index f, Index row) {
  Indices members;
  if (!flats.affine) members.push_back(row);
  while (std::ssize(members) < flats.dim) {
    FlatSet<S> part = zero_flats<S>(1, rows_.cols, std::ssize(members), flats.affine);
    part.centers = flats.centers.row(f);
    write_basis(block_of(offsets(members, part.centers.data())), part.dim, part.bases.data());
    const auto power = [&](S squared) { return loss_.of(squared); };
    members.push_back(draw(squared_distances_to(part).col(0).unaryExpr(power), 1)[0]);
  }
  write_basis(block_of(offsets(members, row_of(flats.centers, f))), flats.dim,
              row_of(flats.bases, f * flats.dim));
}

template <class S>
FlatSet<S> Seeder<S>::extend(const FlatSet<S>& old, Index count, bool greedy) {
  const Index dim = old.dim;
  FlatSet<S> flats = zero_flats<S>(old.count() + count, rows_.cols, dim, old.affine);
  Vector<S> nearest = Vector<S>::Constant(rows_.rows, std::numeric_limits<S>::infinity());
  for (Index f = 0; f < old.count(); ++f) copy_flat(old, f, flats, f);
  if (old.count() > 0) {
    const FlatTable<S> table(old);
    parallel_ranges(rows_.rows, grain(old), [&](Index begin, Index end) {
      Dense<S> part(end - begin, old.count());
      squared_distances(table, old.count(), rows_.slice(begin, end - begin), part.data(),
                        old.count());
      nearest.segment(begin, end - begin) = part.rowwise().minCoeff();
    });
  }
  nearest = nearest.cwiseMin(S(square(loss_.max_distance)));
  norms_.resize(dim > 0 ? rows_.rows : 0);
  for (Index i = 0; i < norms_.size(); ++i) norms_[i] = squared_norm(rows_.row(i), rows_.cols);

  const auto power = [&](S squared) { return loss_.of(squared); };
  FlatSet<S> candidates = zero_flats<S>(kCandidates, rows_.cols, dim, old.affine);
  for (Index f = old.count(); f < flats.count(); ++f) {
    const Indices drawn = draw(nearest.unaryExpr(power), kCandidates);
    for (Index c = 0; old.affine && c < kCandidates; ++c)
      rows_.copy_row(drawn[c], row_of(candidates.centers, c));
    if (dim > 0) {
      // One candidate comes from adaptive sampling, and the rest from ever larger neighbourhoods.
      fit_adaptive_draws(candidates, 0, drawn[0]);
      parallel_ranges(kCandidates - 1, 1 + (1 << 16) / (rows_.rows * rows_.cols),
                      [&](Index begin, Index end) {
                        for (Index c = begin + 1; c <= end; ++c)
                          fit_neighbourhood(candidates, c, drawn[c], (dim + 1) * (c + 1) / 2 + 1);
                      });
    }
    const Dense<S> squared = squared_distances_to(candidates);
    Eigen::Array<double, kCandidates, 1> totals = Eigen::Array<double, kCandidates, 1>::Zero();
    for (Index i = 0; i < rows_.rows; ++i) {
      const Eigen::Array<S, kCandidates, 1> least =
          Eigen::Map<const Eigen::Array<S, kCandidates, 1>>(row_of(squared, i)).min(nearest[i]);
      totals += weights_[i] * (loss_.p == 2 ? least.template cast<double>().eval()
                                            : least.unaryExpr(power).eval());
    }
    Index best = 0;
    if (greedy) totals.minCoeff(&best);
    copy_flat(candidates, best, flats, f);
    nearest = nearest.cwiseMin(squared.col(best));
  }
  return flats;
}

}  // namespace rowspan::detail
