// The operations of a k-means fit on one matrix: assign, move, split, merge, swap and reseed. Lloyd
// (lloyd.hpp) decides their order.
// Memory: three copies of the centres, and about six numbers a row.
#pragma once

#include "rowspan/cluster/common/sample.hpp"
#include "rowspan/cluster/lloyd/capped_assignment.hpp"
#include "rowspan/cluster/lloyd/neighbour_step.hpp"
#include "rowspan/cluster/lloyd/swaps.hpp"
#include "rowspan/core/subsets.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan::detail {

// Neighbour steps, splits, merges and reseeding need fast random access to the rows, which the back
// end's whole() gives. Exact steps, and swaps after them, also work on a stream.
template <class S>
class KMeansSteps {
 public:
  struct State {
    Clusters<S> clusters;
    LabelledRows<S> rows{};
    double cost = kInfinity;
  };

  // A neighbour step searches `width` other centres for each row. With 0, every step is exact.
  KMeansSteps(const Matrix<S>& x, Dense<S> centers, Index width, Random random)
      : x_(x),
        random_(random),
        width_(width),
        random_access_(x.has_random_access()),
        state_{{std::move(centers), x.frame().preparation.spherical}} {
    if (random_access_) state_.rows.batch = x_.random_access_rows();
  }
  KMeansSteps(const KMeansSteps&) = delete;
  KMeansSteps& operator=(const KMeansSteps&) = delete;
  ~KMeansSteps() = default;

  State& state() { return state_; }
  Clusters<S>& clusters() { return state_.clusters; }
  Index count() const { return state_.clusters.count(); }
  double cost() const { return state_.cost; }

  void restore(const State& earlier) {
    state_ = earlier;
    neighbours_ = {};
  }

  // Assigns every row to its nearest centre. Returns how much move() would then reduce the cost.
  double assign();

  // Makes later calls of assign() put at most `max_size` rows in a cluster; only exact steps may
  // follow. Returns false, and changes nothing, if the labels already satisfy the cap.
  bool impose_cap(Index max_size) {
    Indices sizes(count());
    for (const Index label : state_.rows.labels) ++sizes[label];
    if (*std::max_element(sizes.begin(), sizes.end()) <= max_size) return false;
    capped_.emplace(max_size, x_.rows(), count());
    return true;
  }

  // c += length x (mean - c) for each centre c, with the means of the last assign().
  void move(double length = 1) {
    clusters().move(sums_, [&](Index) { return length; });
    sums_ = {};
  }

  // One assignment and one move: a neighbour step if width > 0, else an exact step. cost() is then
  // the cost of the new labels, measured to their means.
  void step(const StepRule& rule);

  // Applies the best splits, until there are at most `count` clusters. Ignores the `skipped` best.
  void split(Index count, Index skipped = 0);

  // Merges clusters until `count` remain. The first round considers only the first `among`.
  void merge_down_to(Index count, Index among) {
    for (Index before = 0; this->count() > count; among = this->count()) {
      if (std::exchange(before, this->count()) == before && among == before) return resize(count);
      find_neighbours();
      drop_cheapest(this->count() - count, among, neighbours_, state_.rows, clusters());
    }
    neighbours_ = {};
  }

  // Appends copies of the first centre, or removes the last centres. assign() must follow.
  void resize(Index count) {
    const Index before = this->count();
    clusters().resize(count);
    for (Index f = before; f < count; ++f) clusters().centers.row(f) = clusters().centers.row(0);
    state_.rows.labels.clear();
    neighbours_ = {};
  }

  struct SwapResult {
    bool made = false;
    double gain = 0;  // the predicted fall in cost, whether or not they were made
  };

  // Finds the swaps whose split gains more than `loss_factor` times what their merge loses, and
  // makes them if they are predicted to gain at least `min_gain`. With an infinite factor, only
  // empty clusters are moved.
  SwapResult swap_centers(double loss_factor, double min_gain = 0);

  // Whether the cost is no more than the rounding error of the centres.
  bool cost_is_only_rounding() const {
    const Clusters<S>& all = state_.clusters;
    double energy = 0;
    for (Index f = 0; f < std::ssize(all.weights); ++f)
      energy += all.weights[f] * squared_norm(all.center(f), all.cols());
    return cost() <= square(2 * kEpsilon<S>) * energy;
  }

  Indices empty_clusters() const {
    Indices empty;
    for (Index f = 0; f < count() && cost() > 0; ++f) {
      if (state_.clusters.weights[f] == 0) empty.push_back(f);
    }
    return empty;
  }

  bool can_reseed() const { return random_access_ && !capped_; }

  // After assign(): moves each empty centre onto the costliest row of a different cluster. No row
  // was assigned to those centres, so comparing each row with them alone keeps the labels exact.
  void reseed(const Indices& empty);

