// Finds where, in one cluster, a new centre would gain the most, and which rows it would take.
//
// The cluster is examined through the Gram matrix of a sample of its rows. It proposes its best
// bisection (Linde, Buzo and Gray, "An Algorithm for Vector Quantizer Design"), and then single
// rows as centres ("seeds"), chosen as in greedy k-means++. Their number is proportional to the
// cluster's cost, so a cluster that holds many groups can be split into all of them at once.
#pragma once

#include "rowspan/cluster/lloyd/partition.hpp"

namespace rowspan::detail {

// A part of a cluster that could become a new cluster.
struct Split {
  Index cluster = 0;
  double gain = 0;                               // the estimated fall in cost
  double fraction = 0;                           // of the cluster's weight
  std::vector<std::pair<Index, double>> rows{};  // sampled rows; their weights sum to `fraction`
};

template <class S>
class ClusterSplitter {
 public:
  ClusterSplitter(const LabelledRows<S>& rows, const Clusters<S>& clusters, Index f)
      : rows_(rows), clusters_(clusters), f_(f) {}

  // The bisection and up to `max_seeds` seeds. `cost` is the total cost of the members.
  std::vector<Split> find(std::span<const Index> members, double cost, Index max_seeds,
                          Random random) {
    draw(members, cost, max_seeds, random.uniform(f_));
    if (size_ < 2) return {};
    form_gram();
    bisect(random.uniform(f_, 1));
    pick_seeds(max_seeds);
    return splits();
  }

 private:
  static constexpr Index kRows = 64;  // enough for a bisection
  static constexpr Index kRowsPerSeed = 4, kMaxRows = 512;
  static constexpr int kRounds = 2;  // of power iteration, and then of 2-means

  void draw(std::span<const Index> members, double cost, Index seeds, double position);
  Index read_sparse(std::vector<S>& offsets, std::vector<S>& center) const;
  void form_gram();
  void bisect(double uniform);
  double best_threshold(const Vector<S>& projections);
  void pick_seeds(Index max_seeds);
  std::vector<Split> splits() const;

