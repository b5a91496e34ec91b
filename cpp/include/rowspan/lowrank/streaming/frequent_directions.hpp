// Frequent Directions: a few rows B with a known bound on XᵀX - BᵀB. See Liberty, "Simple and
// Deterministic Matrix Sketching". Where d is near the sketch's size, XᵀX itself is kept, which is
// exact and cheaper.
//
// Shrinking the singular values gives the guarantee, but makes them all too low. A sketch that only
// truncates has no guarantee but far better values: Brand, "Fast Low-Rank Modifications of the Thin
// Singular Value Decomposition".
#pragma once

#include "rowspan/lowrank/common/solve.hpp"
#include "rowspan/passes/products/gram.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan::detail {

template <class = void>
class FrequentDirections {
 public:
  FrequentDirections() = default;
  FrequentDirections(Index size, Index cols, bool shrinks)
      : size_(size),
        shrinks_(shrinks),
        gram_fits_(cols <= std::max(2 * size, std::min<Index>((shrinks ? 8 : 32) * size,
                                                              shrinks ? 1536 : 1024))),
        exact_(gram_fits_ && (shrinks || cols <= kFewColumns)),
        state_(zeros<double>(exact_    ? cols
                             : shrinks ? 2 * size
                                       : 0,
                             cols)) {}

  // Adds the weighted rows of a matrix after its statistics pass, undoing its frame's scale.
  template <class S>
  void add(const Matrix<S>& x) {
    prepare_for(x.rows());
    const double scale = x.frame().scale;
    if (exact_) {
      Gram<S> pass;
      x.run(pass);
      const Dense<double> gram = pass.take(x.frame());
      for (Index i = 0; i < gram.rows(); ++i) {
        for (Index j = 0; j <= i; ++j) state_(i, j) += gram(i, j) / scale / scale;
      }
      precision_ = std::max(precision_, kEpsilon<S>);
      return;
    }
    // Truncating many rows at once loses less, so steps are as large as memory easily allows.
    const Index step = shrinks_ ? size_ : std::max(size_, kTruncatedValues / x.cols());
    const Vector<double> factors = square_roots(x.weights()) / scale;
    for (Index first = 0; first < x.rows(); first += step) {
      Indices rows = first_indices(std::min(step, x.rows() - first));
      for (Index& row : rows) row += first;
      Dense<double> block = converted<double>(densified(gather(x, rows).block()));
      block.array().colwise() *= factors.segment(first, block.rows()).array();
      add_rows(block);
    }
  }

  // `lost` is the energy that was already discarded in making these rows.
  void add_rows(const Dense<double>& rows, double lost = 0) {
    lost_ += lost;
    if (exact_) state_ += cross(rows, rows);
    if (!exact_ && !shrinks_) {
      if (filled_ + rows.rows() > 2 * size_) return truncate_with(rows);
      reserve(filled_ + rows.rows());
    }
    for (Index i = 0; !exact_ && i < rows.rows(); ++i) {
      if (filled_ == state_.rows()) shrink();
      state_.row(filled_++) = rows.row(i);
    }
  }

  void merge(const FrequentDirections& other) {
    precision_ = std::max(precision_, other.precision_);
    lost_ += other.lost_;
    if (other.exact_) {
      switch_to_gram();
      state_ += other.state_;
    } else {
      add_rows(top_rows(other.state_, other.filled_));
    }
  }

  // Its error is a bound: the sketch never overstates the energy in any direction.
  Fit<double> fit(Index rank) const {
    if (!exact_) {
      Dense<double> rows = zeros<double>(std::max(filled_, rank), state_.cols());
      rows.topRows(filled_) = state_.topRows(filled_);
      Dense<double> basis = transposed(rows);
      const Vector<double> values = to_left_singular_vectors(basis, rank);
      return {std::move(basis), values.head(rank), tail_energy(values, rank) + lost_};
    }
    const Spectrum spectrum = eigenpairs(state_, rank);
    const Vector<double> values = square_roots(spectrum.values.cwiseMax(0));
    return {spectrum.vectors, values.head(rank),
            tail_energy(values, rank) + lost_ + 8 * precision_ * state_.trace()};
  }

  void fields(Archive& archive) { archive(size_, exact_, state_, filled_, lost_, precision_); }

 private:
  static constexpr Index kTruncatedValues = Index{1} << 25;
  static constexpr double kTruncationRtol = 1e-4;  // well under what truncation itself loses

  // Each result from the Gram matrix costs d³, and one may follow every batch. So past kFewColumns,
  // the truncating sketch stays as rows until it gets a batch of d / kColumnsPerRow rows.
  static constexpr Index kFewColumns = 128, kColumnsPerRow = 4;

  void prepare_for(Index rows) {
    const bool large = kColumnsPerRow * rows >= state_.cols();
    const bool keeps_all = filled_ + rows <= 2 * size_;
    if (gram_fits_ && (filled_ + rows > state_.cols() || (large && !keeps_all))) switch_to_gram();
  }

  void switch_to_gram() {
    if (std::exchange(exact_, true)) return;
    const Dense<double> rows = top_rows(state_, std::exchange(filled_, 0));
    state_ = rows.rows() > 0 ? cross(rows, rows) : zeros<double>(rows.cols(), rows.cols());
  }

  void reserve(Index rows) {
    if (rows <= state_.rows()) return;
    const Index room = std::min(2 * rows, 2 * size_);
    require_memory(room, state_.cols(), sizeof(double));
    state_.conservativeResizeLike(Dense<double>::Zero(room, state_.cols()));
  }

  void truncate_with(const Dense<double>& rows) {
    Dense<double> both = allocate<double>(filled_ + rows.rows(), rows.cols());
    std::copy_n(state_.data(), filled_ * rows.cols(), both.data());
    std::copy_n(rows.data(), rows.size(), row_of(both, filled_));
    const LowRank<double> kept =
        svd(borrowed_matrix(both), {.rank = size_, .rtol = kTruncationRtol});
    reserve(size_);
    state_.topRows(size_) = kept.singular_values.asDiagonal() * kept.components;
    lost_ += kept.error;
    filled_ = size_;
  }

  // Subtracts the largest dropped σ² from each σ² that is kept.
  void shrink() {
    const Strided<double> columns = view(state_).t();
    const Spectrum spectrum = eigenpairs(cross(columns, columns), size_);
    const double cut = std::max(spectrum.values[size_], 0.0);
    Dense<double> coefficients = spectrum.vectors;
    for (Index t = 0; t < size_; ++t)
      coefficients.col(t) *= spectrum.values[t] > cut ? std::sqrt(1 - cut / spectrum.values[t]) : 0;
    lost_ += double(size_) * cut + spectrum.values.tail(size_).cwiseMax(0).sum();
    state_.topRows(size_) = multiply(view(coefficients).t(), view(state_));
    filled_ = size_;
  }

  Index size_ = 0;
  // exact_: the state is the Gram matrix. gram_fits_: d is small enough to switch to that.
  bool shrinks_ = true, gram_fits_ = false, exact_ = false;
  Dense<double> state_;  // rows, or the lower triangle of their Gram matrix
  Index filled_ = 0;
  double lost_ = 0, precision_ = kEpsilon<double>;
};

}  // namespace rowspan::detail
