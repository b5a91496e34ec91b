// Landmarks for the Nyström approximation of a kernel, by adaptive sampling in the kernel's space.
// Passes: one. Memory: a sample of the rows, and `size` numbers for each of them.
#pragma once

#include "rowspan/passes/columns/statistics.hpp"
#include "rowspan/sampling/nystroem/features.hpp"
#include "rowspan/sampling/nystroem/kernel_cholesky.hpp"

namespace rowspan {
namespace detail {

struct NystroemPlan {
  static constexpr Index kSampleRows = 32'768, kSampleBytes = Index{1} << 28, kRowsPerLandmark = 4;
  // Landmarks fit their own sample best, so one row in this many only measures the error.
  static constexpr Index kHeldOutOneIn = 4;
};

// The first `rank` rows and columns of L⁻¹, padded with zeros.
template <class S>
Dense<S> normalization_of(const Dense<double>& inverse, Index rank, Index size) {
  Dense<S> normalization = zeros<S>(size, size);
  for (Index t = 0; t < rank; ++t) {
    for (Index s = 0; s <= t; ++s) {
      if (std::abs(inverse(t, s)) > kNegligibleEntry<S> * kEpsilon<S> * inverse(s, s) || s == t)
        normalization(t, s) = S(inverse(t, s));
    }
  }
  return normalization;
}

// A polynomial kernel's trace may lie in a few long rows, so they are drawn by their part of it.
// The others' diagonals are constant, or unknown.
template <class S>
DistanceAccumulator<S> sampling_rule(const Kernel& kernel, Index cols) {
  constexpr double kLeastOffset = 1e-12;  // so that a row of zeros can be drawn too
  const double gamma = gamma_of(kernel, cols);
  if (kernel.kind != KernelKind::kPolynomial || gamma == 0) return {.uniform = true};
  return {.p = 2 * kernel.degree, .offset = std::max(kernel.coef0 / gamma, kLeastOffset)};
}

template <class S>
struct KernelSample {
  RowSet<S> rows;
  Indices positions{};
  std::vector<bool> held_out{};
  Vector<double> weights{};  // with which a sum over the sample estimates that over X
};

// A row that may become a landmark stands only for itself, so those that are held out stand for
// all that were not drawn. A row that was certain to be drawn is not held out.
template <class S>
KernelSample<S> kernel_sample(const Matrix<S>& x, const NystroemOptions& options, Random random) {
  constexpr double kCertain = 1.01, kOneIn = NystroemPlan::kHeldOutOneIn;
  const Index affordable =
      std::min(NystroemPlan::kSampleRows, rows_within(x, NystroemPlan::kSampleBytes));
  Statistics<S> request;
  request.norms = sampling_rule<S>(options.kernel, x.cols());
  request.norms.sample = {std::max(affordable, NystroemPlan::kRowsPerLandmark * options.size),
                          random};
  const RowSample<S> drawn = checked_statistics(x, request).norms.sample;
  require(options.size <= x.rows(), "size=", options.size, " is above the number of rows, ",
          x.rows());
  require(options.size <= drawn.size(), "the kernel is too small for the type of X in most rows");
  KernelSample<S> sample{drawn.rows()};
  sample.weights = drawn.weights();
  for (Index c = 0; c < drawn.size(); ++c) {
    double& weight = sample.weights[c];
    sample.positions.push_back(drawn.draws()[c].row);
    sample.held_out.push_back(weight > kCertain && c % NystroemPlan::kHeldOutOneIn == 1);
    if (weight > kCertain) weight = sample.held_out.back() ? 1 + kOneIn * (weight - 1) : 1;
  }
  return sample;
}

template <class S>
Landmarks<S> draw_landmarks(const Matrix<S>& matrix, const NystroemOptions& options,
                            const KernelFunctions<S>& kernel) {
  require_at_least("size", options.size, 1);
  const double tol = options.tol.value_or(-1);
  require(!options.tol || (tol >= 0 && tol < 1), "tol must be in [0, 1), got ", tol);
  require(!matrix.has_weights(), "nystroem takes no weights");
  const Matrix<S> x = matrix.recounted();
  const Random random = Random(options.random_state).fork("nystroem");
  auto [rows, positions, held_out, weights] = kernel_sample(x, options, random);
  KernelCholesky<S> cholesky(rows, positions, std::move(held_out), std::move(weights), kernel,
                             options.size);
  const std::vector<double>& errors = cholesky.errors();
  for (int round = 0; cholesky.rank() < options.size && errors.back() > tol; ++round) {
    if (!cholesky.extend(random.fork("round", round))) break;
  }

  Index rank = cholesky.rank();
  while (rank > 1 && errors[rank - 1] <= tol) --rank;
  // At the numerical rank, any other rows make up the number, and give features of zero.
  const Index size = errors[rank] <= tol ? std::max<Index>(rank, 1) : options.size;
  Indices chosen(cholesky.pivots().begin(), cholesky.pivots().begin() + rank);
  std::vector<bool> taken(rows.rows());
  for (const Index i : chosen) taken[i] = true;
  for (Index i = 0; std::ssize(chosen) < size; ++i) {
    if (!taken[i]) chosen.push_back(i);
  }
  Landmarks<S> found{{},
                     gather(borrowed_matrix(rows.block()), chosen),
                     normalization_of<S>(cholesky.inverse(), rank, size),
                     options.kernel,
                     rank,
                     errors[rank],
                     cholesky.indefinite(),
                     x.passes()};
  for (const Index i : chosen) found.indices.push_back(positions[i]);
  return found;
}

}  // namespace detail

template <class S>
Landmarks<S> nystroem(const Matrix<S>& x, const NystroemOptions& options,
                      const KernelFunctions<S>& kernel) {
  return detail::draw_landmarks(x, {options.size, {}, options.tol, options.random_state}, kernel);
}

template <class S>
Landmarks<S> nystroem(const Matrix<S>& x, const NystroemOptions& options) {
  return detail::draw_landmarks(x, options, detail::functions_of<S>(options.kernel));
}

}  // namespace rowspan
