// The SVD to a total error of (1 + eps) * optimum, by the cheapest route for the shape.
#pragma once

#include "rowspan/lowrank/krylov_svd.hpp"
#include "rowspan/lowrank/published_svd.hpp"
#include "rowspan/lowrank/sampled_start.hpp"
#include "rowspan/passes/coordinates.hpp"

namespace rowspan::detail {

// With so few columns, XᵀX costs no more than one Krylov pass.
inline bool is_narrow(Index cols, Index rank) { return cols <= 4 * block_width(rank); }

// A first pass, which checks x, centres it if asked, and draws the sample for a start.
template <class S>
Survey<S> survey_for_svd(Matrix<S>& x, Index rank, bool centre, Index sample_size, Random random) {
  const Survey<S> request = sampling<S>(sample_size, random.fork("start"));
  Survey<S> first = centre ? survey_moments(x, request) : survey(x, request);
  require_rank("k", rank, first.rows, x.cols());
  if (centre) x = centred(x, first);
  return first;
}

// Stirs in a little of every direction, so that many passes can find what the sample lacks.
template <class S>
void perturb(Dense<S>& start, Index rank, Random random) {
  orthonormalize(start);
  const Index spare = start.cols() - rank;
  const Dense<S> noise = noise_matrix<S>(start.rows(), spare, random);
  start.rightCols(spare) += noise * S(0.5 / std::sqrt(double(start.rows())));
}

template <class S>
Fit<S> fit_surveyed(const Matrix<S>& x, RowSample<S> sample, const Goal& goal, Random random) {
  if (is_narrow(x.cols(), goal.rank)) return fit_in_span<S>(x, {}, goal);
  const Index width = block_width(goal.rank);
  sample.truncate(start_sample_size(x, width));
  Dense<S> start = sampled_start(x, std::exchange(sample, {}), width, random.fork("noise"));
  if (goal.eps < 2e-3) perturb(start, goal.rank, random.fork("perturb"));
  return KrylovSvd<S>(x, goal, random).run(std::move(start));
}

// From the left singular vectors, which `fit` holds, to the right ones: one pass.
template <class S>
void turn_to_right_vectors(Fit<S>& fit, const Matrix<S>& flipped) {
  const Index rank = fit.basis.cols();
  fit.basis = coordinates_in(flipped, std::move(fit.basis)).first.take();
  fit.singular_values = to_left_singular_vectors(fit.basis, rank);
  fit.record(flipped.passes());
}

// Leaves x scaled and centred as the fit is, and sets `weight` to the rows' total weight.
template <class S>
Fit<S> total_error_svd(Matrix<S>& x, const Goal& goal, bool centre, Random random, double& weight) {
  const auto sample_size = [&](const Matrix<S>& m) {
    return is_narrow(m.cols(), goal.rank) ? 0 : start_sample_size(m, block_width(goal.rank));
  };
  const bool wide = x.rows() > 0 && x.cols() > (x.sparse() ? 2 : 4) * x.rows() &&
                    goal.max_passes > 6 && x.backend()->random_access();
  Survey<S> first = survey_for_svd(x, goal.rank, centre, wide ? 0 : sample_size(x), random);
  weight = first.weight;
  std::optional<Matrix<S>> flipped = wide ? x.transposed() : std::nullopt;
  if (!flipped && x.rows() < x.cols() && is_narrow(x.rows(), goal.rank) &&
      !is_narrow(x.cols(), goal.rank) && goal.max_passes > 6) {
    return exact_svd(x, goal);  // all the rows take no more room than a few blocks
  }
  if (!flipped) return fit_surveyed(x, std::move(first.norms.sample), goal, random);

  Survey<S> columns = sampling<S>(sample_size(*flipped), random.fork("start"));
  if (sample_size(*flipped) > 0) flipped->run(columns);
  // The last step can only lower the error, by at most eps: a small eps keeps the bound tight.
  const Goal inner{goal.rank, std::min(goal.eps, 0.01), goal.max_passes - 1};
  Fit<S> fit = fit_surveyed(*flipped, std::move(columns.norms.sample), inner, random);
  turn_to_right_vectors(fit, *flipped);
  return fit;
}

}  // namespace rowspan::detail
