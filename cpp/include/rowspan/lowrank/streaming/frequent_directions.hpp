// Frequent Directions: a few rows B with a known bound on XᵀX - BᵀB. See Liberty, "Simple and
// Deterministic Matrix Sketching". Where d is near the sketch's size, XᵀX itself is kept, which is
// exact and cheaper.
//
// Shrinking the singular values gives the guarantee, but makes them all too low. A sketch that only
// truncates has no guarantee but far better values: Brand, "Fast Low-Rank Modifications of the Thin
// Singular Value Decomposition".
#pragma once

#include "rowspan/lowrank/common/solve.hpp"
#include "rowspan/lowrank/gram/gram_eigenpairs.hpp"
#include "rowspan/passes/products/gram.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan::detail {

template <class = void>
class FrequentDirections {
 public:
  FrequentDirections() = default;
  FrequentDirections(Index size, Index cols, bool shrinks, const Accuracy& accuracy)
      : size_(size),
        accuracy_(accuracy),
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
      const Dense<double> gram = gram_of(x);
      for (Index i = 0; i < gram.rows(); ++i)
        state_.row(i).head(i + 1) += gram.row(i).head(i + 1) * (1 / scale) * (1 / scale);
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

  // The fit of the rows so far and, unless it is empty, `extra_row`. Its error is a bound: the
  // sketch never overstates the energy in any direction.
  Fit<double> fit(Index rank, const Dense<double>& extra_row) const {
    if (!exact_) {
      Dense<double> rows = zeros<double>(std::max(filled_ + extra_row.rows(), rank), state_.cols());
      rows.topRows(filled_) = state_.topRows(filled_);
      if (extra_row.size() > 0) rows.row(filled_) = extra_row;
      const LowRank<double> found = exact_svd(rows, rank);
      return {.basis = transposed(found.components),
              .singular_values = found.singular_values,
              .error = found.error + lost_,
              .converged = found.converged};
    }
    GramMatrix gram{state_, precision_, extra_row};
    GramEigenpairs found = GramEigensolver(gram, rank, kRtol).run();
    // No second pass can tell whether such a value is real, so the error has to allow for it.
    const Vector<double> floors = kLikelyRounding * found.errors;
    for (Index t = 0; t < floors.size(); ++t) {
      if (found.values[t] > floors[t]) continue;
      found.values[t] = 0;
      if (t < rank) found.tail_error += found.errors[t];
    }
    keep_leading(found, floors, rank);
    return {.basis = std::move(found.vectors),
            .singular_values = square_roots(found.values.head(rank)),
            .error = found.values.tail(state_.cols() - rank).cwiseMax(0).sum() + lost_ +
                     (rank < state_.cols() ? found.tail_error : 0),
            .converged = found.consistent};
  }

  // The energy of the sketch along each of these rows.
  Vector<double> energies(const Dense<double>& directions) const {
    if (!exact_)
      return multiply(view(directions), view(state_).row_range(0, filled_).t())
          .rowwise()
          .squaredNorm();
    Dense<double> gram = state_;
    mirror_lower(gram);
    return multiply(directions, gram).cwiseProduct(directions).rowwise().sum().cwiseMax(0);
  }

  void fields(Archive& archive) { archive(size_, exact_, state_, filled_, lost_, precision_); }

 private:
  static constexpr Index kTruncatedValues = Index{1} << 25;
  static constexpr double kTruncationRtol = 1e-4;    // well under what truncation itself loses
  static constexpr double kRtol = 1e-7;              // for the eigensolver: as good as a float
  static constexpr double kRoundingFraction = 0.01;  // of eps, for the rounding of a Gram matrix
  static constexpr double kLikelyRounding = 0.25;    // of its bound, which is seldom approached

  // Each result from the Gram matrix costs d³, and one may follow every batch. So past kFewColumns,
  // the truncating sketch stays as rows until it gets a batch of d / kColumnsPerRow rows.
  static constexpr Index kFewColumns = 128, kColumnsPerRow = 4;

  static LowRank<double> exact_svd(const Dense<double>& rows, Index rank) {
    return svd(borrowed_matrix(rows), {.rank = rank, .method = SvdMethod::kExact});
  }

  // Products in float are twice as fast. They are kept if their rounding is negligible beside the
  // optimal error, which is at least that of any subset of the columns.
  template <class S>
  Dense<double> gram_of(const Matrix<S>& x) {
    constexpr Index kSpareColumns = 64;
    const Index subset = accuracy_.rank + std::max(accuracy_.rank, kSpareColumns);
    Gram<S> pass;
    if (sizeof(S) == 4 && 2 * subset < x.cols()) {
      x.run(pass);
      Dense<double> gram = std::exchange(pass, {}).take(x.frame());
      Indices chosen = first_indices(subset);
      for (Index& j : chosen) j = j * x.cols() / subset;
      const double rounding = 8 * kEpsilon<S> * gram.trace();
      const double optimum =
          eigenpairs(gram(chosen, chosen), 0).values.tail(subset - accuracy_.rank).sum();
      if (rounding <= kRoundingFraction * accuracy_.eps * optimum) {
        lost_ += rounding / x.frame().scale / x.frame().scale;
        return gram;
      }
    }
    pass.in_double = sizeof(S) == 4;
    x.run(pass);
    return pass.take(x.frame());
  }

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
    if (8 * kEpsilon<double> * spectrum.values[0] > kRoundingFraction * accuracy_.eps * cut)
      return shrink_exactly();
    Dense<double> coefficients = spectrum.vectors;
    for (Index t = 0; t < size_; ++t)
      coefficients.col(t) *= spectrum.values[t] > cut ? std::sqrt(1 - cut / spectrum.values[t]) : 0;
    lost_ += double(size_) * cut + spectrum.values.tail(size_).cwiseMax(0).sum();
    state_.topRows(size_) = multiply(view(coefficients).t(), view(state_));
    filled_ = size_;
  }

  // The same where the rows' Gram matrix loses the cut to rounding, as beside a huge column.
  void shrink_exactly() {
    const LowRank<double> found = exact_svd(state_, size_ + 1);
    const double cut = square(found.singular_values[size_]);
    const Eigen::ArrayXd kept = found.singular_values.head(size_).array().square() - cut;
    state_.topRows(size_) =
        square_roots(kept).matrix().asDiagonal() * top_rows(found.components, size_);
    lost_ += double(size_ + 1) * cut + found.error;
    filled_ = size_;
  }

  Index size_ = 0;
  Accuracy accuracy_;  // its rank and eps
  // exact_: the state is the Gram matrix. gram_fits_: d is small enough to switch to that.
  bool shrinks_ = true, gram_fits_ = false, exact_ = false;
  Dense<double> state_;  // rows, or the lower triangle of their Gram matrix
  Index filled_ = 0;
  double lost_ = 0;
  double precision_ = kEpsilon<double>;  // that of a float in some pickles of format 3 or earlier
};

}  // namespace rowspan::detail
