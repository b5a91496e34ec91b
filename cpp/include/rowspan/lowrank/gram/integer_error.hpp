// How far rounding X to a few bits moves the eigenvalues of XᵀX, and how many bits a request needs.
//
// Rounding adds independent errors E of mean zero, and of variance at most step² / 4. Along an
// eigenvector v that is τ² = Σ vⱼ² stepⱼ² / 4 for each row. Between two eigenvectors, XᵀX then
// gains a term of variance λᵢ τⱼ² + λⱼ τᵢ² + n τᵢ² τⱼ², and perturbation theory does the rest.
#pragma once

#include "rowspan/linalg/eigenpairs.hpp"
#include "rowspan/lowrank/common/rounding.hpp"
#include "rowspan/passes/columns/statistics.hpp"
#include "rowspan/passes/products/integer_gram.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan::detail {

// Error bounds are this many standard deviations, at the worst variance, step² / 4. They fail once
// in 15,000 times at that variance, and once in a million at the usual one, step² / 6.
inline constexpr double kDeviations = 4;

// A bound on the change in an eigenvalue λ, whose variance is 4 λ τ² + 2 n τ⁴. `variance` is τ².
inline double first_order_error(double value, double variance, double rows) {
  return kDeviations * std::sqrt(variance * (4 * std::max(value, 0.0) + 2 * rows * variance));
}

template <class S>
Vector<double> variances_of(const Grid<S>& grid) {
  return grid.steps.template cast<double>().array().square() / 4;
}

struct IntegerError {
  Vector<double> values;  // a bound on the error of each leading eigenvalue
  double excess = 0;      // what the errors of their vectors add to the total error
  double tail = 0;        // a bound on the error of the sum of the other eigenvalues
};

template <class S>
IntegerError integer_error(const Grid<S>& grid, const Vector<double>& column_sums_of_squares,
                           const Spectrum& spectrum, Index rank, double rows) {
  const Eigen::ArrayXd values = spectrum.values.cwiseMax(0);
  const Index size = values.size(), known = spectrum.vectors.cols();
  Eigen::ArrayXd variances(size);
  variances.head(known) = weighted_squares(spectrum.vectors, variances_of(grid));
  const double rest = std::max(variances_of(grid).sum() - variances.head(known).sum(), 0.0);
  variances.tail(size - known) = rest / double(std::max<Index>(size - known, 1));
  // An uncentred mean is added exactly, but the eigensolver rounds relative to it.
  const double rounding = 8 * kEpsilon<double> * values.sum();
  IntegerError error{Vector<double>::Zero(rank)};
  for (Index i = 0; i < rank; ++i) {
    // The second-order term is Σⱼ varianceᵢⱼ / (λᵢ - λⱼ). Each eigenvalue gap gets the first-order
    // bound as an imaginary part, which keeps the sum finite for close values. It is doubled
    // because it gives only half the shift of a repeated value that the rounding itself has split.
    const double first_order = first_order_error(values[i], variances[i], rows);
    const Eigen::ArrayXd eigengaps = values[i] - values;
    const Eigen::ArrayXd terms =
        ((values[i] + rows * variances[i]) * variances + variances[i] * values) /
        (eigengaps.square() + square(first_order) + 1e-300);
    error.values[i] = first_order +
                      std::hypot(2 * (terms * eigengaps).sum(), terms.sum() * first_order) +
                      rounding;
    error.excess += 2 * (terms * (eigengaps + first_order)).tail(size - rank).sum();
  }
  // A column's errors enter the tail through that column's residual outside the leading vectors.
  const Dense<double> squares = spectrum.vectors.leftCols(rank).array().square();
  const Eigen::ArrayXd residual_energies =
      (column_sums_of_squares - multiply(squares, Dense<double>(values.head(rank).matrix())).col(0))
          .cwiseMax(0.0);
  const Eigen::ArrayXd outside =
      variances_of(grid).array() * (1.0 - squares.rowwise().sum().array()).max(0.0);
  error.tail =
      2 * error.excess + rounding +
      kDeviations *
          std::sqrt(
              (variances_of(grid).array() * (4.0 * residual_energies + 2 * rows * outside)).sum());
  return error;
}

// An estimate of the smallest wanted eigenvalue, from a few evenly spaced rows.
template <class S>
double estimate_last_value(const Matrix<S>& x, const Accuracy& accuracy, double total) {
  if (accuracy.explained < 1) return (1 - accuracy.explained) * total / double(x.cols());
  // Once the sample's eigenproblem is as large as XᵀX's, more rows cost little and cut the
  // variance.
  const Index rank = accuracy.rank, few = 2 * rank + 64;
  const Index count = std::min(few < x.cols() ? few : 16 * x.cols(), std::max(x.rows() / 16, few));
  if (count > x.rows()) return 0;
  Indices chosen = first_indices(count);
  for (Index& row : chosen) row = row * x.rows() / count;
  const Dense<S> sample = densified(gather(x, chosen).block());
  const Strided<S> tall = count < x.cols() ? view(sample).t() : view(sample);
  const Vector<double> values =
      eigenpairs(cross(tall, tall), 0).values * (double(x.rows()) / double(count));
  // A sample's eigenvalues are biased upwards, by about tail / count.
  const double tail = values.tail(values.size() - rank).sum();
  return std::max(values[rank - 1] - tail / double(count), tail / double(x.cols() - rank + 1));
}

// The fewest bits, 7 or 11, that are predicted to meet the tolerance, or zero if neither is.
template <class S>
int predicted_bits(const Matrix<S>& x, const Statistics<S>& statistics,
                   const Vector<double>& column_sums_of_squares, const Accuracy& accuracy) {
  constexpr double kMargin = 1.05;  // for the second order, and for the estimate's own error
  const auto meets = [&](int bits, double value) {
    const Vector<double> variances = variances_of(Grid<S>(bits, statistics.lows, statistics.highs));
    const double error = first_order_error(value, variances.mean(), double(x.rows()));
    return kMargin * error <= accuracy.allowed(value, 0, column_sums_of_squares.sum());
  };
  // An early exit that needs no sample: for i > d / 2, the i-th eigenvalue is seldom above the i-th
  // largest of the columns' sums of squares.
  Vector<double> sorted = column_sums_of_squares;
  std::sort(sorted.begin(), sorted.end(), std::greater<>());
  if (accuracy.explained == 1 && 2 * accuracy.rank > x.cols() &&
      !meets(11, sorted[accuracy.rank - 1]))
    return 0;
  if (!meets(11, column_sums_of_squares.sum())) return 0;
  const double value = estimate_last_value(x, accuracy, column_sums_of_squares.sum());
  return meets(7, value) ? 7 : meets(11, value) ? 11 : 0;
}

}  // namespace rowspan::detail
