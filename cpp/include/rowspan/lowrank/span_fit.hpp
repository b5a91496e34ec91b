// The best rank-k fit inside a given span, or in the whole space.
//
// One pass forms the Gram matrix of the rows' coordinates. That squares the condition number, so
// while rounding could matter the pass is repeated in the basis just found, where the Gram matrix
// is graded and its small entries are accurate. Memory: the span, and a square of its width.
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/lowrank/low_rank.hpp"
#include "rowspan/matrix/matrix.hpp"
#include "rowspan/passes/covariance.hpp"

namespace rowspan::detail {

inline constexpr int kUnlimitedPasses = std::numeric_limits<int>::max();

struct Goal {
  Index rank = 0;
  double eps = 0;  // zero asks for every singular value to working precision
  int max_passes = kUnlimitedPasses;
  bool tight_error = true;  // false where the caller measures the error itself
  Index extra = 0;          // further vectors to return, to whatever accuracy they have
};

// An empty `span` stands for the whole space; otherwise it has orthonormal columns.
template <class S>
Fit<S> fit_in_span(const Matrix<S>& x, Dense<S> span, const Goal& goal) {
  constexpr int kMostRounds = 4;
  Fit<S> fit;
  for (int round = 1;; ++round) {
    Covariance<S> pass;
    pass.basis = std::move(span);
    pass.in_double = sizeof(S) == 4 && (round > 1 || goal.eps < 1e-4);
    x.run(pass);
    const Small gram = pass.take();
    const double precision = pass.in_double ? kEpsilon<double> : kEpsilon<S>;
    const Cholesky factor = shifted_cholesky(gram, 4 * precision);
    const Spectrum spectrum = left_singular_pairs(transposed(factor.upper), kEpsilon<S>);
    span = converted<S>(spectrum.vectors);
    if (pass.basis.size() > 0) span = multiply(pass.basis, span);

    const double error = pass.residuals.sum + tail_energy(spectrum.values, goal.rank);
    const double noise = 8 * precision * factor.cancelled;
    const double smallest = square(spectrum.values[goal.rank - 1]);
    fit.total = gram.trace() + pass.residuals.sum;
    fit.singular_values = spectrum.values.head(goal.rank + goal.extra);
    fit.error = error * (1 + 8 * kEpsilon<S>)+noise + pass.residuals.rounding;
    if (goal.rank == x.cols()) fit.error = 0;
    fit.error += rounding_floor<S>(fit.total) / 16;
    fit.record(x.passes());
    const double matters = goal.rank == x.cols() ? smallest : std::min(error, smallest);
    fit.converged =
        noise <= std::clamp(goal.eps / 4, std::max(1e4 * precision, 1e-8), 0.01) * matters +
                     rounding_floor<S>(fit.total) / 64;
    if (fit.converged || round == kMostRounds || x.passes() >= goal.max_passes) {
      fit.converged |= noise <= goal.eps * error + rounding_floor<S>(fit.total);
      fit.basis = left_columns(span, goal.rank + goal.extra);
      return fit;
    }
  }
}

// Orthonormal columns, at least `least` of them, whose span holds the given columns.
template <class S>
Dense<S> span_of(Dense<S> columns, Index least) {
  if (columns.cols() >= columns.rows()) return {};
  if (columns.cols() < least) {
    const Dense<S> filler = zeros<S>(columns.rows(), least - columns.cols());
    columns = side_by_side(view(columns), view(filler));
  }
  orthonormalize(columns);
  return columns;
}

}  // namespace rowspan::detail
