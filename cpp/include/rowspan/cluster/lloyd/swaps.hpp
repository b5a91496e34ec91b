// A swap removes one centre and adds one elsewhere: it pairs a cheap merge with a good split. A
// merge raises the cost by Ward's criterion ("Hierarchical Grouping to Optimize an Objective
// Function"). Removing an empty cluster costs nothing.
#pragma once

#include "rowspan/cluster/lloyd/neighbours.hpp"
#include "rowspan/cluster/lloyd/splits.hpp"
#include "rowspan/core/subsets.hpp"

namespace rowspan::detail {

// How many of a cluster's nearest neighbours it may be merged into.
inline constexpr Index kMergeCandidates = 8;

struct Merge {
  double loss = kInfinity;
  Index from = 0, into = 0;  // equal if the cluster is empty
};

// Each cluster's cheapest merge, the cheapest first. Only the first `count` clusters take part.
template <class S>
std::vector<Merge> find_merges(const Clusters<S>& clusters, const Neighbours& neighbours,
                               Index count) {
  const std::vector<double>& masses = clusters.masses;
  std::vector<Merge> merges(count);
  parallel_ranges(
      count, kTaskValues / kMergeCandidates / clusters.cols(), [&](Index begin, Index end) {
        for (Index f = begin; f < end; ++f) {
          Merge& best = merges[f] = {clusters.weights[f] > 0 ? kInfinity : 0, f, f};
          for (Index t = 0; t < std::min(kMergeCandidates, neighbours.width()) && best.loss > 0;
               ++t) {
            const Index other = neighbours.of(f)[t];
            if (other == f || other >= count || !(masses[other] > 0)) continue;
            const double loss =
                masses[f] * masses[other] / (masses[f] + masses[other]) *
                squared_distance(clusters.center(f), clusters.center(other), clusters.cols());
            if (loss < best.loss) best = {loss, f, other};
          }
        }
      });
  std::erase_if(merges, [](const Merge& merge) { return merge.loss == kInfinity; });
  sort_descending(
      merges, [](const Merge& merge) { return std::pair(-merge.loss, merge.from == merge.into); });
  return merges;
}

template <class S>
void make_merge(const Merge& merge, const Buckets& members, LabelledRows<S>& rows,
                Clusters<S>& clusters) {
  const auto [loss, from, into] = merge;
  if (from == into) return;
  const S fraction = S(clusters.masses[from] / (clusters.masses[from] + clusters.masses[into]));
  clusters.centers.row(into) +=
      fraction * (clusters.centers.row(from) - clusters.centers.row(into));
  clusters.masses[into] += clusters.masses[from];
  clusters.weights[into] += clusters.weights[from];
  clusters.normalise(into);
  for (const Index row : members[from]) rows.labels[row] = into;
}

// Removes up to `count` clusters by the cheapest merges among the first `among`.
template <class S>
void drop_cheapest(Index count, Index among, const Neighbours& neighbours, LabelledRows<S>& rows,
                   Clusters<S>& clusters) {
  const Buckets members = rows.by_label(clusters.count());
  std::vector<bool> touched(clusters.count()), dropped(clusters.count());
  // A pair may be listed twice. Dearer merges wait for a round in which the cheap ones are free.
  std::vector<Merge> merges = find_merges(clusters, neighbours, among);
  merges.resize(std::min(std::ssize(merges), 2 * count));
  for (Merge& merge : merges) {
    // The heavier cluster stays, since it moves less and so its other losses still hold. Otherwise
    // two heavy clusters could merge through a light one between them.
    if (clusters.masses[merge.from] > clusters.masses[merge.into])
      std::swap(merge.from, merge.into);
    if (count == 0 || touched[merge.from] || dropped[merge.into]) continue;
    touched[merge.from] = touched[merge.into] = dropped[merge.from] = true;
    make_merge(merge, members, rows, clusters);
    --count;
  }
  Indices new_labels(clusters.count());
  Index kept = 0;
  for (Index f = 0; f < clusters.count(); ++f) {
    if (dropped[f]) continue;
    clusters.centers.row(kept) = clusters.centers.row(f);
    clusters.weights[kept] = clusters.weights[f];
    clusters.masses[kept] = clusters.masses[f];
    new_labels[f] = kept++;
  }
  clusters.resize(kept);
  for (Index& label : rows.labels) label = new_labels[label];
}

template <class S>
class Swaps {
 public:
  // Chooses the swaps with gain > loss_factor x loss, and those that refill empty clusters.
  Swaps(LabelledRows<S>& rows, Clusters<S>& clusters, const Neighbours& neighbours,
        double loss_factor, Random random);

  // The predicted fall in cost: the sum of max(gain - loss, 0).
  double gain() const { return gain_; }
  Index size() const { return std::ssize(merges_); }

  void make(Neighbours& neighbours) {
    Indices freed;
    for (const Merge& merge : merges_) {
      make_merge(merge, members_, rows_, clusters_);
      freed.push_back(merge.from);
    }
    make_splits<S>(splits_, freed, rows_, clusters_);
    for (Index t = 0; t < size(); ++t) neighbours.inherit(splits_[t].cluster, freed[t]);
  }

 private:
  // Absorbing a cluster of at most this relative mass is a minor merge: the estimates for the
  // larger cluster remain valid, so it may take part in other swaps.
  static constexpr double kMinorFraction = 0.1;

  LabelledRows<S>& rows_;
  Clusters<S>& clusters_;
  Buckets members_;
  std::vector<Merge> merges_;
  std::vector<Split> splits_;
  double gain_ = 0;
};

template <class S>
Swaps<S>::Swaps(LabelledRows<S>& rows, Clusters<S>& clusters, const Neighbours& neighbours,
                double loss_factor, Random random)
    : rows_(rows), clusters_(clusters), members_(rows.by_label(clusters.count())) {
  // What the swaps so far do to each cluster. A later value allows fewer further swaps.
  enum Use : std::uint8_t { kUnused, kAbsorbsMinor, kSplit, kAbsorbsMajor, kDropped };
  std::vector<Use> uses(clusters.count());
  const auto minor = [&](const Merge& merge) {
    return clusters.masses[merge.from] <= kMinorFraction * clusters.masses[merge.into];
  };
  const std::vector<Merge> merges = find_merges(clusters, neighbours, clusters.count());
  auto next = merges.begin();
  for (Split& split : find_splits(rows, members_, clusters, clusters.count(), random)) {
    if (uses[split.cluster] >= kAbsorbsMajor) continue;
    const auto blocked = [&](const Merge& merge) {
      return uses[merge.from] != kUnused || uses[merge.into] >= (minor(merge) ? kDropped : kSplit);
    };
    const auto usable = [&](const Merge& merge) {
      return !blocked(merge) && merge.from != split.cluster &&
             (merge.into != split.cluster || minor(merge));
    };
    const auto worthwhile = [&](const Merge& merge) {
      return merge.from == merge.into || split.gain > loss_factor * merge.loss;
    };
    next = std::find_if_not(next, merges.end(), blocked);
    if (next == merges.end() || !worthwhile(*next)) return;
    const auto merge = std::find_if(next, merges.end(), usable);
    if (merge == merges.end() || !worthwhile(*merge)) continue;
    uses[merge->into] = std::max(uses[merge->into], minor(*merge) ? kAbsorbsMinor : kAbsorbsMajor);
    uses[merge->from] = kDropped;
    uses[split.cluster] = kSplit;
    gain_ += std::max(split.gain - merge->loss, 0.0);
    merges_.push_back(*merge);
    splits_.push_back(std::move(split));
  }
}

}  // namespace rowspan::detail
