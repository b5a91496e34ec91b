// Weighted sampling of rows without replacement, in one mergeable pass. Each row gets an
// exponential arrival time whose rate is its score, and the sample is the rows that arrive first.
// The threshold τ is the earliest time that was rejected. See Efraimidis and Spirakis, "Weighted
// Random Sampling with a Reservoir".
#pragma once

#include <numeric>
#include <queue>

#include "rowspan/core/random.hpp"
#include "rowspan/core/subsets.hpp"
#include "rowspan/passes/samples/row_slots.hpp"

namespace rowspan::detail {

struct Draw {
  double time = 0, score = 0, weight = 1;
  Index row = 0;   // in the whole matrix
  Index slot = 0;  // where RowSlots stores the row
};

template <class S>
class RowSample {
 public:
  RowSample() = default;
  RowSample(Index capacity, Random random) : capacity_(capacity), random_(random) {}

  // The draws, earliest first: a sample without replacement, in the order it was drawn.
  const std::vector<Draw>& draws() const { return draws_; }
  Index size() const { return std::ssize(draws_); }
  Index capacity() const { return capacity_; }

  // True when every row with a positive score is in the sample.
  bool complete() const { return threshold_ == kInfinity; }

  bool sample_too_small() const { return size() < capacity_ && !complete(); }

  // 1 / τ. A row whose score is well below this is sampled with probability about score * τ, so if
  // sampled it represents a total score of about 1 / τ.
  double inverse_threshold() const { return 1 / threshold_; }

  // The inverse of a draw's inclusion probability, 1 - exp(-score * τ). Sums weighted by it are
  // unbiased (Horvitz-Thompson).
  double multiplicity(Index draw) const {
    return complete() ? 1 : -1 / std::expm1(-draws_[draw].score * threshold_);
  }

  // Keeps the earliest `count` draws, which is the sample that this capacity would have given.
  void truncate(Index count) {
    if (count >= size()) return;
    threshold_ = draws_[count].time;
    draws_.resize(count);
  }

  // Afterwards only rows() and weights() keep their meaning.
  void sort_by_row() {
    std::sort(draws_.begin(), draws_.end(),
              [](const Draw& a, const Draw& b) { return a.row < b.row; });
  }

  RowSet<S> rows() const { return slots_.collect(slots()); }

  // The same rows without a copy, if they are dense and stored in draw order.
  std::optional<Block<S>> rows_in_place() const {
    const Dense<S>& stored = slots_.dense();
    if (stored.size() == 0 || slots() != first_indices(size())) return {};
    return block_of(stored).slice(0, size());
  }

  // For sparse rows: the sample, rescaled so that its Gram matrix estimates that of the whole
  // weighted matrix. The shift is dropped, because it cannot be rescaled row by row.
  RowSet<S> rescaled_rows() const {
    std::vector<double> factors(size());
    for (Index c = 0; c < size(); ++c) factors[c] = std::sqrt(draws_[c].weight * multiplicity(c));
    RowSet<S> set = slots_.collect(slots(), factors);
    set.shift.resize(0);
    return set;
  }

  // Weights with which sums over rows() are unbiased for the whole matrix.
  Vector<double> weights() const {
    Vector<double> result(size());
    for (Index c = 0; c < size(); ++c) result[c] = draws_[c].weight * multiplicity(c);
    return result;
  }

  // Up to `max_count` independent draws with replacement, as positions in draws(). Each row is
  // treated as a Poisson process, and all arrivals before τ are returned in order. There are at
  // least min(size(), max_count) of them.
  Indices arrivals(Index max_count) const {
    using Arrival = std::pair<double, Index>;
    std::priority_queue<Arrival, std::vector<Arrival>, std::greater<>> queue;
    for (Index c = 0; c < size(); ++c) queue.emplace(draws_[c].time, c);
    RandomStream stream(random_.fork("arrivals"));
    Indices order;
    while (std::ssize(order) < max_count && !queue.empty() && queue.top().first < threshold_) {
      const auto [time, c] = queue.top();
      queue.pop();
      order.push_back(c);
      queue.emplace(time + stream.exponential() / draws_[c].score, c);
    }
    return order;
  }

  void add(const Batch<S>& batch, const std::vector<double>& scores);
  void merge(RowSample& later);

  // In place of add(): keeps the rows with the largest scores, as if each arrived at minus its
  // score. A negative score excludes a row. largest_left_out() is -∞ if no other was left out.
  void add_largest(const Batch<S>& batch, const std::vector<double>& scores);
  double largest_left_out() const { return -threshold_; }

  void request(Archive& archive) { archive(capacity_, random_); }
  void fields(Archive& archive) { archive(draws_, threshold_, slots_); }

 private:
  Indices slots() const {
    Indices result;
    for (const Draw& draw : draws_) result.push_back(draw.slot);
    return result;
  }

  // The capacity after this batch: see Frame::sample_fraction. The extra rows allow for sampling
  // variation.
  Index max_draws_with(const Batch<S>& batch) const {
    constexpr Index kExtraRows = 32;
    const double fraction = batch.frame->sample_fraction * double(batch.rows());
    return fraction > 0 && fraction < 1
               ? std::min(capacity_, size() + kExtraRows + Index(fraction * double(capacity_)))
               : capacity_;
  }

  void admit_and_copy(const Batch<S>& batch, std::vector<Draw> candidates, Index max_draws) {
    const auto [rows, slots] = admit(std::move(candidates), max_draws);
    slots_.reserve(batch, size());
    slots_.fill(batch, rows, slots);
  }

