// The operations of a k-means fit on one matrix. The first exact step makes a Partition of the
// rows. Every operation takes one and leaves one, so they may come in any order. Memory: three
// copies of the centres, and about six numbers a row.
#pragma once

#include <functional>

#include "rowspan/cluster/common/sample.hpp"
#include "rowspan/cluster/lloyd/neighbour_step.hpp"
#include "rowspan/cluster/lloyd/swaps.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan::detail {

// Centres with their exact cost and labels.
template <class S>
struct Solution {
  Clustering<S> clustering;
  Indices labels;
};

// Neighbour steps, splits and merges need random access to the rows. Exact steps and swaps also
// work on a stream.
template <class S>
class KMeansSteps {
 public:
  // Sets the rows' labels and squared distances for these centres.
  using Labeller = std::function<void(const FlatSet<S>&, LabelledRows<S>&)>;

  // A neighbour step searches `width` other centres for each row. With 0, every step is exact.
  // A `labeller` takes the place of an exact step's search for the nearest centres.
  KMeansSteps(const Matrix<S>& x, Index width, Random random, Labeller labeller = {})
      : x_(x), random_(random), width_(width), labeller_(std::move(labeller)) {
    state_.clusters.spherical = x.frame().preparation.spherical;
    state_.rows.batch = x.random_access_rows();
  }

  const Partition<S>& partition() const { return state_; }
  const Clusters<S>& clusters() const { return state_.clusters; }
  const Indices& labels() const { return state_.rows.labels; }
  Index count() const { return state_.clusters.count(); }
  double cost() const { return state_.cost; }

  // An exact step must follow any of these.
  Partition<S> take_partition() { return std::move(state_); }
  Dense<S> take_centers() { return std::move(state_.clusters.centers); }
  Indices take_labels() { return std::move(state_.rows.labels); }

  void restore(Partition<S> earlier) {
    state_ = std::move(earlier);
    neighbours_ = {};
  }

  // Assigns every row to the nearest of these centres, and takes the clusters' means. Returns the
  // centres with their exact cost, and how much less the means cost.
  std::pair<Clustering<S>, double> exact_step(Dense<S> centers);

  // Lengthens the move from these centres to the present ones.
  void over_relax(const Dense<S>& from) { state_.clusters.move_away(from, kOverRelaxation - 1); }

  // A neighbour step if width > 0, else an exact one.
  void step(const StepRule& rule);

  // Applies the best splits, until there are at most `count` clusters. Ignores the `skipped` best.
  void split(Index count, Index skipped = 0);

  // Merges clusters until `count` remain. The first round considers only the first `among`.
  void merge_down_to(Index count, Index among) {
    for (; this->count() > count; among = this->count()) {
      const Index before = this->count();
      find_neighbours(state_.rows);
      drop_cheapest(before - count, among, neighbours_, state_.rows, state_.clusters);
      // No merge has a finite loss.
      if (this->count() == before && among == before) return resize(count);
    }
    neighbours_ = {};
  }

  // Appends empty clusters, or removes the last ones.
  void resize(Index count) {
    const Index before = this->count();
    Dense<S> centers = take_centers();
    centers.conservativeResize(count, x_.cols());
    for (Index f = before; f < count; ++f) centers.row(f) = centers.row(0);
    state_.rows.labels.clear();
    neighbours_ = {};
    exact_step(std::move(centers));
  }

  struct SwapResult {
    bool made = false;
    double gain = 0;  // the predicted fall in cost, whether or not they were made
  };

  // Finds the swaps whose split gains more than `loss_factor` times what their merge loses. If they
  // are predicted to gain at least `min_gain`, it calls `before_change` and makes them.
  SwapResult swap_centers(double loss_factor, double min_gain, FunctionRef<> before_change);

  // Rows drawn by their cost in the last exact step, which had these centres. `floor` is added to
  // each row's squared distance.
  RowSample<S> draw_by_cost(const FlatSet<S>& points, Index size, double floor = 0) {
    Assign<S> pass = assignment_to(points, 2);
    pass.sample = {size, next_random()};
    pass.floors.setConstant(points.count(), floor);
    keep_results_in(pass, state_.rows);
    pass.keeps_labels = x_.local();
    x_.run(pass);
    return std::move(pass.sample);
  }

  // Whether this cost is no more than the rounding error of the least centre. A far one says
  // nothing about the others.
  bool cost_is_only_rounding(double cost) const {
    const Clusters<S>& all = state_.clusters;
    double least = kInfinity;
    for (Index f = 0; f < count(); ++f) {
      if (all.weights[f] > 0)
        least = std::min<double>(least, squared_norm(all.center(f), all.cols()));
    }
    return cost <= square(2 * kEpsilon<S>) * all.total_weight() * least;
  }

 private:
  static void keep_results_in(Assign<S>& pass, LabelledRows<S>& rows) {
    pass.labels = &rows.labels;
    pass.squared = &rows.squared;
  }

  void find_neighbours(const LabelledRows<S>& rows);
  SwapResult swap_on(LabelledRows<S>& rows, double loss_factor, double min_gain,
                     FunctionRef<> before_change);
  Random next_random() { return random_.fork("step", rounds_++); }

  const Matrix<S>& x_;
  Random random_;
  Index width_, rounds_ = 0;
  Labeller labeller_;
  Partition<S> state_;
  Neighbours neighbours_;
  double work_since_neighbours_ = 0;
  std::optional<SearchRoute<S>> route_;
  Index route_centers_ = 0;  // the number of centres when route_ was chosen
};

