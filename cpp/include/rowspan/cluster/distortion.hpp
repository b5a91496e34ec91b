// Measures a sketch's distortion: the worst relative error in cost over all rank-k projections.
// This is exact if min(n, d) is small. Otherwise it is a lower bound, the worst error among the
// leading directions of X and of the sketch, random directions, and the sketch's k-means partition.
#pragma once

#include "rowspan/api/sketch.hpp"
#include "rowspan/cluster/common/refit.hpp"
#include "rowspan/cluster/kmeans.hpp"
#include "rowspan/lowrank/svd.hpp"
#include "rowspan/sketch/project.hpp"

namespace rowspan {
namespace detail {

template <class S>
class DistortionMeter {
 public:
  DistortionMeter(const Matrix<S>& matrix, const Sketch<S>& sketch)
      : x_(matrix.recounted()),
        total_(compute_statistics(x_).total),
        map_(sketch.map),
        rank_(sketch.rank),
        image_(projected(x_, map_)),
        offset_(sketch.offset * square(x_.frame().scale)) {
    Statistics<S> statistics;
    image_.run(statistics);
    image_total_ = statistics.total;
  }

  double worst(Random random) {
    const Index rank = std::min({rank_, x_.rows(), x_.cols()}),
                image_rank = std::min(rank, map_.size);
    const Index max_rank = std::min(x_.rows(), x_.cols());
    if (max_rank <= kExactUpTo)
      return worst_in_span(svd(x_, {.rank = max_rank, .method = SvdMethod::kExact}), rank, true);
    const auto leading = [&](const Matrix<S>& m, Index count) {
      return transposed(
          svd(m, {.rank = count, .eps = kTestedEps, .random_state = random.key()}).components);
    };
    double result = std::max(error_along(leading(x_, rank)),
                             error_along(pulled_back(leading(image_, image_rank))));
    const SvdOptions approximate{.rank = std::min(std::max(kLeading, 2 * rank), max_rank),
                                 .eps = kSubspaceEps,
                                 .random_state = random.key()};
    result = std::max(result, worst_in_span(svd(x_, approximate), rank, false));
    for (int trial = 0; trial < kRandomTrials; ++trial) {
      result = std::max(
          result, error_along(gaussian_matrix<S>(x_.cols(), rank, random.fork("random", trial))));
    }
    return std::max(result, error_of_partition(rank, random));
  }

 private:
  // Exact up to this min(n, d), where the eigenproblems take about a second in all. Beyond it, the
  // search covers at least kLeading singular vectors.
  static constexpr Index kExactUpTo = 1200, kLeading = 256;
  // The SVD's eps: for vectors that are tested themselves, and for a subspace that is searched.
  static constexpr double kTestedEps = 1e-3, kSubspaceEps = 0.02;
  static constexpr int kRandomTrials = 2, kPartitionSteps = 20;

  // The worst error among projections within the span of `fit`, which is all of X if `complete`.
  // The error is a ratio N(P) / D(P) of two traces. Given a guess λ, an eigenproblem maximises
  // N - λ D, and its ratio is the next guess: Dinkelbach, "On Nonlinear Fractional Programming".
  double worst_in_span(const LowRank<S>& fit, Index rank, bool complete) const {
    constexpr int kMaxRounds = 12;
    constexpr double kMinImprovement = 1e-4;
    const Vector<double> values = fit.singular_values * x_.frame().scale;
    const Dense<S> rows = values.template cast<S>().asDiagonal() * fit.components;
    const Dense<double> images =
        converted<double>(transposed(projected(borrowed_matrix(rows), map_).take()));
    const Dense<double> gram = cross(images, images);
    double worst = 0;
    for (const double sign : {1, -1}) {
      double guess = 0;
      for (int round = 0; round < kMaxRounds; ++round) {
        Dense<double> gain = -sign * gram;
        gain.diagonal() += (sign + guess) * values.cwiseAbs2();
        Spectrum best = eigenpairs(std::move(gain), rank);
        // Some of a projection's directions may lie outside X's column space, where they have no
        // effect.
        const Index least = std::max<Index>(rank - (x_.rows() - values.size()), 0);
        const Index count = std::max<Index>((best.values.head(rank).array() > 0).count(), least);
        const Dense<double> coefficients = left_columns(best.vectors, count);
        const double error =
            sign * (complete || count == 0
                        ? signed_error(multiply(view(converted<S>(coefficients)).t(), view(rows)))
                        : signed_error(project_onto(multiply(
                              view(fit.components).t(),
                              view(converted<S>(divided_by_values(coefficients, values)))))));
        worst = std::max(worst, std::abs(error));
        if (round > 0 && error <= guess + kMinImprovement * std::abs(guess)) break;
        guess = error;
      }
    }
    return worst;
  }

