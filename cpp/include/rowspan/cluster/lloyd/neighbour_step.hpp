// An approximate step of k-means, in which a cluster's rows are compared only with the m centres
// nearest to their own: n m d work in all.
//
// Under Hartigan's rule, a row moves from cluster a to b if that lowers the cost after both means
// are updated: nb / (nb + 1) ‖x - cb‖² < na / (na - 1) ‖x - ca‖² (Hartigan and Wong, "A K-Means
// Clustering Algorithm"). This escapes many of Lloyd's local minima when clusters are small, since
// each row then pulls its own centre towards itself.
#pragma once

#include "rowspan/cluster/lloyd/neighbours.hpp"
#include "rowspan/kernels/nearest/lane_search.hpp"

namespace rowspan::detail {

struct StepRule {
  bool hartigan = false;  // otherwise a row goes to the nearest centre
  double length = 1;      // c += length x (mean - c); above 1 is over-relaxation
};

template <class S>
class NeighbourStep {
 public:
  NeighbourStep(LabelledRows<S>& rows, Clusters<S>& clusters, const Neighbours& neighbours,
                const StepRule& rule)
      : rows_(rows),
        clusters_(clusters),
        neighbours_(neighbours),
        rule_(rule),
        members_(rows.by_label(clusters.count())),
        sums_(zeros<S>(clusters.count(), clusters.cols())),
        totals_(clusters.count()),
        weights_(clusters.count()),
        leaving_(clusters.count()) {
    for (Index f = 0; f < clusters.count(); ++f) {
      if (!rows.batch.weights) weights_[f] = double(members_[f].size());
      for (Index t = 0; rows.batch.weights && t < std::ssize(members_[f]); ++t)
        weights_[f] += rows.batch.weight(members_[f][t]);
    }
    for (Index f = 0; rule.hartigan && f < clusters.count(); ++f) {
      if (members_[f].size() == 1 && std::ssize(singletons_) < kMaxSingletons)
        singletons_.push_back(f);
    }
  }

  // Returns the cost of the new labels, measured to their means.
  double run() {
    const Index count = clusters_.count();
    for_clusters(std::ssize(rows_.labels), [&](Index f) { reassign(f); });
    Indices moved, targets;
    for (const Indices& rows : leaving_) moved.insert(moved.end(), rows.begin(), rows.end());
    for (const Index row : moved) targets.push_back(rows_.labels[row]);
    const Buckets arrivals(targets, count);
    for_clusters(std::ssize(moved), [&](Index f) {
      Indices arrived;
      for (const Index t : arrivals[f]) arrived.push_back(moved[t]);
      receive(f, arrived);
    });
    Dense<double> weights(count, 1);
    double cost = 0;
    for (Index f = 0; f < count; ++f) {
      weights(f, 0) = totals_[f].weight;
      cost += totals_[f].cost;
    }
    Refit<S> refit(std::move(sums_), std::move(weights));
    cost -= clusters_.update_weights(refit);
    // A small cluster is over-relaxed less, and one of two rows not at all, since Hartigan's rule
    // there needs the exact mean. More so in many dimensions, where all distances are alike.
    const double damping = clusters_.cols() > kPanel ? 2 : 1;
    clusters_.move(refit, [&](Index f) {
      const auto rows = double(totals_[f].count);
      return rows > 2 ? 1 + (rule_.length - 1) * (1 - damping / rows) : 1;
    });
    return std::max(cost, 0.0);
  }

 private:
  static constexpr Index kChunk = LaneSearch<S>::kMaxRows;

  static constexpr Index kMaxSingletons = 256;  // so that they never cost more than a few lists

  struct ClusterTotals {
    double weight = 0, cost = 0;
    Index count = 0;
  };

  void for_clusters(Index rows, FunctionRef<Index> work) const {
    const Index values_per_cluster = rows * (clusters_.cols() + 2 * kPanel) / clusters_.count();
    parallel_ranges(clusters_.count(), kTaskValues / 2 / (values_per_cluster + 1),
                    [&](Index begin, Index end) {
                      for (Index f = begin; f < end; ++f) work(f);
                    });
  }

  // Under Hartigan's rule, the factors on the squared distance of a row of weight w that joins
  // cluster f, and of one that leaves it. A row that is most of its cluster has no pull to undo.
  double joining_factor(Index f, double w) const {
    return rule_.hartigan ? std::max(inertia(f), w) / (std::max(inertia(f), w) + w) : 1;
  }
  double leaving_factor(Index f, double w) const {
    return rule_.hartigan && inertia(f) > 1.5 * w ? inertia(f) / (inertia(f) - w) : 1;
  }

  // The cluster's weight. It counts for less on the sphere, where normalising the mean magnifies
  // each row's effect on the centre.
  double inertia(Index f) const {
    const double length = clusters_.mean_length(f);
    return weights_[f] * 2 * length / (1 + length);
  }

