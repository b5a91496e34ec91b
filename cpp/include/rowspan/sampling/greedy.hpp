// Greedy choice within a pool of adaptively drawn rows: each step takes the row that removes the
// most error, as the pool estimates it. Memory: the Gram matrix of the pool's residuals.
#pragma once

#include "rowspan/sampling/selection.hpp"

namespace rowspan::detail {

// The Gram matrix of sparse rows, less their part in the span. Empty if that would cancel.
template <class S>
Dense<S> sparse_residual_gram(const RowSet<S>& rows, const Dense<S>& coordinates) {
  const Block<S> block = rows.block();
  for (Index i = 0; i < block.rows; ++i) {
    const double along = squared_norm(row_of(coordinates, i), coordinates.cols());
    if (along > (1 - kCancellation<S>)*block.squared_norm_of(i)) return {};
  }
  const RowSet<S> columns = transposed_csr(rows.raw());
  Dense<S> gram = zeros<S>(block.rows, block.rows);
  parallel_ranges(block.rows, 16, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      block.for_entries(
          i, [&](Index j, S value) { columns.block().add_stored(j, value, row_of(gram, i)); });
    }
  });
  multiply_into(gram, view(coordinates), view(transposed(coordinates)), Into::kSubtract);
  return gram;
}

template <class S>
Dense<S> residual_gram(const RowSet<S>& rows, const Dense<S>& basis) {
  const Dense<S> coordinates = multiply(rows.block(), basis);
  if (rows.sparse()) {
    if (Dense<S> gram = sparse_residual_gram(rows, coordinates); gram.size() > 0) return gram;
  }
  // A slab of columns at a time, so that sparse rows are never all dense at once.
  const Index count = rows.rows(), slab = 512;
  const RowSet<S> flipped = rows.sparse() ? transposed_csr(rows.raw()) : RowSet<S>();
  const Dense<S> along = transposed(coordinates);
  Dense<S> gram = zeros<S>(count, count);
  for (Index first = 0; first < rows.cols; first += slab) {
    const Index width = std::min(slab, rows.cols - first);
    Dense<S> part = rows.sparse() ? densified(flipped.block().slice(first, width))
                                  : copy_of(view(rows.dense).t().row_range(first, width));
    multiply_into(part, view(basis).row_range(first, width), view(along), Into::kSubtract);
    add_lower_into(gram, view(part).t(), view(part));
  }
  mirror_lower(gram);
  return gram;
}

template <class S>
class GreedyPool {
 public:
  GreedyPool(const RowSample<S>& pool, const Chosen<S>& chosen, double p)
      : pool_(pool),
        rows_(pool.rows()),
        gram_(residual_gram(rows_, chosen.span().as_columns())),
        weights_(pool.weights()),
        p_(p),
        gains_(pool.size()),
        pivot_(Vector<S>::Zero(pool.size())) {
    const S largest = std::max(gram_.diagonal().maxCoeff(), std::numeric_limits<S>::min());
    parallel_ranges(gram_.rows(), kRowsForATask, [&](Index begin, Index end) {
      gram_.middleRows(begin, end - begin) /= largest;
    });
    first_ = diagonal_ = gram_.diagonal();
    shares_ = (weights_ / weights_.maxCoeff()).template cast<S>();
  }

  // Adds the best row that rounding still lets the pool judge. False when there is none.
  bool choose(Chosen<S>& chosen) {
    parallel_ranges(pool_.size(), kRowsForATask, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        add_scaled(row_of(gram_, i), -pivot_[i], pivot_.data(), pool_.size());
        gains_[i] = diagonal_[i] > kCancellation<S> / 16 * first_[i] ? gain_of(i) : -1;
      }
    });
    for (Index best = 0; gains_.maxCoeff(&best) >= 0; gains_[best] = -1) {
      if (!chosen.add_if_new(rows_.block(), best, pool_.draws()[best].row)) continue;
      pivot_ = gram_.row(best) / std::sqrt(diagonal_[best]);
      diagonal_ -= pivot_.cwiseAbs2();
      return true;
    }
    return false;
  }

 private:
  static constexpr Index kRowsForATask = 64;

  // A row's own residual counts once, not for all the rows that it stands for.
  double gain_of(Index i) const {
    constexpr Index kSlowCandidates = 256;
    const S* products = row_of(gram_, i);
    const S own = diagonal_[i];
    const Index count = pool_.size();
    const double echo = shares_[i] * (1 - 1 / pool_.multiplicity(i)) * power_of_distance(own, p_);
    if (p_ == 2) {
      const S* shares = shares_.data();
      S sum = 0;
#pragma omp simd reduction(+ : sum)
      for (Index j = 0; j < count; ++j) sum += shares[j] * products[j] * products[j];
      return std::max(sum / own - echo, 0.0);
    }
    if (p_ != 1 && i >= kSlowCandidates) return 0;
    const Eigen::Map<const Eigen::Array<S, Eigen::Dynamic, 1>> row(products, count);
    const auto before = diagonal_.array().max(S(0));
    const auto after = (before - row.square() / own).max(S(0));
    const double sum =
        p_ == 1 ? (shares_.array() * (before.sqrt() - after.sqrt())).sum()
                : (shares_.array() * (before.pow(S(p_ / 2)) - after.pow(S(p_ / 2)))).sum();
    return std::max(sum - echo, 0.0);
  }

  const RowSample<S>& pool_;
  RowSet<S> rows_;
  Dense<S> gram_;
  Vector<double> weights_;
  double p_;
  Vector<double> gains_;
  Vector<S> pivot_, shares_, first_, diagonal_;
};

template <class S>
void choose_greedily(Chosen<S>& chosen, const RowSample<S>& pool, Index size, double p) {
  GreedyPool<S> greedy(pool, chosen, p);
  // A pool that is only a sample wears out: its choices come to fit the pool and not the matrix.
  if (!pool.complete())
    size = std::min(size, chosen.size() + std::max<Index>(pool.size() / 40, chosen.size() / 2 + 1));
  while (chosen.size() < size && greedy.choose(chosen)) {
  }
}

}  // namespace rowspan::detail
