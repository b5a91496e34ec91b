// The limits that rounding sets to an SVD. Throughout lowrank/, an "energy" is a squared norm:
// ‖X v‖² for a unit vector v, or that of a column of X.
#pragma once

#include "rowspan/linalg/accuracy.hpp"
#include "rowspan/lowrank/common/low_rank.hpp"

namespace rowspan::detail {

// The trace of diag(diagonal) outside the span of the first `count` of these orthonormal columns. A
// huge column that lies in the span adds almost nothing to it.
template <class T>
double diagonal_outside(const Vector<double>& diagonal, const Dense<T>& vectors, Index count) {
  const bool complete = vectors.cols() == vectors.rows();
  double sum = 0;
  for (Index j = 0; j < vectors.rows(); ++j) {
    const T* row = row_of(vectors, j);
    const double outside =
        complete ? squared_norm(row + count, vectors.cols() - count) : 1 - squared_norm(row, count);
    // A smaller difference from 1 is only the rounding of the vectors.
    if (complete || outside > 256 * kEpsilon<T>) sum += diagonal[j] * outside;
  }
  return sum;
}

// Keeps only the components that `explained` needs.
template <class S>
void keep_only_needed(Fit<S>& fit, Accuracy accuracy) {
  accuracy.rank = fit.basis.cols();
  const Index needed = accuracy.needed<S>(fit.singular_values.array().square(), fit.total);
  if (needed == accuracy.rank) return;
  fit.errors.back() = fit.error += tail_energy(fit.singular_values, needed);
  fit.singular_values.conservativeResize(needed);
  fit.basis = left_columns(fit.basis, needed);
}

}  // namespace rowspan::detail
