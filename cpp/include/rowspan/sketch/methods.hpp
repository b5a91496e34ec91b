// Projection-cost preserving sketches: for every n x n orthogonal projection P of rank k,
// ‖data - P data‖² + offset is within a factor 1 ± eps of ‖X - P X‖². From Cohen, Elder, Musco,
// Musco and Persu, whose theorems are cited below, and from Boutsidis, Zouzias, Mahoney and
// Drineas.
// Memory: the sketch, n x size.
#pragma once

#include "rowspan/api/sketch.hpp"
#include "rowspan/lowrank/common/row_sketch.hpp"
#include "rowspan/lowrank/svd.hpp"
#include "rowspan/sketch/column_maps.hpp"
#include "rowspan/sketch/project.hpp"
#include "rowspan/sketch/sketch_map.hpp"

namespace rowspan {
namespace detail {

// Theorems 7 and 8: the leading right singular vectors. Unless a size is given, it keeps the fewest
// for which the next k squared singular values sum to at most eps times the rank-k error (the
// paper's equation 15).
template <class S>
Dense<S> singular_directions(const Matrix<S>& x, const SketchOptions& options, Index size,
                             double eps) {
  const Index max_rank = std::min(x.rows(), x.cols()), rank = options.rank;
  const Index svd_rank = std::min(size, max_rank);
  // An approximate SVD takes a small part of eps, and leaves a margin in equation 15.
  constexpr double kMaxSvdEps = 0.02, kApproximateMargin = 0.8;
  const bool exact = options.method == SketchMethod::kSvd;
  const LowRank<S> fit = svd(x, {.rank = svd_rank,
                                 .eps = std::min(eps / 8, kMaxSvdEps),
                                 .method = exact ? SvdMethod::kExact : SvdMethod::kAuto,
                                 .random_state = options.random_state});
  x.count_passes(fit.passes);
  if (options.size) return fit.components;
  const double optimum = fit.error + tail_energy(fit.singular_values, rank);
  Index kept = rank;
  for (; kept < svd_rank; ++kept) {
    // Singular values that were not computed are bounded by the last one that was.
    const Index known = std::min(rank, svd_rank - kept);
    const double next = fit.singular_values.segment(kept, known).squaredNorm() +
                        double(rank - known) * square(fit.singular_values[svd_rank - 1]);
    if (next <= (exact ? 1 : kApproximateMargin) * eps * optimum) break;
  }
  return top_rows(fit.components, kept);
}

// compute_statistics(x) must have run.
template <class S>
Projection<S> sketch_map(Matrix<S>& x, const SketchOptions& options) {
  const SketchMethod method = options.method;
  const Random random = Random(options.random_state).fork("sketch");
  const double eps = options.eps.value_or(1.0 / 3);
  const Index size =
      options.size.value_or(sketch_size(method, options.rank, eps, x.rows(), x.cols()));
  if (!options.size && size == x.cols() && (is_oblivious(method) || chooses_columns(method))) {
    return weighted_columns<S>(Vector<double>::Ones(x.cols()));  // X itself: eps needs every column
  }
  if (is_oblivious(method)) return {ProjectionMethod(method), size, options.random_state};
  if (chooses_columns(method)) return column_map(x, method, options.rank, size, random);
  if (method != SketchMethod::kNonoblivious)
    return projection_onto_rows(singular_directions(x, options, size, eps));
  // Theorem 16: the row space of Π X, for a random sign matrix Π.
  Statistics<S> statistics = left_sketch_request<S>(std::min(size, x.rows()), x.cols(), random);
  x.run(statistics);
  const Dense<S> span = sketched_span(x, statistics);
  return projection_onto_rows(span.size() > 0 ? transposed(span)
                                              : Dense<S>(Dense<S>::Identity(x.cols(), x.cols())));
}

// The last pass. For an orthonormal map, the offset is the squared norm of the residual.
template <class S>
Sketch<S> apply_sketch(const Matrix<S>& x, Projection<S> map, Index rank, bool keeps_data) {
  Sketch<S> result{.map = std::move(map), .rank = rank};
  const double scale = x.frame().scale;
  if (result.map.method == ProjectionMethod::kBasis) {
    Coordinates<S> pass;
    pass.basis = transposed(result.map.basis);
    pass.outputs_coordinates = keeps_data;
    if (keeps_data) {
      result.data = x.map(pass).take();
      if (scale != 1) result.data /= S(scale);
    } else {
      x.run(pass);
    }
    result.offset = pass.residuals.sum / scale / scale;
  } else if (keeps_data) {
    result.data = projected(x.framed({}), result.map).take();
  }
  result.passes = x.passes();
  return result;
}

}  // namespace detail

template <class S>
Sketch<S> sketch(const Matrix<S>& matrix, const SketchOptions& options) {
  using namespace detail;
  require_rank("k", options.rank, matrix.rows(), matrix.cols());
  require_eps(options.eps.value_or(1));
  require(options.size.value_or(1) >= 1 && options.size.value_or(1) < (1 << 30),
          "size must be from 1 to 2^30 - 1");
  Matrix<S> x = matrix.recounted();
  require_rank("k", options.rank, compute_statistics(x).rows, x.cols());
  Projection<S> map = sketch_map(x, options);
  return apply_sketch(x, std::move(map), options.rank, options.keeps_data);
}

template <class S>
Sketch<S> sketch(const Matrix<S>& matrix, const LowRank<S>& model, const SketchOptions& options) {
  using namespace detail;
  require_columns(matrix.cols(), model.components.cols());
  require_rank("k", options.rank, matrix.rows(), model.components.rows());
  Matrix<S> x = matrix.recounted();
  compute_statistics(x);
  return apply_sketch(x, projection_onto_rows(model.components), options.rank, options.keeps_data);
}

}  // namespace rowspan