 private:
  // Without random access, swaps are evaluated on a sample of this size.
  static constexpr Index kSampleRowsPerCluster = 16, kMinSampleRows = 2048, kSampleBytes = 32 << 20;
  // The length of the neighbour lists of sparse rows, which serve only to find merges.
  static constexpr Index kSparseMergeCandidates = 3;

  // Computes the labels and distances in `rows`. Returns the centres, rounded as for the caller.
  static Dense<S> label(const Matrix<S>& x, Dense<S> centers, LabelledRows<S>& rows) {
    Assign<S> pass = assignment_to(points_at(std::move(centers)), 2);
    round_as_returned(pass.flats, x.frame());
    pass.labels = &rows.labels;
    pass.squared = &rows.squared;
    x.run(pass);
    return std::move(pass.flats.centers);
  }

  void find_neighbours(const LabelledRows<S>* rows = nullptr);
  SwapResult swap_on(LabelledRows<S>& rows, double loss_factor, double min_gain);
  Random next_random() { return random_.fork("step", rounds_++); }

  const Matrix<S>& x_;
  Random random_;
  Index width_, rounds_ = 0;
  bool random_access_;
  State state_;
  std::optional<CappedLabels> capped_;
  Refit<S> sums_;             // from the last assign()
  RowSample<S> swap_sample_;  // likewise; only without random access
  Neighbours neighbours_;
  double work_since_neighbours_ = 0;
  std::optional<SearchRoute<S>> route_;
  Index route_centers_ = 0;  // the number of centres when route_ was chosen
};

template <class S>
double KMeansSteps<S>::assign() {
  Clusters<S>& clusters = state_.clusters;
  if (clusters.spherical) make_unit_centers(clusters.centers);
  // Choose the search method again once the number of centres has grown by a third.
  if (3 * count() > 4 * route_centers_) {
    route_.reset();
    route_centers_ = count();
  }
  Assign<S> pass = assignment_to(points_at(std::move(clusters.centers)), 2);
  round_as_returned(pass.flats, x_.frame());
  pass.computes_moments = true;
  pass.labels = &state_.rows.labels;
  pass.route = &route_;
  if (capped_) {
    auto& capped = *capped_;
    state_.rows.squared = CappedAssignment<S>(x_, pass.flats, capped, next_random()).improve();
    state_.rows.labels = capped.labels;
    pass.keeps_labels = true;
  }
  if (random_access_ || pass.keeps_labels) pass.squared = &state_.rows.squared;
  if (!random_access_) {
    const Index size = std::max(kSampleRowsPerCluster * pass.flats.count(), kMinSampleRows);
    pass.sample = {std::min(size, std::max(rows_within(x_, kSampleBytes), 2 * pass.flats.count())),
                   next_random()};
    // Rows are drawn by cost. The floor also admits rows that lie on their centres, without which
    // the sample would misplace the means.
    const double weight = std::accumulate(clusters.weights.begin(), clusters.weights.end(), 0.0);
    if (weight > 0) pass.floors.setConstant(pass.flats.count(), cost() / weight / 4);
  }
  x_.run(pass);
  sums_ = Refit<S>(pass, x_.sparse());
  swap_sample_ = std::move(pass.sample);
  clusters.centers = std::move(pass.flats.centers);
  state_.cost = pass.cost;
  return clusters.update_weights(sums_);
}

template <class S>
void KMeansSteps<S>::reseed(const Indices& empty) {
  LabelledRows<S>& rows = state_.rows;
  const auto cost_of = [&](Index row) { return rows.batch.weight(row) * rows.squared[row]; };
  const Buckets members = rows.by_label(count());
  const auto cheaper = [&](Index a, Index b) { return cost_of(a) < cost_of(b); };
  Indices seeds;
  for (Index f = 0; f < count(); ++f) {
    const auto own = members[f];
    if (!own.empty()) seeds.push_back(*std::max_element(own.begin(), own.end(), cheaper));
  }
  sort_descending(seeds, cost_of);
  seeds.resize(std::min(seeds.size(), empty.size()));
  Dense<S> points(std::ssize(seeds), x_.cols());
  const Vector<S> origin = Vector<S>::Zero(x_.cols());
  read_offsets(rows.batch, seeds, origin.data(), points.data(), x_.cols());

  LabelledRows<S> nearest;
  const Dense<S> centers = label(x_, std::move(points), nearest);
  for (Index t = 0; t < centers.rows(); ++t) clusters().centers.row(empty[t]) = centers.row(t);
  const auto was_empty = [&](Index label) { return clusters().weights[label] == 0; };
  if (std::any_of(rows.labels.begin(), rows.labels.end(), was_empty)) {
    assign();  // zero-weight rows did belong to a centre that has moved
    return;
  }
  std::fill(clusters().weights.begin(), clusters().weights.end(), 0);
  state_.cost = 0;
  for (Index row = 0; row < std::ssize(rows.labels); ++row) {
    const bool zero_row = clusters().spherical && rows.batch.raw.is_zero_row(row);
    if (nearest.squared[row] < rows.squared[row] && !zero_row) {
      rows.labels[row] = empty[nearest.labels[row]];
      rows.squared[row] = nearest.squared[row];
    }
    if (rows.batch.weight(row) == 0) continue;
    clusters().weights[rows.labels[row]] += rows.batch.weight(row);
    state_.cost += cost_of(row);
  }
}

