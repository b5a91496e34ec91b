// Fit, the solvers' internal result, and its conversion to the public LowRank.
#pragma once

#include "rowspan/api/svd.hpp"
#include "rowspan/linalg/parallel_products.hpp"
#include "rowspan/passes/columns/standardise.hpp"

namespace rowspan::detail {

// An error that rounding the entries of a matrix with this squared norm could cause.
template <class S>
double rounding_floor(double total) {
  return square(16 * kEpsilon<S>) * total;
}

// Whether an error must be measured, to keep the promise that it is at most 5% too high, apart from
// `floor`.
inline bool is_loose(double error, double uncertainty, double floor) {
  constexpr double kMaxUncertainty = 0.035;  // under 5%, since `uncertainty` is an estimate
  return uncertainty > kMaxUncertainty * error + floor;
}

// A low-rank fit of a matrix as its Frame presents it: centred, and scaled by a power of two.
template <class S>
struct Fit {
  Dense<S> basis{};  // d x k
  Vector<double> singular_values{};
  double error = 0, total = 0;
  double uncertainty = 0;     // how much `error` may overstate
  double total_rounding = 0;  // how far off `total` may be
  double weight = 0;
  bool converged = true;
  bool consistent = true;  // false if the solver's own products contradict it
  Indices rows{};
  std::vector<double> errors{};
  bool values_are_bounds = false;  // lower ones, where only the total error was asked for
  std::string route{};

  // Converts this fit of X to the fit of `factor` times X.
  void rescale(double factor) {
    singular_values *= factor;
    for (double* energy : {&error, &total, &uncertainty, &total_rounding})
      *energy = *energy * factor * factor;
    for (double& energy : errors) energy = energy * factor * factor;
  }

  // Records the error after pass number `passes`. Passes without a record repeat the previous one,
  // or the total.
  void record(int passes) {
    errors.resize(passes - 1, errors.empty() ? total : errors.back());
    errors.push_back(error);
  }
};

inline double tail_energy(const Vector<double>& singular_values, Index rank) {
  return singular_values.tail(singular_values.size() - rank).squaredNorm();
}

template <class S>
void make_largest_entries_positive(Dense<S>& rows) {
  parallel_ranges(rows.rows(), 1 + (1 << 18) / (rows.cols() + 1), [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) {
      if (-rows.row(i).minCoeff() > rows.row(i).maxCoeff()) rows.row(i) *= -1;
    }
  });
}

// The fit in the caller's units.
template <class S>
LowRank<S> to_low_rank(Fit<S> fit, const Frame<S>& frame) {
  const auto unscaled = [&](double energy) { return energy / frame.scale / frame.scale; };
  LowRank<S> result;
  result.components = transposed(fit.basis);
  make_largest_entries_positive(result.components);
  if (fit.total == 0) fit.singular_values.setZero();
  result.singular_values = fit.singular_values / frame.scale;
  result.mean = frame.centred() ? frame.callers_mean() : Vector<S>::Zero(fit.basis.rows());
  result.error = unscaled(std::min(fit.error, fit.total));
  result.total = unscaled(fit.total);
  result.weight = fit.weight;
  result.converged = fit.converged;
  result.rows = std::move(fit.rows);
  result.route = std::move(fit.route);
  for (const double error : fit.errors) result.errors.push_back(unscaled(error));
  return result;
}

}  // namespace rowspan::detail