template <class S>
std::pair<Clustering<S>, double> KMeansSteps<S>::exact_step(Dense<S> centers) {
  Clusters<S>& clusters = state_.clusters;
  clusters.centers = {};
  if (clusters.spherical) make_unit_centers(centers);
  // Choose the search method again once the number of centres has grown by a third.
  if (3 * centers.rows() > 4 * route_centers_) {
    route_.reset();
    route_centers_ = centers.rows();
  }
  Clustering<S> exact;
  Refit<S> sums;
  {
    Assign<S> pass = assignment_to(points_at(std::move(centers)), 2);
    round_as_returned(pass.flats, x_.frame());
    pass.computes_moments = true;
    pass.route = &route_;
    keep_results_in(pass, state_.rows);
    if (labeller_) labeller_(pass.flats, state_.rows);
    pass.keeps_labels = bool(labeller_);
    x_.run(pass);
    sums = Refit<S>(pass, x_.sparse());
    exact = {std::move(pass.flats), pass.cost, std::move(pass.sizes)};
  }
  clusters.centers = copy_of(view(exact.flats.centers));
  const double gain = clusters.update_weights(sums);
  clusters.move(sums, [](Index) { return 1; });
  state_.cost = std::max(exact.cost - gain, 0.0);
  return {std::move(exact), gain};
}

template <class S>
void KMeansSteps<S>::step(const StepRule& rule) {
  if (width_ == 0) {
    const Clustering<S> exact = exact_step(take_centers()).first;
    if (rule.length > 1) over_relax(exact.flats.centers);
    return;
  }
  if (neighbours_.width() == 0) find_neighbours(state_.rows);
  x_.count_passes(1);
  if (x_.from_caller()) Scope::report({x_.passes(), x_.rows()});
  state_.cost = NeighbourStep<S>(state_.rows, state_.clusters, neighbours_, rule).run();
  work_since_neighbours_ += double(x_.rows()) * double(width_);
}

template <class S>
void KMeansSteps<S>::split(Index count, Index skipped) {
  const Index before = this->count();
  std::vector<Split> splits =
      find_splits(state_.rows, state_.rows.by_label(before), state_.clusters, count, next_random());
  if (splits.empty()) return;
  splits.erase(splits.begin(), splits.begin() + skipped % std::ssize(splits));
  splits.resize(std::min(std::ssize(splits), count - before));
  Indices children(splits.size());
  std::iota(children.begin(), children.end(), before);
  state_.clusters.resize(before + std::ssize(splits));
  make_splits<S>(splits, children, state_.rows, state_.clusters);
  neighbours_ = {};
}

template <class S>
void KMeansSteps<S>::find_neighbours(const LabelledRows<S>& rows) {
  FlatSet<S> points = points_at(take_centers());
  if (width_ == 0 && x_.sparse()) {
    // Centres are dense, so searching with one of a cluster's sparse rows is far cheaper than with
    // its centre. An empty cluster uses row 0.
    const Buckets members = rows.by_label(points.count());
    Gather<S> representatives;
    for (Index f = 0; f < points.count(); ++f)
      representatives.wanted.push_back(members[f].empty() ? 0 : members[f][members[f].size() / 2]);
    representatives.add(rows.batch);
    neighbours_ = Neighbours(points, representatives.rows().block(), kMergeCandidates / 2);
  } else {
    neighbours_ = Neighbours(points, block_of(points.centers), std::max(width_, kMergeCandidates));
  }
  state_.clusters.centers = std::move(points.centers);
  work_since_neighbours_ = 0;
}

template <class S>
auto KMeansSteps<S>::swap_on(LabelledRows<S>& rows, double loss_factor, double min_gain,
                             FunctionRef<> before_change) -> SwapResult {
  // Neighbour lists cost k² d, so they are rebuilt only after steps that cost more than that, and
  // for the swaps that decide whether the fit continues.
  if (min_gain > 0 || width_ == 0 || neighbours_.width() == 0 ||
      work_since_neighbours_ >= 2 * square(double(count())))
    find_neighbours(rows);
  Swaps<S> swaps(rows, state_.clusters, neighbours_, loss_factor, next_random());
  const bool made = swaps.size() > 0 && swaps.gain() >= min_gain;
  if (made) {
    before_change();
    swaps.make(neighbours_);
  }
  return {made, swaps.gain()};
}

template <class S>
auto KMeansSteps<S>::swap_centers(double loss_factor, double min_gain, FunctionRef<> before_change)
    -> SwapResult {
  if (x_.has_random_access()) return swap_on(state_.rows, loss_factor, min_gain, before_change);
  // Otherwise swaps are judged on a sample. The floor also admits rows that lie on their centres,
  // without which the sample would misplace the means.
  constexpr Index kRowsPerCluster = 16;
  const Index size = std::min(std::max(kRowsPerCluster * count(), kSmallSampleRows),
                              std::max(rows_within(x_, kSmallSampleBytes / 2), 2 * count()));
  FlatSet<S> points = points_at(copy_of(view(state_.clusters.centers)));
  const RowSample<S> drawn =
      draw_by_cost(points, size, cost() / state_.clusters.total_weight() / 4);
  if (drawn.size() == 0) return {};
  const WeightedRows<S> sample = weighted_rows(drawn, state_.clusters.spherical);
  const Matrix<S> matrix = sample.matrix();
  LabelledRows<S> rows{matrix.random_access_rows()};
  for (Index c = 0; c < drawn.size(); ++c) rows.probabilities.push_back(1 / drawn.multiplicity(c));
  Assign<S> pass = assignment_to(std::move(points), 2);
  keep_results_in(pass, rows);
  matrix.run(pass);
  return swap_on(rows, loss_factor, min_gain, before_change);
}

}  // namespace rowspan::detail
