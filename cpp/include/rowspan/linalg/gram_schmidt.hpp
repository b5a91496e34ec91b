// An orthonormal basis that grows by one row at a time.
#pragma once

#include "rowspan/linalg/parallel_products.hpp"

namespace rowspan::detail {

class GramSchmidt {
 public:
  // A row whose residual is under `tolerance` times its length counts as dependent.
  GramSchmidt(Index cols, double tolerance) : cols_(cols), tolerance_(tolerance) {}

  Index size() const { return std::ssize(rows_); }
  const double* row(Index i) const { return rows_[i].data(); }
  Index length(Index i) const { return rows_[i].size(); }

  // Adds columns. The rows so far are zero there, and keep their length.
  void widen(Index cols) { cols_ = cols; }

  // Takes the basis out of x. A second round follows whenever the first one cancelled.
  // Returns the squared length that is left, or zero for a dependent row.
  double reduce(Vector<double>& x) const {
    const double start = squared_norm(x.data(), cols_);
    double left = start;
    for (int round = 0; round < 2; ++round) {
      for (const Vector<double>& basis : rows_) {
        add_scaled(x.data(), -dot(x.data(), basis.data(), basis.size()), basis.data(),
                   basis.size());
      }
      left = squared_norm(x.data(), cols_);
      if (left > start / 4) break;
    }
    return size() < cols_ && left > square(tolerance_) * start ? left : 0;
  }

  // Adds x, which reduce() has left with squared length `left`.
  void append(Vector<double> x, double left) {
    require_memory(size() + 1, cols_, 2 * sizeof(double));
    x /= std::sqrt(left);
    rows_.push_back(std::move(x));
  }

  // Adds row i of the block unless it is dependent, and returns its squared residual.
  template <class S>
  double extend(const Block<S>& block, Index i) {
    Vector<double> x(cols_);
    block.copy_row(i, x.data());
    const double left = reduce(x);
    if (left > 0) append(std::move(x), left);
    return left;
  }

  template <class S>
  Dense<S> as_rows() const {
    Dense<S> basis = zeros<S>(size(), cols_);
    for (Index i = 0; i < size(); ++i)
      basis.row(i).head(length(i)) = rows_[i].transpose().cast<S>();
    return basis;
  }

  template <class S>
  Dense<S> as_columns() const {
    return transposed(as_rows<S>());
  }

 private:
  Index cols_;
  double tolerance_;
  std::vector<Vector<double>> rows_;
};

// What the rounding of stored entries alone can leave of a dependent row.
template <class S>
inline constexpr double kDependent = 16 * kEpsilon<S>;

}  // namespace rowspan::detail
