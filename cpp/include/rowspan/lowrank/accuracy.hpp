// What it means for each component to be right, down to the rounding of the input's type.
#pragma once

#include "rowspan/core/subsets.hpp"
#include "rowspan/lowrank/low_rank.hpp"
#include "rowspan/passes/coordinates.hpp"

namespace rowspan::detail {

// No sum of many products is much better than this, even in double.
inline constexpr double kLeastRtol = 1e-9;

struct Accuracy {
  Index rank = 0;
  double rtol = 0;         // for each squared singular value and energy; zero for working precision
  double eps = kInfinity;  // for the total error, over the optimum
  int max_passes = std::numeric_limits<int>::max();

  // How far off a squared singular value may be, where rounding alone has the energy `floor`.
  double allowed(double value, double floor) const {
    return std::max(rtol, kLeastRtol) * std::max(value, 0.0) +
           std::sqrt(floor) * std::sqrt(std::max(value, 0.0)) + floor;
  }
};

// For each column of `vectors`: the sum of its squared entries, each times its `diagonal` entry.
template <class S>
Vector<double> weighted_squares(const Dense<S>& vectors, const Vector<double>& diagonal) {
  Vector<double> sums = Vector<double>::Zero(vectors.cols());
  double* sum = sums.data();
  for (Index j = 0; j < vectors.rows(); ++j) {
    const S* row = row_of(vectors, j);
    const double factor = diagonal[j];
#pragma omp simd
    for (Index t = 0; t < vectors.cols(); ++t) sum[t] += factor * row[t] * row[t];
  }
  return sums;
}

// The energy that rounding in S gives each of `vectors`. Entries are rounded one by one, so a huge
// column blurs only the vectors that lean on it. With like columns this is (4 epsilon)² x total.
template <class S, class T>
Vector<double> rounding_floors(const Dense<T>& vectors, const Vector<double>& column_energies) {
  // An empty column counts as the least other one, or no vector along it would ever be small
  // enough.
  const auto filled = column_energies.array() > 0;
  const double least = filled.any() ? filled.select(column_energies, kInfinity).minCoeff() : 0;
  return weighted_squares(vectors, filled.select(column_energies, least)) *
         (square(4 * kEpsilon<S>) * double(vectors.rows()));
}

// Sets the error from an estimate that may be `doubt` too low. Where that is more than the error
// may be overstated by, a pass measures it instead.
template <class S>
void settle_error(Fit<S>& fit, const Matrix<S>& x, double estimate, double doubt, int max_passes) {
  constexpr double kMostDoubt = 0.02;
  const double floor = rounding_floor<S>(fit.total);
  fit.error = std::max(estimate, 0.0) + doubt;
  if (fit.basis.cols() == x.cols()) {
    fit.error = 0;
  } else if (doubt > kMostDoubt * estimate + floor && x.passes() < max_passes) {
    const Tally<S> left = residuals_from(x, fit.basis);
    fit.error = left.sum + left.rounding;
  }
  fit.error += 8 * kEpsilon<S> * fit.error + floor / 16;
  fit.record(std::max(x.passes(), 1));
}

// Puts the components in falling order of their squared singular values, `energies`. Those that
// are only rounding become zero.
template <class S>
void set_components(Fit<S>& fit, Dense<S> basis, Vector<double> energies,
                    const Vector<double>& column_energies) {
  const Vector<double> floors = rounding_floors<S>(basis, column_energies);
  for (Index t = 0; t < energies.size(); ++t) {
    if (energies[t] <= floors[t]) energies[t] = 0;
  }
  if (!std::is_sorted(energies.begin(), energies.end(), std::greater<>())) {
    const Indices order = falling_order(energies.size(), [&](Index t) { return energies[t]; });
    const Dense<S> unsorted = basis;
    const Vector<double> values = energies;
    for (Index t = 0; t < values.size(); ++t) {
      basis.col(t) = unsorted.col(order[t]);
      energies[t] = values[order[t]];
    }
  }
  fit.basis = std::move(basis);
  fit.singular_values = energies.cwiseSqrt();
  fit.zeros_decided = true;
}

}  // namespace rowspan::detail
