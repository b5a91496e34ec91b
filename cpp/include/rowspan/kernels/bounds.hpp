// Lets Lloyd's algorithm skip dense rows whose centre cannot have changed. Each row keeps a lower
// bound on its distance to each of 16 groups of centres; the groups are vector lanes, so the
// argmin gives the bounds almost free. After Ding and others, "Yinyang K-Means".
#pragma once

#include "rowspan/kernels/flat_table.hpp"

namespace rowspan::detail {

template <class S>
class Bounds {
 public:
  explicit Bounds(Index rows) : lower_(allocate<S>(rows, kPanel)), labels_(rows, -1) {}

  // Call before each pass.
  void move_to(const Dense<S>& centers) {
    std::fill_n(drift_, kPanel, S(0));
    for (Index f = 0; f < centers_.rows(); ++f) {
      const S moved =
          std::sqrt(squared_distance(row_of(centers, f), row_of(centers_, f), centers.cols()));
      drift_[f % kPanel] = std::max(drift_[f % kPanel], moved);
    }
    centers_ = centers;
  }

  // The nearest centre and its squared distance for each row of x, which starts at `first_row`.
  void nearest(const FlatTable<S>& table, const Block<S>& x, Index first_row, Index* labels,
               double* squared);

 private:
  // Loosens a row's bounds by the drift, and returns the least.
  S loosen(S* lower) const {
    Pack<S> least = Pack<S>{} + std::numeric_limits<S>::infinity();
    for (Index g = 0; g < kPanel; g += kLanes<S>) {
      const Pack<S> bound = load(lower + g) - load(drift_ + g);
      store(lower + g, bound);
      least = kLesser(least, bound);
    }
    return fold<S>(least, kLesser);
  }

  static void tighten(S* lower, const S* scores, Index size, S norm) {
    // A centre's squared norm is at most twice the row's plus twice the squared distance.
    constexpr S kShare = 96 * kEpsilon<S>;
    for (Index g = 0; g < kPanel; g += kLanes<S>) {
      Pack<S> least = load(scores + g);
      for (Index f = g + kPanel; f < size; f += kPanel) least = kLesser(least, load(scores + f));
      least = (least + norm) * (1 - kShare) - kShare * norm;
      store(lower + g, least > 0 ? least : Pack<S>{});
    }
    Eigen::Map<Eigen::Array<S, kPanel, 1>> all(lower);
    all = all.min(std::numeric_limits<S>::max()).sqrt();
  }

  Dense<S> lower_, centers_;
  std::vector<std::int32_t> labels_;
  S drift_[kPanel] = {};
};

template <class S>
void Bounds<S>::nearest(const FlatTable<S>& table, const Block<S>& x, Index first_row,
                        Index* labels, double* squared) {
  thread_local Scratch<S> rows_scratch, scores_scratch;
  thread_local Scratch<Index> open_scratch;
  Index* open = open_scratch.get(x.rows);
  Index count = 0;
  for (Index i = 0; i < x.rows; ++i) {
    open[count] = i;
    labels[i] = labels_[first_row + i];
    if (labels[i] < 0) {
      ++count;
      continue;
    }
    const S own = squared_distance(x.row(i), row_of(centers_, labels[i]), x.cols);
    const S others = loosen(row_of(lower_, first_row + i));
    squared[i] = own;
    count += !(own <= others * std::abs(others));
  }
  Block<S> unsettled = x;
  if (count < x.rows) {
    S* rows = rows_scratch.get(x.rows * x.cols);
    for (Index c = 0; c < count; ++c) copy_scaled(rows + c * x.cols, 1, x.row(open[c]), x.cols);
    unsettled = {.rows = count, .cols = x.cols, .values = rows, .stride = x.cols};
  }
  S* scores = scores_scratch.get(x.rows * table.stride());
  table.score(unsettled, scores);
  for (Index c = 0; c < count; ++c, scores += table.stride()) {
    const Index i = open[c];
    const S norm = squared_norm(unsettled.row(c), x.cols);
    std::tie(labels[i], squared[i]) = table.nearest(unsettled, c, scores, norm);
    labels_[first_row + i] = std::int32_t(labels[i]);
    scores[labels[i]] = std::numeric_limits<S>::infinity();
    tighten(row_of(lower_, first_row + i), scores, table.stride(), norm);
  }
}

}  // namespace rowspan::detail
