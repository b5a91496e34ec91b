// Measures a sketch: the worst relative error in cost over projections that X favours, that the
// sketch favours, random ones, and the sketch's own k-means partition.
#pragma once

#include "rowspan/cluster/kmeans.hpp"

namespace rowspan {

namespace detail {

template <class S>
class DistortionMeter {
 public:
  DistortionMeter(const Matrix<S>& matrix, const Sketch<S>& sketch)
      : x_(matrix.recounted()),
        total_(survey(x_).total),
        map_(sketch.map),
        rank_(sketch.rank),
        image_(projected(x_, map_)),
        offset_(sketch.offset * square(x_.frame().scale)) {
    Survey<S> first;
    image_.run(first);
    image_total_ = first.total;
  }

  double worst(Random random) {
    const Index rank = std::min({rank_, x_.rows(), x_.cols()}),
                image_rank = std::min(rank, map_.size);
    const auto leading = [&](const Matrix<S>& m, Index count) {
      return transposed(
          svd(m, {.rank = count, .eps = 1e-3, .random_state = random.key()}).components);
    };
    double result =
        std::max(along(leading(x_, rank)), along(pulled_back(leading(image_, image_rank))));
    for (int trial = 0; trial < 2; ++trial) {
      result = std::max(result,
                        along(gaussian_matrix<S>(x_.cols(), rank, random.fork("random", trial))));
    }
    return std::max(result, of_partition(rank, random));
  }

 private:
  // The directions g with X g = image · w.
  Dense<S> pulled_back(const Dense<S>& w) const {
    RowSet<S> identity{.cols = x_.cols(), .offsets = first_indices(x_.cols() + 1)};
    identity.columns.assign(identity.offsets.begin(), identity.offsets.end() - 1);
    identity.values.assign(x_.cols(), 1);
    return multiply(projected(local_matrix(std::move(identity)), map_).take(), w);
  }

  // `kept` is Yᵀ X for orthonormal columns Y, which the map takes to Yᵀ image.
  double error_of(const Dense<S>& kept) const {
    const double cost = total_ - squared_sum(kept);
    const double estimate =
        image_total_ - squared_sum(projected(borrowed_matrix(kept), map_).take()) + offset_;
    const double noise = 64 * kEpsilon<S> * total_;
    return std::abs(estimate - cost) <= noise ? 0
                                              : std::abs(estimate - cost) / std::max(cost, noise);
  }

  // For the projection onto the columns of X · directions.
  double along(Dense<S> directions) const {
    FusedProduct<S> pass;
    pass.basis = std::move(directions);
    x_.run(pass);
    const Dense<S> z = pass.product.take(x_.frame());
    const Small gram = cross(pass.basis, z);
    const Spectrum spectrum = eigenpairs(Small((gram + gram.transpose()) / 2));
    Small whitening = spectrum.vectors;
    for (Index t = 0; t < whitening.cols(); ++t) {
      const double value = spectrum.values[t];
      whitening.col(t) *=
          value > 256 * kEpsilon<S> * spectrum.values[0] && value > 0 ? 1 / std::sqrt(value) : 0;
    }
    return error_of(transposed(multiply(z, converted<S>(whitening))));
  }

  double of_partition(Index clusters, Random random) const {
    const Flats<S> found =
        kmeans(image_, {.n_clusters = clusters, .max_iter = 20, .random_state = random.key()});
    Assign<S> pass = assignment_to(points_at(found.centers), 2);
    pass.map = map_;
    pass.accumulates = true;
    x_.run(pass);
    Dense<S> kept = Refit<S>(pass, x_.sparse()).means();
    for (Index f = 0; f < clusters; ++f) kept.row(f) *= S(std::sqrt(pass.sizes[f]));
    return error_of(kept);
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
double distortion(const Matrix<S>& x, const Sketch<S>& sketch, std::uint64_t random_state = 0) {
  detail::require_at_least("k", sketch.rank, 1);
  detail::require_applicable(sketch.map, x.cols());
  return detail::DistortionMeter<S>(x, sketch).worst(
      detail::Random(random_state).fork("distortion"));
}

}  // namespace rowspan
