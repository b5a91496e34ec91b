// A partial Cholesky factor F of a kernel matrix, K ≈ F Fᵀ, whose pivots are drawn by the diagonal
// of K - F Fᵀ. See Epperly, Tropp and Webber, "Embrace Rejection: Kernel Matrix Approximation by
// Accelerated Randomly Pivoted Cholesky".
#pragma once

#include "rowspan/linalg/cholesky.hpp"
#include "rowspan/sampling/adaptive.hpp"
#include "rowspan/sampling/nystroem/kernel_table.hpp"

namespace rowspan::detail {

// The span of some of a pool's draws, for accept_by_rejection(), from the residual kernel among
// them.
class PoolSpan {
 public:
  // A draw is dependent if its squared distance is at most its floor.
  PoolSpan(Dense<double> residual, Vector<double> floors, Index size)
      : residual_(std::move(residual)),
        floors_(std::move(floors)),
        size_(size),
        factor_(Dense<double>::Zero(floors_.size(), floors_.size())) {}

  Index rank() const { return std::ssize(pivots_); }
  bool is_full() const { return rank() >= size_; }
  const Indices& pivots() const { return pivots_; }

  // For each draw, t must count up from 0.
  double coordinate(Index c, Index t) {
    const double* pivot = row_of(factor_, pivots_[t]);
    if (c != pivots_[t])
      factor_(c, t) = (residual_(c, pivots_[t]) - dot(row_of(factor_, c), pivot, t)) / pivot[t];
    return factor_(c, t);
  }

  bool add(Index c) {
    const double left = residual_(c, c) - squared_norm(row_of(factor_, c), rank());
    if (!(left > floors_[c])) return false;
    factor_(c, rank()) = std::sqrt(left);
    floors_[c] = kInfinity;
    pivots_.push_back(c);
    return true;
  }

  // The Cholesky factor of the residual among the pivots.
  Dense<double> lower() const { return factor_(pivots_, Eigen::seqN(0, rank())); }

 private:
  Dense<double> residual_;
  Vector<double> floors_;
  Index size_;
  Dense<double> factor_;
  Indices pivots_;
};

template <class S>
class KernelCholesky {
 public:
  // No pivot is a row that is `held_out`. The error is a sum over all the rows, with `weights`.
  KernelCholesky(const RowSet<S>& rows, const Indices& positions, std::vector<bool> held_out,
                 Vector<double> weights, const KernelFunctions<S>& kernel, Index max_rank)
      : rows_(rows),
        positions_(positions),
        kernel_(kernel),
        held_out_(std::move(held_out)),
        weights_(std::move(weights)),
        diagonal_(kernel.diagonal(rows, positions)),
        factor_(allocate<S>(rows.rows(),
                            max_rank + kPanel)),  // the spare columns avoid cache conflicts
        inverse_(zeros<double>(max_rank, max_rank)) {
    require(diagonal_.size() == rows.rows(), "the kernel's diagonal has the wrong length");
    require_finite_kernel(diagonal_.template cast<S>().allFinite());
    indefinite_ = diagonal_.minCoeff() < 0;
    residuals_ = diagonal_ = diagonal_.cwiseMax(0);
    trace_ = weights_.dot(diagonal_);
    errors_.push_back(trace_ > 0);
  }

  Index rank() const { return std::ssize(pivots_); }
  const Indices& pivots() const { return pivots_; }
  bool indefinite() const { return indefinite_; }
  // Entry t is the fraction of the trace that the first t pivots leave.
  const std::vector<double>& errors() const { return errors_; }
  // L⁻¹, where L Lᵀ is the kernel among the pivots.
  const Dense<double>& inverse() const { return inverse_; }

  // Draws a pool, and accepts some of it. False if no row is left above the rounding error.
  bool extend(Random random) {
    const Index wanted = inverse_.rows() - rank();
    RowSample<double> pool(std::min(2 * wanted + kMinPool, kMaxPool), random.fork("pool"));
    std::vector<double> scores(rows_.rows());
    for (Index i = 0; i < rows_.rows(); ++i)
      scores[i] = !held_out_[i] && residuals_[i] > kFloor * diagonal_[i] ? residuals_[i] : 0;
    const Frame<double> plain;
    pool.add({{rows_.rows(), 1, scores.data(), 1}, &plain}, scores);
    if (pool.size() == 0) return false;
    Indices drawn;
    for (const Draw& draw : pool.draws()) drawn.push_back(draw.row);

    PoolSpan span(residual_among(drawn), kFloor * diagonal_(drawn), wanted);
    accept_by_rejection(span, pool, 2, random.fork("accept"));
    Indices accepted;
    for (const Index c : span.pivots()) accepted.push_back(drawn[c]);
    // The first draw is always accepted, unless its residual was only rounding error.
    if (accepted.empty()) residuals_(drawn).setZero();
    if (!accepted.empty()) add_pivots(accepted, span.lower());
    return true;
  }