  // Whether the cost falls when a row of weight w moves between two clusters, from whose centres
  // it has the squared distances `here` and `there`.
  bool move_gains(double w, Index from, double here, Index to, double there) const {
    if (!rule_.hartigan || !clusters_.spherical)
      return joining_factor(to, w) * there < leaving_factor(from, w) * here;
    // On the sphere, the factors hold only for a row at the cluster's usual distance, and would
    // send others to and fro. A cluster costs 2 (weight - mass), where the mass is ‖Σ w x‖.
    // `change` is how much a row adds to that, over 2 w. Its share of the mass is negative if it
    // leaves.
    const auto change = [](double share, double squared) {
      return squared / (1 + share + std::sqrt(std::max(square(1 + share) - share * squared, 0.0)));
    };
    const auto mass = [&](Index f) { return weights_[f] * clusters_.mean_length(f); };
    return change(w / std::max(mass(to), w), there) < change(-w / mass(from), here);
  }

  // Calls choose(rows, their values, squared) on chunks of `members`. Each row to which that gives
  // a squared distance, rather than -1, is added to cluster f.
  void accumulate(Index f, std::span<const Index> members,
                  FunctionRef<std::span<const Index>, std::span<const S* const>, S*> choose);

  // Accumulates the rows that stay in cluster f, and relabels the rest.
  void reassign(Index f);

  // Accumulates the rows that move to cluster f.
  void receive(Index f, std::span<const Index> members) {
    accumulate(f, members, [&](auto chunk, auto values, S* squared) {
      for (Index i = 0; i < std::ssize(chunk); ++i)
        squared[i] = squared_distance(values[i], clusters_.center(f), clusters_.cols());
    });
  }

  LabelledRows<S>& rows_;
  Clusters<S>& clusters_;
  const Neighbours& neighbours_;
  StepRule rule_;
  Buckets members_;
  Dense<S> sums_;  // for each cluster, Σ w (x - centre)
  std::vector<ClusterTotals> totals_;
  std::vector<double> weights_;   // of the clusters, before the step
  Indices singletons_;            // clusters of one row
  std::vector<Indices> leaving_;  // the rows that leave each cluster
};

template <class S>
void NeighbourStep<S>::accumulate(
    Index f, std::span<const Index> members,
    FunctionRef<std::span<const Index>, std::span<const S* const>, S*> choose) {
  if (members.empty()) return;
  thread_local PerThread<Scratch<S>> scratch;
  const Index cols = clusters_.cols(), padded = round_up(cols, kPanel);
  S* sum = scratch->get(padded + kChunk * cols);
  std::fill_n(sum, padded, S(0));
  const S* center = clusters_.center(f);
  ClusterTotals totals = totals_[f];
  for (Index first = 0; first < std::ssize(members); first += kChunk) {
    if (first > 0) Scope::poll();
    const auto chunk = members.subspan(first, std::min(kChunk, std::ssize(members) - first));
    const S* values[kChunk];
    S squared[kChunk];
    for (Index t = first + kChunk; t < std::min(first + 2 * kChunk, std::ssize(members)); ++t)
      rows_.batch.raw.prefetch(members[t]);
    rows_.batch.locate(chunk, values, sum + padded);
    choose(chunk, {values, chunk.size()}, squared);
    for (Index i = 0; i < std::ssize(chunk); ++i) {
      if (squared[i] < 0) continue;
      const double w = rows_.batch.weight(chunk[i]);
      add_difference(sum, S(w), values[i], center, cols);
      totals = {totals.weight + w, totals.cost + w * squared[i], totals.count + 1};
      rows_.squared[chunk[i]] = squared[i];
    }
  }
  add_scaled(row_of(sums_, f), 1, sum, cols);
  totals_[f] = totals;
}

template <class S>
void NeighbourStep<S>::reassign(Index f) {
  if (members_[f].empty()) return;
  // The cluster's own centre comes first, so that a row stays on a tie.
  Indices others(neighbours_.of(f), neighbours_.of(f) + neighbours_.width());
  // In many dimensions, stray rows gather in a few large clusters, whose means are near none of
  // them. The cluster of one row that such a row should join is then in no list.
  if (std::ssize(members_[f]) * clusters_.count() > 2 * std::ssize(rows_.labels))
    others.insert(others.end(), singletons_.begin(), singletons_.end());
  const Index count = std::ssize(others) + 1;
  // The search takes each row to have the cluster's mean weight.
  const double typical = weights_[f] / double(members_[f].size());
  std::vector<const S*> centers(count, clusters_.center(f));
  std::vector<S> factors(count, S(leaving_factor(f, typical)));
  for (Index t = 1; t < count; ++t) {
    if (others[t - 1] == f) continue;
    centers[t] = clusters_.center(others[t - 1]);
    factors[t] = S(joining_factor(others[t - 1], typical));
  }
  const S inverse_factor = 1 / factors[0];
  const LaneSearch<S> search(centers, clusters_.cols(), factors.data());
  accumulate(f, members_[f], [&](auto chunk, auto values, S* squared) {
    Index choices[kChunk];
    search.find(values, choices, squared);
    for (Index i = 0; i < std::ssize(chunk); ++i) {
      if (choices[i] == 0) {
        squared[i] *= inverse_factor;
        continue;
      }
      const Index target = others[choices[i] - 1];
      if (const double w = rows_.batch.weight(chunk[i]); w != typical || clusters_.spherical) {
        const double there = squared[i] / factors[choices[i]];
        squared[i] = squared_distance(values[i], centers[0], clusters_.cols());
        if (!move_gains(w, f, squared[i], target, there)) continue;
      }
      squared[i] = -1;
      rows_.labels[chunk[i]] = target;
      leaving_[f].push_back(chunk[i]);
    }
  });
}

}  // namespace rowspan::detail