  const LabelledRows<S>& rows_;
  const Clusters<S>& clusters_;
  Index f_, size_ = 0;
  Indices drawn_;
  std::vector<double> weights_;        // of the drawn rows; they sum to 1
  std::vector<double> probabilities_;  // their inclusion probabilities
  double total_weight_ = 0, min_gain_ = 0;
  // Of the drawn rows, centred. A row represents 1 / probability rows, but only one of them is
  // itself, so the diagonal is multiplied by the probability.
  Dense<S> gram_;
  Vector<S> norms_, costs_;  // squared distances to the mean, and to the mean of the row's part
  Indices parts_;            // 0 if a row stays, 1 if bisected off, 2 + t if taken by seed t
  std::vector<double> gains_{0, 0};  // for each part
};

// Systematic sampling, half by weight and half by cost, so that the costliest rows are all taken.
// `position` is the random start, in [0, 1).
template <class S>
void ClusterSplitter<S>::draw(std::span<const Index> members, double cost, Index seeds,
                              double position) {
  const Batch<S>& batch = rows_.batch;
  const auto wanted = double(std::clamp(kRowsPerSeed * seeds, kRows, kMaxRows));
  double weight = 0;
  for (const Index row : members) weight += batch.weight(row);
  const double per_weight = wanted / 2 / weight, per_cost = wanted / 2 / cost;
  for (const Index row : members) {
    const double w = batch.weight(row), rate = w * (per_weight + per_cost * rows_.squared[row]);
    const double step = double(members.size()) <= wanted ? 1 : std::min(rate, 1.0);
    position += step;
    if (position < 1) continue;
    position -= 1;
    drawn_.push_back(row);
    weights_.push_back(w / step);
    probabilities_.push_back(step * (rows_.probabilities.empty() ? 1 : rows_.probabilities[row]));
    total_weight_ += w / step;
  }
  for (double& w : weights_) w /= total_weight_;
  size_ = std::ssize(drawn_);
}

// Writes the drawn rows minus the centre densely, but only in the columns where one of them has an
// entry: elsewhere they are equal. Returns the number of those columns.
template <class S>
Index ClusterSplitter<S>::read_sparse(std::vector<S>& offsets, std::vector<S>& center) const {
  struct Entry {
    Index column, row;
    S value;
  };
  std::vector<Entry> entries;
  BlockReader<S> reader;
  for (Index i = 0; i < size_; ++i) {
    rows_.batch.read(drawn_[i], 1, reader).for_entries(0, [&](Index j, S value) {
      entries.push_back({j, i, value});
    });
  }
  thread_local PerThread<Indices> compact_column_storage;
  auto& compact_column = *compact_column_storage;
  compact_column.resize(std::max(std::ssize(compact_column), clusters_.cols()));
  for (const Entry& entry : entries) compact_column[entry.column] = -1;
  for (const Entry& entry : entries) {
    if (compact_column[entry.column] >= 0) continue;
    compact_column[entry.column] = std::ssize(center);
    center.push_back(clusters_.center(f_)[entry.column]);
  }
  const Index cols = std::ssize(center);
  offsets.resize(size_ * cols);
  for (Index i = 0; i < size_; ++i) copy_scaled(offsets.data() + i * cols, -1, center.data(), cols);
  for (const Entry& entry : entries)
    offsets[entry.row * cols + compact_column[entry.column]] += entry.value;
  return cols;
}

template <class S>
void ClusterSplitter<S>::form_gram() {
  thread_local PerThread<Scratch<S>> scratch;
  std::vector<S> sparse_offsets, sparse_center;
  const bool sparse = rows_.batch.raw.sparse();
  const Index cols = sparse ? read_sparse(sparse_offsets, sparse_center) : clusters_.cols();
  S* offsets = sparse ? sparse_offsets.data() : scratch->get(size_ * cols);
  const S* center = sparse ? sparse_center.data() : clusters_.center(f_);
  if (!sparse) {
    std::vector<const S*> located(size_);
    rows_.batch.locate(drawn_, located.data(), offsets);
    for (Index i = 0; i < size_; ++i) subtract(offsets + i * cols, located[i], center, cols);
  }

  Vector<S> mean = Vector<S>::Zero(cols), parallel_parts = Vector<S>::Zero(size_);
  for (Index i = 0; i < size_; ++i)
    add_scaled(mean.data(), S(weights_[i]), offsets + i * cols, cols);
  for (Index i = 0; i < size_; ++i) {
    S* row = offsets + i * cols;
    subtract(row, row, mean.data(), cols);
    if (clusters_.spherical) parallel_parts[i] = dot(row, center, cols);
  }
  // Identical rows differ from their mean by its rounding error, which must not count as a gain.
  min_gain_ = square(1e3 * kEpsilon<S>) * squared_norm(mean.data(), cols);

  gram_.setZero(size_, size_);
  if (size_ <= 2 * kPanel) {  // too few rows to repay packing them
    for (Index i = 0; i < size_; ++i) {
      for (Index j = 0; j <= i; ++j)
        gram_(i, j) = dot(offsets + i * cols, offsets + j * cols, cols);
    }
  } else {
    const Strided<S> columns{offsets, cols, size_, 1, cols};
    add_lower_product(columns, columns, gram_.data(), size_);
  }
  gram_.template triangularView<Eigen::StrictlyUpper>() = gram_.transpose();
  if (clusters_.spherical) {
    // On the sphere, differences parallel to the centre do not matter, so remove them, except for
    // rows that point away from the centre.
    const Eigen::ArrayX<S> negative_parts =
        (parallel_parts.array() + S(clusters_.mean_length(f_))).min(S(0));
    gram_ += negative_parts.matrix().lazyProduct(negative_parts.matrix().transpose()) -
             parallel_parts.lazyProduct(parallel_parts.transpose());
  }
  costs_ = norms_ = gram_.diagonal().cwiseMax(0);
  for (Index i = 0; i < size_; ++i) gram_(i, i) = S(probabilities_[i]) * norms_[i];
  parts_.assign(size_, 0);
}

// Finds the best threshold on the rows' `projections`, by the between-group sum of squares. Marks
// the lighter side as part 1, and returns its weight.
template <class S>
double ClusterSplitter<S>::best_threshold(const Vector<S>& projections) {
  std::vector<std::pair<S, Index>> order(size_);
  double mean = 0, weight_below = 0, sum = 0, best_gain = 0, side_weight = 0;
  for (Index i = 0; i < size_; ++i) {
    order[i] = {projections[i], i};
    mean += weights_[i] * projections[i];
  }
  std::sort(order.begin(), order.end());
  Index cut = 0;
  for (Index c = 0; c + 1 < size_; ++c) {
    weight_below += weights_[order[c].second];
    sum += weights_[order[c].second] * (order[c].first - mean);
    const double gain = weight_below < 1 ? sum / weight_below * sum / (1 - weight_below) : 0;
    if (gain > best_gain)
      std::tie(best_gain, cut, side_weight) = std::tuple(gain, c + 1, weight_below);
  }
  double lighter = 0;
  for (Index c = 0; c < size_; ++c) {
    parts_[order[c].second] = cut > 0 && (c < cut) == (side_weight <= 0.5);
    lighter += double(parts_[order[c].second]) * weights_[order[c].second];
  }
  return lighter;
}

// 2-means, started from a few steps of power iteration on a row that is drawn by its cost.
template <class S>
void ClusterSplitter<S>::bisect(double uniform) {
  const Vector<S> weights = Eigen::Map<Vector<double>>(weights_.data(), size_).cast<S>();
  const auto times_gram = [&](const Vector<S>& v) {
    Vector<S> product(size_);
    for (Index i = 0; i < size_; ++i) product[i] = dot(row_of(gram_, i), v.data(), size_);
    return product;
  };
  Index start = 0;
  for (double left = uniform * weights.dot(norms_); start + 1 < size_; ++start) {
    left -= weights[start] * norms_[start];
    if (left <= 0) break;
  }
  // The starting row's product with itself is large, and says nothing about the other rows.
  Vector<S> projections = gram_.row(start);
  if (size_ > 2) projections[start] = 0;
  for (int step = 0; step < kRounds; ++step) {
    const S largest = std::max(projections.cwiseAbs().maxCoeff(), std::numeric_limits<S>::min());
    projections = times_gram(weights.cwiseProduct(projections / largest));
  }
  double fraction = 0, squared = 0;  // the lighter side's weight, and its mean's squared norm
  for (int round = 0; round < kRounds; ++round) {
    fraction = best_threshold(projections);
    if (fraction == 0) return;
    Vector<S> side(size_);
    for (Index i = 0; i < size_; ++i) side[i] = S(double(parts_[i]) * weights_[i] / fraction);
    projections = times_gram(side);
    squared = side.dot(projections);
  }
  gains_[1] = squared * fraction / (1 - fraction);
  for (Index i = 0; i < size_; ++i) {
    const double factor = parts_[i] == 1 ? 1 : -fraction / (1 - fraction);
    costs_[i] = S(std::max(norms_[i] - factor * (2 * projections[i] - factor * squared), 0.0));
  }
}

// Greedily picks up to `max_seeds` rows as centres. Each takes the rows whose cost it lowers.
template <class S>
void ClusterSplitter<S>::pick_seeds(Index max_seeds) {
  const Vector<S> weights = Eigen::Map<Vector<double>>(weights_.data(), size_).cast<S>();
  Vector<S> savings(size_), gains(size_);
  const auto gain_of = [&](Index c) {
    savings = (costs_.array() - norms_.array() - norms_[c] + 2 * gram_.row(c).transpose().array())
                  .max(S(0));
    savings[c] = S(probabilities_[c]) * costs_[c];
    return savings.dot(weights);
  };
  for (Index c = 0; c < size_; ++c) gains[c] = gain_of(c);
  for (Index tried = 0; tried < size_ && std::ssize(gains_) - 2 < max_seeds; ++tried) {
    Index c = 0;
    const S first_gain = std::exchange(gains[(gains.maxCoeff(&c), c)], -1), gain = gain_of(c);
    if (!(first_gain > min_gain_)) return;
    // Skip a row whose gain has halved, as its group already has a seed, and one that would empty
    // its side of the bisection.
    const auto stays = [&](Index i) { return parts_[i] == parts_[c] && savings[i] == 0; };
    bool leaves_some = false;
    for (Index i = 0; i < size_ && !leaves_some; ++i) leaves_some = stays(i);
    if (2 * gain < first_gain || !leaves_some) continue;
    for (Index i = 0; i < size_; ++i) {
      if (savings[i] == 0) continue;
      parts_[i] = std::ssize(gains_);
      costs_[i] = 0;
    }
    gains_.push_back(gain);
  }
}

template <class S>
std::vector<Split> ClusterSplitter<S>::splits() const {
  std::vector<Split> found(gains_.size(), {f_});
  for (Index i = 0; i < size_; ++i) {
    if (parts_[i] == 0) continue;
    found[parts_[i]].fraction += weights_[i];
    found[parts_[i]].rows.emplace_back(drawn_[i], weights_[i]);
  }
  const double mean = clusters_.mean_length(f_);
  for (std::size_t part = 1; part < found.size(); ++part) {
    Split& split = found[part];
    if (split.fraction == 0 || !(gains_[part] > min_gain_)) continue;
    split.gain = total_weight_ * gains_[part];
    // On the sphere, a mean that moves by δ at right angles gains 2 (√(‖mean‖² + δ²) - ‖mean‖).
    if (clusters_.spherical)
      split.gain *= 2 / (mean + std::sqrt(square(mean) + gains_[part] / split.fraction));
  }
  std::erase_if(found, [](const Split& split) { return !(split.gain > 0); });
  return found;
}

}  // namespace rowspan::detail
