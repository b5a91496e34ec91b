// Adds centres where splitting a cluster gains the most, and frees them where merging two
// neighbours loses the least. Each cluster is judged on its own rows, so the work does not grow
// with their number.
#pragma once

#include "rowspan/cluster/neighbours.hpp"
#include "rowspan/core/subsets.hpp"

namespace rowspan::detail {

template <class S>
class SplitMerge {
 public:
  // Finds each cluster's split.
  SplitMerge(const Batch<S>& rows, Partition<S>& partition, Random random)
      : rows_(rows),
        p_(partition),
        buckets_(partition.labels, partition.count),
        splits_(partition.count),
        ways_(allocate<S>(partition.count, partition.cols())) {
    parallel_ranges(p_.count, 4, [&](Index begin, Index end) {
      for (Index f = begin; f < end; ++f) find_split(f, random.uniform(f));
    });
    best_first_ = falling_order(p_.count, [&](Index f) { return splits_[f].gain; });
  }

  // Makes the best splits, up to `count` clusters. One that gains far less than the best waits
  // for a later round, in which the halves of the best compete with it.
  void grow(Index count) {
    constexpr double kLeastShare = 0.02;
    const double typical = splits_[best_first_[(count - p_.count) / 8]].gain;
    for (const Index f : best_first_) {
      if (p_.count == count || splits_[f].gain <= kLeastShare * typical) return;
      split(f, p_.count++);
    }
  }

  // Trades a merge for a split wherever the gain exceeds `price` times the loss.
  void trade(Neighbours& neighbours, double price);

 private:
  static constexpr Index kMostRows = 160;  // of a cluster, which are enough to find its split
  static constexpr int kRounds = 3;
  static constexpr Index kPartners = 8;  // the neighbours that a cluster may merge with

  // The new centre lies (1 - share) of the way ahead, and the old one steps back by `share` of it.
  struct Split {
    double gain = 0, share = 0;
  };
  struct Merge {
    double loss = kInfinity;
    Index from = 0, into = 0;
  };

  void find_split(Index f, double chance);
  Split cut_across(S* way, S* offsets, Index count, const double* weights, const S* center) const;

  void split(Index f, Index child) {
    const double share = splits_[f].share;
    p_.centers.row(child) = p_.centers.row(f) + S(1 - share) * ways_.row(f);
    p_.centers.row(f) -= S(share) * ways_.row(f);
    for (std::vector<double>* sizes : {&p_.masses, &p_.members}) {
      (*sizes)[child] = (*sizes)[f] * share;
      (*sizes)[f] *= 1 - share;
    }
    p_.settle(f);
    p_.settle(child);
  }

  Merge cheapest_merge(Index f, const Neighbours& neighbours) const {
    Merge best{p_.masses[f] > 0 ? kInfinity : 0, f, f};
    for (Index t = 0; t < std::min(kPartners, neighbours.width()) && best.loss > 0; ++t) {
      const Index other = neighbours.of(f)[t];
      if (other == f || p_.masses[other] == 0) continue;
      const double mass = p_.masses[f] * p_.masses[other] / (p_.masses[f] + p_.masses[other]);
      const double loss = mass * squared_distance(p_.center(f), p_.center(other), p_.cols());
      if (loss < best.loss) best = {loss, f, other};
    }
    return best;
  }

  void merge(const Merge& pair) {
    const auto [loss, from, into] = pair;
    if (from == into) return;
    const S share = S(p_.masses[from] / (p_.masses[from] + p_.masses[into]));
    p_.centers.row(into) += share * (p_.centers.row(from) - p_.centers.row(into));
    p_.masses[into] += p_.masses[from];
    p_.members[into] += p_.members[from];
    p_.settle(into);
    for (const Index row : buckets_[from]) p_.labels[row] = Label(into);
  }