  // Merges `candidates` into the draws, and keeps the `max_draws` earliest. Returns two lists for
  // the candidates that were kept: their old slots, and their slots here.
  std::pair<Indices, Indices> admit(std::vector<Draw> candidates, Index max_draws);

  Index capacity_ = 0;
  Random random_;
  std::vector<Draw> draws_;
  double threshold_ = kInfinity;  // τ
  RowSlots<S> slots_;
};

template <class S>
std::pair<Indices, Indices> RowSample<S>::admit(std::vector<Draw> candidates, Index max_draws) {
  const auto earlier = [](const Draw& a, const Draw& b) {
    return std::pair(a.time, a.row) < std::pair(b.time, b.row);
  };
  // A negative slot marks a candidate that has no slot here yet.
  for (Draw& draw : candidates) draw.slot = -1 - draw.slot;
  draws_.insert(draws_.end(), candidates.begin(), candidates.end());
  std::erase_if(draws_, [&](const Draw& draw) { return draw.time > threshold_; });
  if (size() > max_draws) {
    std::nth_element(draws_.begin(), draws_.begin() + max_draws, draws_.end(), earlier);
    threshold_ = draws_[max_draws].time;
    draws_.resize(max_draws);
  }
  std::sort(draws_.begin(), draws_.end(), earlier);
  std::vector<bool> taken(std::max(size(), slots_.size()));
  for (const Draw& draw : draws_) {
    if (draw.slot >= 0) taken[draw.slot] = true;
  }
  std::pair<Indices, Indices> moves;
  Index free_slot = 0;
  for (Draw& draw : draws_) {
    if (draw.slot >= 0) continue;
    while (taken[free_slot]) ++free_slot;
    moves.first.push_back(-1 - draw.slot);
    moves.second.push_back(draw.slot = free_slot++);
  }
  return moves;
}

template <class S>
void RowSample<S>::add(const Batch<S>& batch, const std::vector<double>& scores) {
  if (capacity_ == 0) return;
  const Index max_draws = max_draws_with(batch);
  // About total * t rows arrive by time t, so rows later than `cutoff` are very unlikely to be
  // kept. Skipping them saves their logarithms. If too few arrive, the loop runs again up to τ.
  const double total = Eigen::Map<const Vector<double>>(scores.data(), std::ssize(scores)).sum();
  double cutoff = std::min(threshold_, (1.5 * double(max_draws) + 64) / total);
  constexpr Index kGrain = 8192, kAtOnce = 256;
  std::vector<Draw> candidates;
  for (bool last = false; !last; cutoff = threshold_) {
    std::vector<std::vector<Draw>> found(ceil_div(batch.rows(), kGrain));
    parallel_ranges(batch.rows(), kGrain, [&](Index begin, Index end) {
      double uniforms[kAtOnce];
      for (Index i = begin; i < end; ++i) {
        const Index place = (i - begin) % kAtOnce;
        if (place == 0) random_.uniforms(batch.first_row + i, uniforms, std::min(kAtOnce, end - i));
        const double u = uniforms[place];
        // Negated, as a score of 0 times an infinite cutoff is NaN.
        if (!(u <= scores[i] * cutoff)) continue;
        const double time = std::min(-std::log1p(-u) / scores[i], 1e300);
        if (time < cutoff) {
          found[begin / kGrain].push_back(
              {time, scores[i], batch.weight(i), batch.first_row + i, i});
        }
      }
    });
    candidates.clear();
    for (const auto& part : found) candidates.insert(candidates.end(), part.begin(), part.end());
    last = cutoff == threshold_ || std::ssize(candidates) > max_draws;
  }
  admit_and_copy(batch, std::move(candidates), max_draws);
}

template <class S>
void RowSample<S>::add_largest(const Batch<S>& batch, const std::vector<double>& scores) {
  if (capacity_ == 0) return;
  const Index max_draws = max_draws_with(batch);
  // Evenly spaced rows give a cutoff that about twice the capacity exceeds.
  constexpr Index kAboveCutoff = 64;
  const Index spacing = 2 * max_draws / kAboveCutoff + 1;
  std::vector<double> some;
  for (Index i = 0; i < batch.rows(); i += spacing) some.push_back(-scores[i]);
  if (std::ssize(some) > kAboveCutoff) {
    std::nth_element(some.begin(), some.begin() + kAboveCutoff, some.end());
    if (some[kAboveCutoff] <= 0) threshold_ = std::min(threshold_, some[kAboveCutoff]);
  }
  std::vector<Draw> candidates;
  for (Index i = 0; i < batch.rows(); ++i) {
    if (scores[i] >= 0 && -scores[i] <= threshold_)
      candidates.push_back({-scores[i], scores[i], batch.weight(i), batch.first_row + i, i});
  }
  admit_and_copy(batch, std::move(candidates), max_draws);
}

template <class S>
void RowSample<S>::merge(RowSample& later) {
  threshold_ = std::min(threshold_, later.threshold_);
  const auto [source_slots, target_slots] = admit(later.draws_, capacity_);
  slots_.reserve(
      later.slots_,
      target_slots.empty() ? 0 : *std::max_element(target_slots.begin(), target_slots.end()) + 1);
  for (Index c = 0; c < std::ssize(target_slots); ++c)
    slots_.move_in(target_slots[c], later.slots_, source_slots[c]);
}

}  // namespace rowspan::detail
