// Greedy selection from a pool of adaptively sampled rows: each step takes the row that reduces the
// error most, as estimated on the pool. The steps are those of a pivoted Cholesky factorisation.
// Memory: the Gram matrix of the pool's residuals.
#pragma once

#include "rowspan/sampling/selection.hpp"

namespace rowspan::detail {

// The Gram matrix of the residuals of sparse rows A with coordinates Y, as A Aᵀ - Y Yᵀ. Empty if
// that subtraction would lose too many digits.
template <class S>
Dense<S> sparse_residual_gram(const RowSet<S>& rows, const Dense<S>& coordinates) {
  const Block<S> block = rows.block();
  for (Index i = 0; i < block.rows; ++i) {
    const double in_span = squared_norm(row_of(coordinates, i), coordinates.cols());
    if (in_span > (1 - kCancellation<S>)*block.squared_norm_of(i)) return {};
  }
  const RowSet<S> columns = transposed_csr(rows.raw());
  Dense<S> gram = zeros<S>(block.rows, block.rows);
  parallel_ranges(block.rows, 16, [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      block.for_entries(
          i, [&](Index j, S value) { columns.block().add_stored(j, value, row_of(gram, i)); });
    }
  });
  if (block.shift) {
    Vector<S> along(block.rows);
    for (Index i = 0; i < block.rows; ++i)
      along[i] = block.dot_with(i, block.shift) - S(block.shift_norm / 2);
    for (Index i = 0; i < block.rows; ++i)
      gram.row(i).array() -= along.transpose().array() + along[i];
  }
  multiply_into(gram, view(coordinates), view(transposed(coordinates)), Into::kSubtract);
  return gram;
}

// E Eᵀ, where E is the rows minus their projection on the columns of `basis`.
template <class S>
Dense<S> residual_gram(const RowSet<S>& rows, const Dense<S>& basis) {
  const Dense<S> coordinates = multiply(rows.block(), basis);
  if (rows.sparse()) {
    if (Dense<S> gram = sparse_residual_gram(rows, coordinates); gram.size() > 0) return gram;
  }
  // A panel of columns at a time, so that sparse rows are never all dense at once.
  constexpr Index kPanelWidth = 512;
  const Index count = rows.rows();
  const RowSet<S> transpose = rows.sparse() ? transposed_csr(rows.raw()) : RowSet<S>();
  const Dense<S> coordinates_t = transposed(coordinates);
  Dense<S> gram = zeros<S>(count, count);
  for (Index first = 0; first < rows.cols; first += kPanelWidth) {
    const Index width = std::min(kPanelWidth, rows.cols - first);
    Dense<S> part = rows.sparse() ? densified(transpose.block().slice(first, width))
                                  : copy_of(view(rows.dense).t().row_range(first, width));
    if (rows.shift.size() > 0) part.colwise() -= rows.shift.segment(first, width);
    multiply_into(part, view(basis).row_range(first, width), view(coordinates_t), Into::kSubtract);
    add_lower_into(gram, view(part).t(), view(part));
  }
  mirror_lower(gram);
  return gram;
}

template <class S>
class GreedyPool {
 public:
  GreedyPool(const RowSample<S>& pool, const SelectedRows<S>& chosen, double p)
      : pool_(pool),
        rows_(pool.rows()),
        gram_(residual_gram(rows_, chosen.span().as_columns())),
        weights_(pool.weights()),
        p_(p),
        gains_(pool.size()),
        pivot_(Vector<S>::Zero(pool.size())) {
    const S largest = std::max(gram_.diagonal().maxCoeff(), std::numeric_limits<S>::min());
    parallel_ranges(gram_.rows(), kRowsPerTask, [&](Index begin, Index end) {
      gram_.middleRows(begin, end - begin) /= largest;
    });
    initial_diagonal_ = diagonal_ = gram_.diagonal();
    norms_.resize(pool.size());
    for (Index i = 0; i < norms_.size(); ++i)
      norms_[i] =
          std::max(S(rows_.block().squared_norm_of(i) / largest), std::numeric_limits<S>::min());
    scaled_weights_ = (weights_ / weights_.maxCoeff()).template cast<S>();
  }

