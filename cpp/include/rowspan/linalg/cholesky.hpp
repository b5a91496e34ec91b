// Cholesky factors of Gram matrices that rounding may have made indefinite.
#pragma once

#include <Eigen/Cholesky>

#include "rowspan/linalg/parallel_products.hpp"

namespace rowspan::detail {

// gram + a small shift of its diagonal = upperᵀ upper.
struct Cholesky {
  Dense<double> upper, inverse;
  double cancelled = 0;   // how much elimination subtracted from the diagonal, in all
  Vector<double> shifts;  // what was added to each diagonal entry
};

// By forward substitution.
inline Dense<double> inverse_of_lower(const Dense<double>& lower) {
  Dense<double> inverse = Dense<double>::Identity(lower.rows(), lower.rows());
  for (Index i = 0; i < lower.rows(); ++i) {
    for (Index j = 0; j < i; ++j)
      add_scaled(row_of(inverse, i), -lower(i, j), row_of(inverse, j), j + 1);
    copy_scaled(row_of(inverse, i), 1 / lower(i, i), row_of(inverse, i), i + 1);
  }
  return inverse;
}

// Recursive block Cholesky: Eigen factors the small blocks, and parallel products do the rest.
// False if a pivot is under `min_pivot`. It is a template so that only its users compile Eigen's
// part.
template <class = void>
bool recursive_cholesky(const Dense<double>& a, double min_pivot, Cholesky& result) {
  const Index size = a.rows(), top = round_up(size / 2, kPanel), bottom = size - top;
  if (size <= 64) {
    const Eigen::LLT<Eigen::MatrixXd> factor(a);
    result.upper = factor.matrixU();
    result.inverse = factor.matrixL().solve(Eigen::MatrixXd::Identity(size, size)).transpose();
    return factor.info() == Eigen::Success &&
           square(result.upper.diagonal().minCoeff()) >= min_pivot;
  }
  Cholesky first, second;
  if (!recursive_cholesky(a.topLeftCorner(top, top), min_pivot, first)) return false;
  // A product with an inverse loses accuracy that one round of refinement restores.
  Dense<double> right = a.topRightCorner(top, bottom), schur = a.bottomRightCorner(bottom, bottom);
  Dense<double> off_diagonal = multiply(view(first.inverse).t(), view(right));
  multiply_into(right, view(first.upper).t(), view(off_diagonal), Into::kSubtract);
  multiply_into(off_diagonal, view(first.inverse).t(), view(right), Into::kAdd);
  multiply_into(schur, view(off_diagonal).t(), view(off_diagonal), Into::kSubtract);
  if (!recursive_cholesky(schur, min_pivot, second)) return false;
  const auto joined = [&](const Dense<double>& upper_left, const Dense<double>& corner,
                          const Dense<double>& lower_right) {
    Dense<double> whole = zeros<double>(size, size);
    copy_rows(view(upper_left), whole.data(), size);
    copy_rows(view(corner), whole.data() + top, size);
    copy_rows(view(lower_right), row_of(whole, top) + top, size);
    return whole;
  };
  result.upper = joined(first.upper, off_diagonal, second.upper);
  result.inverse =
      joined(first.inverse, -multiply(multiply(first.inverse, off_diagonal), second.inverse),
             second.inverse);
  return true;
}

// Scaling to a unit diagonal first keeps a graded matrix accurate in its small entries. The shift
// is zero at first, then `precision`, and grows until the factorisation succeeds. With `graded` it
// is larger for short columns, whose entries have rounding errors relative to the longest column.
template <class = void>
Cholesky shifted_cholesky(const Dense<double>& gram, double precision, bool graded = false) {
  const Index size = gram.rows();
  Vector<double> lengths = square_roots(gram.diagonal().cwiseMax(0));
  const double longest = std::max(lengths.maxCoeff(), 1e-130);
  lengths = lengths.cwiseMax(graded ? precision / 8 * longest : 1e-150);
  Dense<double> unit(size, size);
  for (Index i = 0; i < size; ++i) {
    for (Index j = 0; j < size; ++j)
      unit(i, j) = std::clamp(gram(i, j) / lengths[i] / lengths[j], -1.0, 1.0);
  }
  if (!unit.allFinite()) throw std::runtime_error("a Gram matrix overflowed");
  Cholesky result;
  const auto factor_with = [&](double shift) {
    for (Index i = 0; i < size; ++i)
      unit(i, i) = 1 + shift + (graded ? square(shift * longest / lengths[i]) : 0);
    return recursive_cholesky(unit, precision / 2, result);
  };
  double shift = 0;
  while (!factor_with(shift)) shift = std::max(8 * shift, precision);
  // An eigenvalue can be far below every pivot. Its inverse would then be only rounding error.
  if (graded && sum_of_squares(result.inverse) > 1 / precision) {
    shift += precision;
    while (!factor_with(shift)) shift *= 8;
  }
  result.shifts = (unit.diagonal().array() - 1) * lengths.array().square();
  for (Index i = 0; i < size; ++i) {
    result.cancelled += std::abs(1 - square(result.upper(i, i))) * square(lengths[i]);
    result.upper.row(i).array() *= lengths.transpose().array();
    result.inverse.row(i) /= lengths[i];
  }
  return result;
}

}  // namespace rowspan::detail