  static Dense<double> divided_by_values(const Dense<double>& coefficients,
                                         const Vector<double>& values) {
    const Vector<double> inverses = (values.array() > 0).select(values[0] / values.array(), 0);
    return inverses.asDiagonal() * coefficients;
  }

  // The directions g with X g = image · w.
  Dense<S> pulled_back(const Dense<S>& w) const {
    RowSet<S> identity{.cols = x_.cols(), .offsets = first_indices(x_.cols() + 1)};
    identity.columns.assign(identity.offsets.begin(), identity.offsets.end() - 1);
    identity.values.assign(x_.cols(), 1);
    return multiply(projected(local_matrix(std::move(identity)), map_).take(), w);
  }

  // The relative error for the projection Y Yᵀ, given `kept` = Yᵀ X. The sketch's map takes that to
  // Yᵀ image.
  double signed_error(const Dense<S>& kept) const {
    const double cost = total_ - sum_of_squares(kept);
    const double estimate =
        image_total_ - sum_of_squares(projected(borrowed_matrix(kept), map_).take()) + offset_;
    const double rounding = 64 * kEpsilon<S> * total_;
    return std::abs(estimate - cost) <= rounding ? 0 : (estimate - cost) / std::max(cost, rounding);
  }

  // The error for the projection onto the column space of X · directions.
  double error_along(Dense<S> directions) const {
    return std::abs(signed_error(project_onto(std::move(directions))));
  }

  // Yᵀ X, where Y is an orthonormal basis of X · directions.
  Dense<S> project_onto(Dense<S> directions) const {
    FusedProduct<S> pass;
    pass.basis = std::move(directions);
    x_.run(pass);
    const Dense<S> z = pass.product.take(x_.frame());
    const Dense<double> gram = cross(pass.basis, z);
    const Spectrum spectrum = eigenpairs(Dense<double>((gram + gram.transpose()) / 2));
    Dense<double> whitening = spectrum.vectors;
    for (Index t = 0; t < whitening.cols(); ++t) {
      const double value = spectrum.values[t];
      whitening.col(t) *=
          value > 256 * kEpsilon<S> * spectrum.values[0] && value > 0 ? 1 / std::sqrt(value) : 0;
    }
    return transposed(multiply(z, converted<S>(whitening)));
  }

  // The error for the projection that replaces each row by its cluster's mean.
  double error_of_partition(Index clusters, Random random) const {
    const Flats<S> found =
        kmeans(image_,
               {.n_clusters = clusters, .max_iter = kPartitionSteps, .random_state = random.key()});
    auto [kept, sizes] = lift_clusters(x_, points_at(found.centers), map_);
    for (Index f = 0; f < clusters; ++f) kept.row(f) *= S(std::sqrt(sizes[f]));
    return std::abs(signed_error(kept));
  }

  Matrix<S> x_;
  double total_;
  Projection<S> map_;
  Index rank_;
  Matrix<S> image_;
  double offset_, image_total_ = 0;
};

}  // namespace detail

template <class S>
double distortion(const Matrix<S>& x, const Sketch<S>& sketch, std::uint64_t random_state) {
  detail::require_at_least("k", sketch.rank, 1);
  detail::require_applicable(sketch.map, x.cols());
  return detail::DistortionMeter<S>(x, sketch).worst(
      detail::Random(random_state).fork("distortion"));
}

}  // namespace rowspan
