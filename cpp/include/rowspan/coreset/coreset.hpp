// Coresets for projective clustering: Pratap and Sen, "Faster Coreset Construction for Projective
// Clustering via Low-Rank Approximation".
//
// The rows are projected on their leading directions, and what that leaves out becomes an offset:
// two passes and the projection. Given a size, weighted rows are then drawn by sensitivity.
// Memory: the projected rows, n x the number of directions.
#pragma once

#include "rowspan/cluster/projective.hpp"

namespace rowspan {

struct CoresetOptions {
  Index n_clusters = 0;
  Index dim = 0;
  std::optional<double> eps{};  // 0.2
  std::optional<Index> size{};  // none keeps every row
  bool affine = true;
  std::uint64_t random_state = 0;
};

template <class S>
struct Coreset {
  Dense<S> points;  // coordinates in `basis`; empty, like `weights`, when they are all the rows of
                    // a matrix in other processes
  Dense<S> basis;   // orthonormal rows
  Vector<double> weights{};
  double offset = 0;
  int passes = 0;
};

namespace detail {

// Rows drawn by sensitivity to a rough k-means solution. Each cluster's draws are then rescaled
// to its true weight, which removes most of the variance.
template <class S>
WeightedRows<S> sensitive_rows(const Matrix<S>& y, Index size, const CoresetOptions& options,
                               Random random) {
  const Index wanted = options.n_clusters * (options.dim + 1) * 2;
  const Index clusters =
      std::clamp<Index>(wanted, 1, std::max<Index>(std::min(size / 16, y.rows()), 1));
  const Flats<S> rough =
      kmeans(y, {.n_clusters = clusters, .max_iter = 3, .random_state = random.key()});
  const Clustering<S> start{points_at(rough.centers), rough.cost, rough.sizes};
  const Assign<S> drawn = draw_by_sensitivity(y, start, 2, size, random.fork("rows"));
  WeightedRows<S> sample = weighted_rows(drawn.sample);
  const Flats<S> among = label_rows(sample.matrix(), start.flats, 2);
  for (Index i = 0; i < sample.size(); ++i) {
    const Index f = among.labels[i];
    if (drawn.sizes[f] > 0) sample.weights[i] *= drawn.sizes[f] / among.sizes[f];
  }
  return sample;
}

}  // namespace detail

template <class S>
Coreset<S> coreset(const Matrix<S>& matrix, const CoresetOptions& options) {
  using namespace detail;
  require_flats(options.n_clusters, options.dim, kUnknownRows, matrix.cols());
  require_eps(options.eps.value_or(1));
  require_at_least("size", options.size.value_or(1), 1);
  const Random random = Random(options.random_state).fork("coreset");
  const double eps = options.eps.value_or(0.2);
  Matrix<S> x = matrix.recounted();
  if (x.rows() == kUnknownRows) survey(x);
  // The flats span `spanned` dimensions. The proof asks for 52 / eps² times that; this is measured.
  const double spanned =
      double(options.n_clusters) * double(options.dim + (options.affine || options.dim == 0));
  const Index rank = capped(spanned * (1 + 1 / eps), std::min(x.rows(), x.cols()));
  double weight = 0;
  Fit<S> fit =
      auto_svd(x, {rank, std::min(eps / 2, 0.1), x.passes() + 2, false}, false, random, weight);

  Coreset<S> result{{}, transposed(fit.basis)};
  const auto [y, residual] = coordinates_in(x, std::move(fit.basis));
  const double scale = x.frame().scale;
  result.offset = residual / scale / scale;
  result.passes = x.passes();
  if (options.size) {
    WeightedRows<S> sample = sensitive_rows(y, *options.size, options, random);
    result.points = std::move(sample.rows.dense);
    result.weights = std::move(sample.weights);
  } else if (y.local()) {
    result.weights = y.weights();
    result.points = y.take();
  }
  if (scale != 1) result.points /= S(scale);
  return result;
}

// An estimate of the flats' cost on the rows that the coreset stands for.
template <class S>
double cost(const Coreset<S>& summary, const Flats<S>& flats) {
  using namespace detail;
  require(flats.p == 2, "a coreset estimates costs for p = 2 only");
  const Index rows = summary.points.rows();
  double sum = summary.offset;
  // A few rows at a time, since they are wide in the flats' space.
  const Index step = std::max<Index>((Index{1} << 24) / summary.basis.cols(), 1);
  for (Index first = 0; first < rows; first += step) {
    const Index count = std::min(step, rows - first);
    const Vector<double> weights = summary.weights.segment(first, count);
    if (weights.isZero(0)) continue;
    sum += predict(local_matrix(
                       multiply(view(summary.points).row_range(first, count), view(summary.basis)))
                       .weighted(weights),
                   flats)
               .cost;
  }
  return sum;
}

// A coreset of both sets of rows: their union, reduced again.
template <class S>
Coreset<S> merge(const Coreset<S>& a, const Coreset<S>& b, const CoresetOptions& options) {
  using namespace detail;
  require(a.basis.cols() == b.basis.cols(), "coresets of ", a.basis.cols(), " and ", b.basis.cols(),
          " columns cannot merge");
  Dense<S> joint = span_of(side_by_side(view(a.basis).t(), view(b.basis).t()), 0);
  if (joint.size() == 0) joint.setIdentity(a.basis.cols(), a.basis.cols());
  Dense<S> points = allocate<S>(a.points.rows() + b.points.rows(), joint.cols());
  points << multiply(a.points, multiply(a.basis, joint)),
      multiply(b.points, multiply(b.basis, joint));
  Vector<double> weights(points.rows());
  weights << a.weights, b.weights;
  Coreset<S> merged =
      coreset(local_matrix(std::move(points)).weighted(std::move(weights)), options);
  merged.basis = multiply(view(merged.basis), view(joint).t());
  merged.offset += a.offset + b.offset;
  merged.passes = std::max(a.passes, b.passes);
  return merged;
}

}  // namespace rowspan
