// A step of k-means in which a cluster's rows meet only the centres nearest to theirs: one small
// product for each cluster, and n m d work in all. Everything is measured from the cluster's own
// centre, so nothing cancels.
//
// A row moves if that lowers the cost once both means have followed it (Hartigan and Wong, "A
// K-Means Clustering Algorithm"). With few rows to a cluster that goes well past Lloyd's minima,
// where each row holds its own centre close.
#pragma once

#include "rowspan/cluster/neighbours.hpp"

namespace rowspan::detail {

struct StepRule {
  Index width = 0;       // the neighbours that a cluster's rows meet
  double foresight = 0;  // 1 for Hartigan's test, 0 for Lloyd's
  double length = 1;     // of each centre's move, as a share of the way to its mean
};

struct StepOutcome {
  double cost = 0;        // of the new labels, at their means
  double outer_gain = 0;  // what moves to the farther half of the neighbours saved
};

template <class S>
class NeighbourStep {
 public:
  NeighbourStep(const Batch<S>& rows, Partition<S>& partition, const Neighbours& neighbours,
                const StepRule& rule)
      : rows_(rows),
        p_(partition),
        neighbours_(neighbours),
        rule_(rule),
        stride_(round_up(partition.cols(), kPanel)),
        pulls_(zeros<S>(partition.count, partition.cols())),
        tallies_(partition.count),
        arrivals_(partition.labels.size(), -1) {
    rule_.width = std::min(rule.width, neighbours.width());
  }

  StepOutcome run() {
    const Buckets before(p_.labels, p_.count);
    for_clusters([&](Index f) { visit(f, before[f]); });
    const Buckets arrived(arrivals_, p_.count);
    for_clusters([&](Index f) {
      receive(f, arrived[f]);
      move_center(f);
    });
    StepOutcome outcome;
    for (const Tally& tally : tallies_) {
      outcome.cost += tally.cost;
      outcome.outer_gain += tally.outer_gain;
    }
    return outcome;
  }

 private:
  static constexpr Index kRun = 64;  // rows that go through the product at once

  struct Tally {
    double weight = 0, count = 0, cost = 0, outer_gain = 0;
  };

  void for_clusters(FunctionRef<Index> work) const {
    constexpr Index kValuesForATask = 1 << 16;
    const Index each = std::ssize(p_.labels) * (p_.cols() + 32) / p_.count;
    parallel_ranges(p_.count, kValuesForATask / (each + 1), [&](Index begin, Index end) {
      for (Index f = begin; f < end; ++f) work(f);
    });
  }

  void admit(Index f, Index row, const S* offset, S squared) {
    const double w = rows_.weight(row);
    add_scaled(row_of(pulls_, f), S(w), offset, p_.cols());
    tallies_[f].weight += w;
    tallies_[f].count += 1;
    tallies_[f].cost += w * squared;
    p_.squared[row] = squared;
    p_.labels[row] = Label(f);
  }

  void visit(Index f, std::span<const Index> members);

  void receive(Index f, std::span<const Index> members) {
    thread_local Scratch<S> scratch;
    S* offsets = scratch.get(kRun * stride_);
    for (Index first = 0; first < std::ssize(members); first += kRun) {
      const auto run = members.subspan(first, std::min(kRun, std::ssize(members) - first));
      read_offsets(rows_, run, p_.center(f), offsets, stride_);
      for (Index i = 0; i < std::ssize(run); ++i)
        admit(f, run[i], offsets + i * stride_, squared_norm(offsets + i * stride_, p_.cols()));
    }
  }