template <class S>
void KMeansSteps<S>::step(const StepRule& rule) {
  if (width_ == 0) {
    const double gain = assign();
    state_.cost = std::max(state_.cost - gain, 0.0);
    return move(rule.length);
  }
  if (neighbours_.width() == 0) find_neighbours();
  x_.count_passes(1);
  if (x_.from_caller()) Scope::report({x_.passes(), x_.rows()});
  state_.cost = NeighbourStep<S>(state_.rows, clusters(), neighbours_, rule).run();
  work_since_neighbours_ += double(x_.rows()) * double(width_);
}

template <class S>
void KMeansSteps<S>::split(Index count, Index skipped) {
  // A split that gains under this fraction of a good one is put off to a later round, where it
  // competes with further splits of the best clusters.
  constexpr double kMinGainFraction = 0.02;
  const Index before = this->count();
  std::vector<Split> splits =
      find_splits(state_.rows, state_.rows.by_label(before), clusters(), count, next_random());
  if (splits.empty()) return;
  splits.erase(splits.begin(), splits.begin() + skipped % std::ssize(splits));
  splits.resize(std::min(std::ssize(splits), count - before));
  const double good_gain = splits[splits.size() / 8].gain;
  std::erase_if(splits,
                [&](const Split& split) { return split.gain < kMinGainFraction * good_gain; });
  Indices children(splits.size());
  std::iota(children.begin(), children.end(), before);
  clusters().resize(before + std::ssize(splits));
  make_splits<S>(splits, children, state_.rows, clusters());
  neighbours_ = {};
}

template <class S>
void KMeansSteps<S>::find_neighbours(const LabelledRows<S>* rows) {
  FlatSet<S> points = points_at(std::move(clusters().centers));
  if (!rows) rows = &state_.rows;
  if (width_ == 0 && x_.sparse()) {
    // Centres are dense, so searching with one of a cluster's sparse rows is far cheaper than with
    // its centre. An empty cluster uses row 0.
    const Buckets members = rows->by_label(points.count());
    Gather<S> representatives;
    for (Index f = 0; f < points.count(); ++f)
      representatives.wanted.push_back(members[f].empty() ? 0 : members[f][members[f].size() / 2]);
    representatives.add(rows->batch);
    neighbours_ = Neighbours(points, representatives.rows().block(), kSparseMergeCandidates);
  } else {
    neighbours_ = Neighbours(points, block_of(points.centers), std::max(width_, kMergeCandidates));
  }
  clusters().centers = std::move(points.centers);
  work_since_neighbours_ = 0;
}

template <class S>
auto KMeansSteps<S>::swap_on(LabelledRows<S>& rows, double loss_factor, double min_gain)
    -> SwapResult {
  // Neighbour lists cost k² d, so they are rebuilt only after steps that cost more than that, and
  // for the swaps that decide whether the fit continues.
  const bool stale = min_gain > 0 || width_ == 0 || neighbours_.width() == 0 ||
                     work_since_neighbours_ >= 2 * square(double(count()));
  if (loss_factor < kInfinity && stale) find_neighbours(&rows);
  Swaps<S> swaps(rows, clusters(), neighbours_, loss_factor, capped_ ? capped_->cap : x_.rows(),
                 next_random());
  const bool made = swaps.size() > 0 && swaps.gain() >= min_gain;
  if (made) swaps.make(neighbours_);
  return {made, swaps.gain()};
}

template <class S>
auto KMeansSteps<S>::swap_centers(double loss_factor, double min_gain) -> SwapResult {
  if (random_access_) return swap_on(state_.rows, loss_factor, min_gain);
  if (swap_sample_.size() == 0) return {};
  const WeightedRows<S> sample = weighted_rows(swap_sample_, clusters().spherical);
  const Matrix<S> matrix = sample.matrix();
  LabelledRows<S> rows{matrix.random_access_rows()};
  for (Index c = 0; c < swap_sample_.size(); ++c)
    rows.probabilities.push_back(1 / swap_sample_.multiplicity(c));
  if (capped_) {
    for (const Draw& draw : swap_sample_.draws()) {
      rows.labels.push_back(state_.rows.labels[draw.row]);
      rows.squared.push_back(state_.rows.squared[draw.row]);
    }
  } else {
    clusters().centers = label(matrix, std::move(clusters().centers), rows);
  }
  return swap_on(rows, loss_factor, min_gain);
}

}  // namespace rowspan::detail