 private:
  // Larger pools make longer products, but have more rejections and cost their size squared.
  static constexpr Index kMinPool = 8, kMaxPool = 192;
  // A residual under this fraction of its diagonal entry is rounding error.
  static constexpr double kFloor = (sizeof(S) == 4 ? 64 : 4096) * kEpsilon<S>;

  static void require_finite_kernel(bool finite) {
    require(finite, "the kernel has a value that is NaN or too large for the type of X");
  }

  Dense<S> entries(const RowSet<S>& rows, const Indices& others) const {
    Indices positions;
    for (const Index i : others) positions.push_back(positions_[i]);
    Dense<S> values =
        kernel_.entries(rows, gather(borrowed_matrix(rows_.block()), others), positions);
    require(values.rows() == rows.rows() && values.cols() == std::ssize(others),
            "the kernel returned an array of the wrong shape");
    return values;
  }

  Dense<S> factor_rows(const Indices& rows) const { return factor_(rows, Eigen::seqN(0, rank())); }

  Dense<double> residual_among(const Indices& drawn) const {
    Dense<double> residual =
        converted<double>(entries(gather(borrowed_matrix(rows_.block()), drawn), drawn));
    require_finite_kernel(residual.allFinite());
    const Dense<double> known = converted<double>(factor_rows(drawn));
    if (rank() > 0) multiply_into(residual, view(known), view(known).t(), Into::kSubtract);
    return residual;
  }

  void add_pivots(const Indices& accepted, const Dense<double>& lower) {
    const Index old = rank(), count = lower.rows();
    const Dense<double> block_inverse = inverse_of_lower(lower);
    const Dense<S> known = factor_rows(accepted);
    inverse_.block(old, old, count, count) = block_inverse;
    if (old > 0) {
      inverse_.block(old, 0, count, old) =
          -multiply(view(multiply(block_inverse, converted<double>(known))),
                    view(inverse_).row_range(0, old).col_range(0, old));
    }
    const Vector<double> energies = add_columns(entries(rows_, accepted), transposed(known),
                                                transposed(converted<S>(block_inverse)));
    require_finite_kernel(energies.allFinite());
    residuals_(accepted).setZero();
    // Rounding moves a residual by far less than this fraction of its diagonal entry.
    constexpr double kClearlyNegative = 1e-2;
    indefinite_ |= (residuals_.array() < -kClearlyNegative * diagonal_.array()).any();
    pivots_.insert(pivots_.end(), accepted.begin(), accepted.end());
    errors_.resize(rank() + 1);
    errors_.back() = weights_.dot(residuals_.cwiseAbs()) / trace_;
    for (Index t = count - 1; t > 0; --t)
      errors_[old + t] = errors_[old + t + 1] + energies[t] / trace_;
  }

  // Appends (columns - F known) solver to F. Returns the new columns' weighted squared norms.
  Vector<double> add_columns(Dense<S> columns, const Dense<S>& known, const Dense<S>& solver) {
    constexpr Index kRowsPerTask = 384;
    const Index old = rank(), count = solver.cols();
    Dense<double> energies = Dense<double>::Zero(ceil_div(columns.rows(), kRowsPerTask), count);
    parallel_ranges(columns.rows(), kRowsPerTask, [&](Index begin, Index end) {
      gemm(view(factor_).row_range(begin, end - begin).col_range(0, old), view(known),
           row_of(columns, begin), count, Into::kSubtract);
      gemm(view(columns).row_range(begin, end - begin), view(solver), row_of(factor_, begin) + old,
           factor_.cols());
      for (Index i = begin; i < end; ++i) {
        S* added = row_of(factor_, i) + old;
        const auto least = S(kNegligibleEntry<S> * std::sqrt(diagonal_[i]));
        double sum = 0;
#pragma omp simd reduction(+ : sum)
        for (Index t = 0; t < count; ++t) {
          added[t] = std::abs(added[t]) < least ? 0 : added[t];
          sum += square(added[t]);
        }
        residuals_[i] -= sum;
        add_squares(row_of(energies, begin / kRowsPerTask), weights_[i], added, count);
      }
    });
    return energies.colwise().sum();
  }

  const RowSet<S>& rows_;
  const Indices& positions_;
  const KernelFunctions<S>& kernel_;
  std::vector<bool> held_out_;
  Vector<double> weights_, diagonal_, residuals_;
  double trace_ = 0;
  Dense<S> factor_;
  Dense<double> inverse_;
  Indices pivots_;
  std::vector<double> errors_;
  bool indefinite_ = false;
};

}  // namespace rowspan::detail