  void move_center(Index f) {
    Tally& tally = tallies_[f];
    p_.masses[f] = tally.weight;
    p_.members[f] = tally.count;
    if (tally.weight == 0) return;
    S* way = row_of(pulls_, f);
    copy_scaled(way, S(1 / tally.weight), way, p_.cols());
    if (p_.spherical) {
      add_scaled(way, 1, p_.center(f), p_.cols());
      const double length = std::sqrt(double(squared_norm(way, p_.cols())));
      if (length == 0) return;
      p_.masses[f] *= length;
      p_.members[f] = std::max(tally.count * 2 * length / (1 + length), 1.0);
      copy_scaled(way, S(1 / length), way, p_.cols());
      add_scaled(way, -1, p_.center(f), p_.cols());
    }
    tally.cost = std::max(tally.cost - p_.masses[f] * squared_norm(way, p_.cols()), 0.0);
    add_scaled(p_.center(f), S(tally.count > 2 ? rule_.length : 1), way, p_.cols());
    p_.settle(f);
  }

  const Batch<S>& rows_;
  Partition<S>& p_;
  const Neighbours& neighbours_;
  StepRule rule_;
  Index stride_;
  Dense<S> pulls_;  // each cluster's weighted sum of rows less centre
  std::vector<Tally> tallies_;
  std::vector<Label> arrivals_;  // the new label of each row that moves
};

template <class S>
void NeighbourStep<S>::visit(Index f, std::span<const Index> members) {
  if (members.empty()) return;
  const Index width = rule_.width, cols = p_.cols();
  thread_local Scratch<S> scratch;
  S* gaps = scratch.get((width + kRun) * stride_ + (width + 4) * kRun + 2 * width);
  S *offsets = gaps + width * stride_, *products = offsets + kRun * stride_;
  S *own = products + width * kRun, *least = own + kRun, *where = least + kRun;
  S *gap_norms = where + kRun, *joining = gap_norms + width;
  const Label* others = neighbours_.of(f);
  for (Index t = 0; t < width; ++t) {
    subtract(gaps + t * stride_, p_.center(others[t]), p_.center(f), cols);
    gap_norms[t] = others[t] == f ? std::numeric_limits<S>::infinity()
                                  : squared_norm(gaps + t * stride_, cols);
    joining[t] = S(1 - rule_.foresight / (std::max(p_.members[others[t]], 1.0) + 1));
  }
  const S leaving = S(p_.members[f] > 1.5 ? 1 + rule_.foresight / (p_.members[f] - 1) : 1);

  for (Index first = 0; first < std::ssize(members); first += kRun) {
    const auto run = members.subspan(first, std::min(kRun, std::ssize(members) - first));
    const Index size = std::ssize(run), padded = round_up(size, kLanes<S>);
    if (first > 0) Scope::poll();
    read_offsets(rows_, run, p_.center(f), offsets, stride_);
    std::fill(offsets + size * stride_, offsets + padded * stride_, S(0));
    for (Index i = 0; i < padded; ++i) own[i] = squared_norm(offsets + i * stride_, cols);
    gemm(Strided<S>{gaps, width, cols, stride_, 1}, Strided<S>{offsets, cols, padded, 1, stride_},
         products, kRun);
    for (Index i = 0; i < padded; i += kLanes<S>) {
      const Pack<S> norms = load(own + i);
      Pack<S> best = norms * leaving, at = Pack<S>{} - 1;
      for (Index t = 0; t < width; ++t) {
        const Pack<S> cost =
            (norms + gap_norms[t] - 2 * load(products + t * kRun + i)) * joining[t];
        at = cost < best ? Pack<S>{} + S(t) : at;
        best = kLesser(cost, best);
      }
      store(least + i, best);
      store(where + i, at);
    }
    for (Index i = 0; i < size; ++i) {
      const auto t = Index(where[i]);
      if (t < 0) {
        admit(f, run[i], offsets + i * stride_, own[i]);
        continue;
      }
      arrivals_[run[i]] = others[t];
      if (2 * t >= width)
        tallies_[f].outer_gain += rows_.weight(run[i]) * (own[i] * leaving - least[i]);
    }
  }
}

}  // namespace rowspan::detail