  // Adds the row of the largest gain, among those whose residual is above rounding error. False
  // when there is none.
  bool choose(SelectedRows<S>& chosen) {
    // Threshold pivoting. A row that is nearly in the span may point a little better than the rest,
    // but on a smooth kernel such choices cost up to 30 times the error later. So a row is passed
    // over if its residual is small both beside the largest, and as a share of its own norm.
    constexpr S kOfLargest = 0.1, kOfTypicalShare = 0.25;
    const Vector<S> left = diagonal_.cwiseMax(0);
    const S typical_share = left.cwiseQuotient(norms_).dot(left) / left.sum();
    const Vector<S> least =
        (kOfTypicalShare * typical_share * norms_).cwiseMin(kOfLargest * left.maxCoeff());
    parallel_ranges(pool_.size(), kRowsPerTask, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) {
        // The previous step's rank-one downdate.
        add_scaled(row_of(gram_, i), -pivot_[i], pivot_.data(), pool_.size());
        const bool is_accurate = diagonal_[i] > kCancellation<S> / 16 * initial_diagonal_[i];
        gains_[i] = is_accurate && diagonal_[i] >= least[i] ? gain_of(i) : -1;
      }
    });
    for (Index best = 0; gains_.maxCoeff(&best) >= 0; gains_[best] = -1) {
      if (!chosen.add_if_independent(rows_.block(), best, pool_.draws()[best].row)) continue;
      pivot_ = gram_.row(best) / std::sqrt(diagonal_[best]);
      diagonal_ -= pivot_.cwiseAbs2();
      return true;
    }
    return false;
  }

 private:
  static constexpr Index kRowsPerTask = 64;

  // The estimated fall in error if row i is selected. Its own residual counts once, not once for
  // each row that it represents, or the estimate would be biased.
  double gain_of(Index i) const {
    // pow() is slow, so for p other than 1 and 2 only the first few candidates are scored.
    constexpr Index kMaxPowCandidates = 256;
    const S* products = row_of(gram_, i);
    const S residual = diagonal_[i];
    const Index count = pool_.size();
    const double overcount =
        scaled_weights_[i] * (1 - 1 / pool_.multiplicity(i)) * power_of_distance(residual, p_);
    if (p_ == 2) {
      const S* weights = scaled_weights_.data();
      S sum = 0;
#pragma omp simd reduction(+ : sum)
      for (Index j = 0; j < count; ++j) sum += weights[j] * products[j] * products[j];
      return std::max(sum / residual - overcount, 0.0);
    }
    if (p_ != 1 && i >= kMaxPowCandidates) return 0;
    const Eigen::Map<const Eigen::Array<S, Eigen::Dynamic, 1>> row(products, count);
    const auto before = diagonal_.array().max(S(0));
    const auto after = (before - row.square() / residual).max(S(0));
    const double sum =
        p_ == 1 ? (scaled_weights_.array() * (square_roots(before) - square_roots(after))).sum()
                : (scaled_weights_.array() * (before.pow(S(p_ / 2)) - after.pow(S(p_ / 2)))).sum();
    return std::max(sum - overcount, 0.0);
  }

  const RowSample<S>& pool_;
  RowSet<S> rows_;
  Dense<S> gram_;
  Vector<double> weights_;
  double p_;
  Vector<double> gains_;
  Vector<S> pivot_;  // the latest column of the Cholesky factor
  Vector<S> scaled_weights_, norms_, initial_diagonal_, diagonal_;
};

template <class S>
void choose_greedily(SelectedRows<S>& chosen, const RowSample<S>& pool, Index size, double p) {
  GreedyPool<S> greedy(pool, chosen, p);
  constexpr Index kCandidatesPerStep = 40;
  // Many steps on one sample overfit it, so a pool that is not the whole matrix serves for only a
  // few.
  if (!pool.complete())
    size = std::min(size, chosen.size() + std::max<Index>(pool.size() / kCandidatesPerStep,
                                                          chosen.size() / 2 + 1));
  while (chosen.size() < size && greedy.choose(chosen)) {
  }
}

}  // namespace rowspan::detail
