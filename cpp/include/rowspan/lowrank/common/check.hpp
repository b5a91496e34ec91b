// Checks an SVD against the data before it is returned, and puts it in its final form.
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/lowrank/common/rounding.hpp"
#include "rowspan/passes/products/coordinates.hpp"

namespace rowspan::detail {

// Sorts the components by descending value. Values whose squares are under their rounding floors
// become zero.
template <class S>
void sort_components(Fit<S>& fit, const Vector<double>& floors) {
  Vector<double>& values = fit.singular_values;
  values = (values.array().square() > floors.array()).select(values, 0);
  if (std::is_sorted(values.begin(), values.end(), std::greater<>())) return;
  const Indices order = descending_order(values.size(), [&](Index t) { return values[t]; });
  values = values(order).eval();
  parallel_ranges(fit.basis.rows(), kTaskValues / values.size(), [&](Index begin, Index end) {
    fit.basis.middleRows(begin, end - begin) = fit.basis(Eigen::seq(begin, end - 1), order).eval();
  });
}

// Computes X·V in one pass, and replaces each of the solver's σᵢ² by ‖X vᵢ‖². False if the two
// differ by more than the tolerance. The pass also measures the error directly, where total - Σ σᵢ²
// would cancel. `coordinates`, if given, receives X·V.
template <class S>
bool measure_components(const Matrix<S>& x, Fit<S>& fit, const Accuracy& accuracy,
                        const Vector<double>& floors, Dense<S>* coordinates) {
  // The relative rounding error of the smallest value that the iteration resolves without locking.
  constexpr double kIterationRounding = 256 * kEpsilon<S>;
  // Values under this multiple of their rounding floor are rounding error, and need not agree.
  constexpr double kNoiseLevel = 256;
  const Vector<double> claimed = fit.singular_values.array().square();
  // A large mean gives long sums of similar terms, whose rounding errors do not cancel.
  const double growth = 1 + double(std::min<Index>(x.cols(), 1024)) / 32;
  const double rounding = 8 * growth * kEpsilon<S> * fit.total + fit.total_rounding;
  // The energy that orthonormalisation can leak into one vector from the others.
  const double leakage = rounding_floor<double>(fit.total);
  Coordinates<S> pass;
  pass.basis = std::move(fit.basis);
  pass.outputs_coordinates = coordinates != nullptr;
  pass.computes_residuals = is_loose(fit.error - fit.uncertainty, 2 * rounding, 0);
  pass.computes_energies = true;
  if (coordinates) {
    *coordinates = x.map(pass).take();
  } else {
    x.run(pass);
  }
  fit.basis = std::move(pass.basis);
  const Vector<double> energies =
      pass.energies.cwiseQuotient(weighted_squares(fit.basis, Vector<double>::Ones(x.cols())));
  fit.singular_values = square_roots(energies);
  fit.error = pass.computes_residuals ? pass.residuals.sum + 2 * growth * pass.residuals.rounding
                                      : std::max(fit.total - energies.sum(), 0.0) + rounding;
  for (Index t = 0; t < energies.size() && !fit.values_are_bounds; ++t) {
    const double allowed = accuracy.allowed(claimed[t], 4 * floors[t]) +
                           kIterationRounding * claimed[t] + kNoiseLevel * floors[t] + leakage;
    if (!(std::abs(energies[t] - claimed[t]) <= allowed)) return false;
    if (claimed[t] <= floors[t] && energies[t] <= leakage) fit.singular_values[t] = 0;
  }
  return true;
}

// False if the fit fails the check. Set `must_measure` for values from the Lanczos recurrence,
// which are compared with X·V. Values from XᵀX, or under a bound on the total error alone, take
// that pass only if the error is too uncertain.
template <class S>
bool check_fit(const Matrix<S>& x, Fit<S>& fit, const Accuracy& accuracy, bool must_measure,
               const Vector<double>& column_sums_of_squares, Dense<S>* coordinates = nullptr) {
  constexpr double kTotalRtol = 1e-3;  // by which rounding may lift Σ σᵢ² over the total
  const auto cols = double(x.cols());
  const bool known = column_sums_of_squares.size() > 0;
  const Vector<double> even = Vector<double>::Constant(known ? 0 : x.cols(), fit.total / cols);
  const Vector<double> floors = known ? rounding_floors<S>(fit.basis, column_sums_of_squares)
                                      : Vector<double>(rounding_floors<S>(fit.basis, even) / 4);
  const double error_floor = rounding_floor<S>(
      diagonal_outside(known ? column_sums_of_squares : even, fit.basis, fit.basis.cols()));
  bool valid = fit.consistent && is_orthonormal(fit.basis) &&
               fit.singular_values.squaredNorm() <= fit.total * (1 + kTotalRtol) + fit.uncertainty;
  if (fit.basis.cols() == x.cols()) fit.error = fit.uncertainty = 0;
  if (coordinates || ((must_measure || is_loose(fit.error, fit.uncertainty, error_floor)) &&
                      x.passes() < accuracy.max_passes)) {
    valid &= measure_components(x, fit, accuracy, floors, coordinates);
  } else if (must_measure) {
    fit.converged = false;
  }
  if (fit.basis.cols() == x.cols()) fit.error = 0;
  fit.error += 8 * kEpsilon<S> * fit.error + error_floor / 16;
  fit.record(std::max(x.passes(), 1));
  if (coordinates) fit.basis = std::move(*coordinates);
  sort_components(fit, floors);
  return valid;
}

}  // namespace rowspan::detail
