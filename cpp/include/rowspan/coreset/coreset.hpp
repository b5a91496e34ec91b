// Coresets for projective clustering: Pratap and Sen, "Faster Coreset Construction for Projective
// Clustering via Low-Rank Approximation".
//
// The rows are projected on the leading right singular vectors, and the squared norm of the
// residual becomes a constant offset. Given a size, rows are then sampled by sensitivity.
// Passes: those of an SVD, and one more. Memory: the projected rows, n x the number of directions.
#pragma once

#include "rowspan/api/coreset.hpp"
#include "rowspan/coreset/directions.hpp"
#include "rowspan/coreset/sensitive_rows.hpp"
#include "rowspan/passes/gaps/row_scores.hpp"

namespace rowspan {
namespace detail {

template <class T, class S>
Coreset<T> coreset_as(const Coreset<S>& summary) {
  return {converted<T>(summary.points), converted<T>(summary.basis), summary.weights,
          summary.offset, summary.passes};
}

// When no dimension is dropped, a flat's shape does not say whether it is in the coreset's
// coordinates or the data's. An identity basis makes the two the same.
template <class S>
Dense<S> identity_if_square(Dense<S> directions) {
  if (directions.cols() >= directions.rows())
    directions.setIdentity(directions.rows(), directions.rows());
  return directions;
}

// The directions were fitted to centred rows, so add one that brings the mean into their span.
template <class S>
Dense<S> with_mean_direction(Dense<S> directions, const Vector<S>& mean) {
  if (mean.size() == 0 || directions.cols() == directions.rows()) return directions;
  Dense<S> last = mean;
  orthonormalize(last, {view(directions)});
  return side_by_side(view(directions), view(last));
}

// Draws the rows, by the sensitivities of their images `y`.
template <class S>
void sample_by_sensitivity(Coreset<S>& result, const Matrix<S>& y, const CoresetOptions& options,
                           Random random) {
  SensitivitySampler<S> sampler(y, options.n_clusters, options.dim, options.affine,
                                options.size.value_or(y.rows()), random);
  const RowSample<S> sample = sampler.draw();
  for (const Draw& draw : sample.draws()) result.indices.push_back(draw.row);
  result.weights = sampler.weights_of(sample);
}

// A sample of whole rows. Their sensitivities come from `width` leading coordinates, with the
// distance to that subspace as one more, so that a row far outside it is seen too.
template <class S>
Coreset<S> unprojected_sample(const Matrix<S>& rows, Index width, bool affine,
                              const CoresetOptions& options, Random random) {
  Matrix<S> x = rows;
  RowScores<S> pass;
  pass.wanted = Score::kCoordinatesAndDistance;
  pass.in_frame_units = true;
  pass.basis =
      solve_svd(x, total_error_within(std::min(width, x.rows()), DirectionsPlan::kRoughEps), random,
                affine)
          .basis;
  Coreset<S> result;
  sample_by_sensitivity(result, x.map(pass), options, random);
  result.points = densified(gather(rows, result.indices).block());
  result.basis.setIdentity(x.cols(), x.cols());
  result.passes = x.passes();
  return result;
}

}  // namespace detail

template <class S>
Coreset<S> coreset(const Matrix<S>& matrix, const CoresetOptions& options) {
  using namespace detail;
  require_flats(options.n_clusters, options.dim, kUnknownRows, matrix.cols());
  require_eps(options.eps.value_or(1));
  require_at_least("size", options.size.value_or(1), 1);
  const Random random = Random(options.random_state).fork("coreset");
  const bool affine = options.affine || options.dim == 0;

  Matrix<S> x = matrix.recounted();
  if (x.rows() == kUnknownRows) compute_statistics(x);
  require(x.rows() > 0, "X has no rows");
  require(x.cols() > 0, "X has no columns");
  const Index joint_dim = options.n_clusters * (options.dim + Index{affine});
  if (const Index width = DirectionsPlan::rough_width(options, joint_dim, x.cols()); width > 0)
    return unprojected_sample(x, width, affine, options, random);
  const Dense<S> leading = kept_directions(x, joint_dim, options.eps.value_or(0.2), affine, random);
  const Dense<S> directions =
      identity_if_square(with_mean_direction(leading, x.frame().callers_mean()));
  const auto [y, residual] = coordinates_in(x, directions);

  const double scale = x.frame().scale;
  Coreset<S> result{{}, transposed(directions), {}, residual / scale / scale, x.passes()};
  if (options.size) {
    // Without the mean's direction, the sensitivities are invariant to translation.
    const Dense<S> onto_leading = converted<S>(cross(leading, directions));
    sample_by_sensitivity(result, projected(y, projection_onto_rows(onto_leading)), options,
                          random);
    result.points = gather(y, result.indices).dense;
  } else if (y.local()) {
    result.weights = y.weights();
    result.points = y.take();
  }
  if (scale != 1) result.points /= S(scale);
  if (affine && result.points.size() > 0)
    result.points.rowwise() += shift_times(x.frame().callers_mean(), directions).transpose();
  return result;
}

template <class S>
double cost(const Coreset<S>& summary, const Flats<S>& flats) {
  using namespace detail;
  require(flats.metric == Metric::kEuclidean && flats.rules.scales.size() == 0,
          "a coreset estimates Euclidean costs on unscaled columns only");
  require(flats.p == 2, "a coreset estimates costs for p = 2 only");
  require(!flats.max_distance, "a coreset estimates costs without max_distance only");
  require(summary.basis.size() > 0, "the coreset has an empty basis");
  const Index rows = summary.points.rows();
  double sum = summary.offset;
  // In double: mapping points far from the origin back to d columns would round away their spread.
  const Dense<double> basis = converted<double>(summary.basis);
  const Flats<double> precise{converted<double>(flats.centers), converted<double>(flats.bases)};
  // In blocks, since each row grows to d columns.
  constexpr Index kBlockValues = Index{1} << 24;
  const Index step = std::max<Index>(kBlockValues / summary.basis.cols(), 1);
  for (Index first = 0; first < rows; first += step) {
    const Index count = std::min(step, rows - first);
    const Vector<double> weights = summary.weights.segment(first, count);
    if (weights.isZero(0)) continue;
    const Dense<double> points = summary.points.middleRows(first, count).template cast<double>();
    sum += predict(local_matrix(multiply(points, basis)).weighted(weights), precise).cost;
  }
  return sum;
}

template <class S>
Coreset<S> merge(const Coreset<S>& first, const Coreset<S>& second, const CoresetOptions& options) {
  using namespace detail;
  // In double, so that rounding errors do not build up over many merges.
  const Coreset<double> a = coreset_as<double>(first), b = coreset_as<double>(second);
  require(a.basis.cols() == b.basis.cols(), "coresets of ", a.basis.cols(), " and ", b.basis.cols(),
          " columns cannot merge");
  require(a.basis.size() > 0 && b.basis.size() > 0, "the coreset has an empty basis");
  Dense<double> joint = span_of(side_by_side(view(a.basis).t(), view(b.basis).t()), 0);
  if (joint.size() == 0) joint.setIdentity(a.basis.cols(), a.basis.cols());
  Dense<double> points = allocate<double>(a.points.rows() + b.points.rows(), joint.cols());
  points << multiply(a.points, multiply(a.basis, joint)),
      multiply(b.points, multiply(b.basis, joint));
  Vector<double> weights(points.rows());
  weights << a.weights, b.weights;
  Coreset<double> merged =
      coreset(local_matrix(std::move(points)).weighted(std::move(weights)), options);
  merged.basis = multiply(view(merged.basis), view(joint).t());
  merged.offset += a.offset + b.offset;
  merged.passes = std::max(a.passes, b.passes);
  return coreset_as<S>(merged);
}

}  // namespace rowspan