  const Batch<S>& rows_;
  Partition<S>& p_;
  Buckets buckets_;
  std::vector<Split> splits_;
  Dense<S> ways_;  // from one half's mean to the other's
  Indices best_first_;
};

// The best cut of centred rows across `way`, which then joins the means of the two sides.
template <class S>
auto SplitMerge<S>::cut_across(S* way, S* offsets, Index count, const double* weights,
                               const S* center) const -> Split {
  const Index cols = p_.cols();
  std::pair<S, Label> along[kMostRows + 1];
  double total = 0, ahead = 0, sum = 0, most = 0, side = 0;
  for (Index i = 0; i < count; ++i) {
    along[i] = {-dot(offsets + i * cols, way, cols), Label(i)};
    total += weights[i];
  }
  std::sort(along, along + count);
  Index cut = 0;
  for (Index c = 0; c + 1 < count; ++c) {
    ahead += weights[along[c].second];
    sum += weights[along[c].second] * along[c].first;
    const double gain = sum / ahead * sum / (total - ahead);
    if (total > ahead && gain > most) std::tie(most, cut, side) = std::tuple(gain, c + 1, ahead);
  }
  if (cut == 0) return {};
  const double mass = side * (total - side) / total;
  std::fill_n(way, cols, S(0));
  for (Index c = 0; c < cut; ++c)
    add_scaled(way, S(weights[along[c].second] / mass), offsets + along[c].second * cols, cols);
  if (p_.spherical) add_scaled(way, -dot(way, center, cols), center, cols);
  return {mass * squared_norm(way, cols), side / total};
}

// Two-means from a row drawn by its cost; or the costliest row on its own, if that gains more.
template <class S>
void SplitMerge<S>::find_split(Index f, double chance) {
  const std::span<const Index> members = buckets_[f];
  const Index size = std::ssize(members), cols = p_.cols(), count = std::min(size, kMostRows);
  if (size < 2) return;
  const auto cost_of = [&](Index row) { return rows_.weight(row) * p_.squared[row]; };
  double cost = 0, weight = 0;
  Index costliest = members[0], drawn = members[0];
  for (const Index row : members) {
    cost += cost_of(row);
    weight += rows_.weight(row);
    if (cost_of(row) > cost_of(costliest)) costliest = row;
  }
  cost *= chance;
  for (const Index row : members) {
    if (cost <= 0) break;
    cost -= cost_of(drawn = row);
  }

  Index chosen[kMostRows];
  double weights[kMostRows], sampled = 0;
  for (Index i = 0; i < count; ++i)
    sampled += weights[i] = rows_.weight(chosen[i] = members[size * i / count]);
  thread_local Scratch<S> scratch;
  S* offsets = scratch.get((count + 1) * cols);
  S *spare = offsets + count * cols, *way = row_of(ways_, f);
  read_offsets<S>(rows_, {chosen, chosen + count}, p_.center(f), offsets, cols);
  std::fill_n(spare, cols, S(0));
  for (Index i = 0; i < count; ++i)
    add_scaled(spare, S(weights[i] / sampled), offsets + i * cols, cols);
  for (Index i = 0; i < count; ++i) add_scaled(offsets + i * cols, -1, spare, cols);

  // A row lies far ahead along its own direction, which says nothing of the others. So the first
  // way is a step of power iteration from it, without it.
  read_offsets<S>(rows_, {&drawn, 1}, p_.center(f), spare, cols);
  Preparation<S>::make_unit(spare, cols);
  std::fill_n(way, cols, S(0));
  for (Index i = 0; i < count; ++i) {
    if (chosen[i] != drawn)
      add_scaled(way, S(weights[i] / sampled) * dot(offsets + i * cols, spare, cols),
                 offsets + i * cols, cols);
  }
  Preparation<S>::make_unit(way, cols);
  Split& best = splits_[f];
  for (int round = 0; round < kRounds; ++round)
    best = cut_across(way, offsets, count, weights, p_.center(f));
  // On the sphere the halves' means are shorter than the centres that they stand for.
  const double stretch = p_.spherical && p_.masses[f] > 0 ? weight / p_.masses[f] : 1;
  best.gain *= stretch * weight / sampled;
  copy_scaled(way, S(stretch), way, cols);

  read_offsets<S>(rows_, {&costliest, 1}, p_.center(f), spare, cols);
  const double share = std::min(rows_.weight(costliest) / weight, 0.5);
  const double alone = rows_.weight(costliest) * squared_norm(spare, cols);
  // Rows that are all alike differ from their centre by its rounding, and have nothing to split.
  const double rounding = weight * square(4 * kEpsilon<S>) * squared_norm(p_.center(f), cols);
  if (alone > best.gain) {
    best = {alone, share};
    copy_scaled(way, S(1 / (1 - share)), spare, cols);
  }
  if (best.gain <= rounding) best = {};
}

template <class S>
void SplitMerge<S>::trade(Neighbours& neighbours, double price) {
  std::vector<Merge> merges(p_.count);
  parallel_ranges(p_.count, 64, [&](Index begin, Index end) {
    for (Index f = begin; f < end; ++f) merges[f] = cheapest_merge(f, neighbours);
  });
  std::vector<bool> touched(p_.count);
  auto next = best_first_.begin();
  for (const Index f : falling_order(p_.count, [&](Index f) { return -merges[f].loss; })) {
    const Merge& pair = merges[f];
    if (touched[pair.from] || touched[pair.into]) continue;
    touched[pair.from] = touched[pair.into] = true;
    while (next != best_first_.end() && touched[*next]) ++next;
    if (next == best_first_.end() || !(splits_[*next].gain > 0)) return;
    if (pair.loss > 0 && !(splits_[*next].gain > price * pair.loss)) return;
    touched[*next] = true;
    merge(pair);
    split(*next, pair.from);
    neighbours.inherit(*next, pair.from);
  }
}

}  // namespace rowspan::detail
