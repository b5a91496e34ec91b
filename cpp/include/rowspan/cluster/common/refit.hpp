// Moves flats towards the best fit of their rows, given the moments of an assignment pass: each
// centre goes to the mean, and each basis takes one step of subspace iteration.
#pragma once

#include "rowspan/cluster/common/flats.hpp"
#include "rowspan/linalg/gram_schmidt.hpp"
#include "rowspan/passes/assign/assign.hpp"

namespace rowspan::detail {

// Writes `dim` orthonormal rows by Gram-Schmidt on the rows of `wanted`, in order. If their rank is
// lower, coordinate axes complete the basis.
template <class S>
void write_basis(const Block<S>& wanted, Index dim, S* basis) {
  GramSchmidt span(wanted.cols, kDependent<S>);
  for (Index i = 0; i < wanted.rows && span.size() < dim; ++i) span.extend(wanted, i);
  for (Index axis = 0; span.size() < dim && axis < wanted.cols; ++axis) {
    Vector<double> unit = Vector<double>::Unit(wanted.cols, axis);
    if (const double remainder = span.reduce(unit); remainder > 0)
      span.append(std::move(unit), remainder);
  }
  for (Index t = 0; t < dim; ++t) copy_scaled(basis + t * wanted.cols, 1, span.row(t), wanted.cols);
}

// A step of any length under 2 lowers a sum of squares. This one about halves the number of steps.
inline constexpr double kOverRelaxation = 1.8;

template <class S>
class Refit {
 public:
  Refit() = default;
  // Takes the moments out of a pass that had computes_moments set.
  Refit(Assign<S>& pass, bool sparse) {
    std::tie(vectors_, factors_) = pass.moments.take(pass.flats, sparse && pass.map.size == 0);
  }

  // For points. Row f of `sums` is Σ w (x - centre f), and `weights` is the column of each Σ w.
  Refit(Dense<S> sums, Dense<double> weights)
      : vectors_(std::move(sums)), factors_(std::move(weights)) {}

  double weight(Index f) const { return factors_(f, 0); }

  // How much moving the centres to the means would reduce the weighted sum of squares.
  double gain_from_means() const {
    Vector<double> gains(factors_.rows());
    parallel_ranges(gains.size(), kTaskValues / vectors_.cols(), [&](Index begin, Index end) {
      for (Index f = begin; f < end; ++f)
        gains[f] = factors_(f, 0) > 0 ? squared_length(f) / factors_(f, 0) : 0;
    });
    return gains.sum();
  }

  // For spherical k-means. Rewrites the sums so that a step of length 1 takes each unit centre to
  // s / ‖s‖, where s = Σ w x. weight() becomes ‖s‖.
  void onto_sphere(const Dense<S>& centers) {
    parallel_ranges(centers.rows(), kTaskValues / centers.cols(), [&](Index begin, Index end) {
      for (Index f = begin; f < end; ++f) {
        S* residual_sum = row_of(vectors_, f);
        const double weight = factors_(f, 0),
                     sum_dot_center =
                         weight + dot(residual_sum, row_of(centers, f), centers.cols());
        factors_(f, 0) =
            std::sqrt(std::max(squared_length(f) + weight * (2 * sum_dot_center - weight), 0.0));
        add_scaled(residual_sum, S(weight - factors_(f, 0)), row_of(centers, f), centers.cols());
      }
    });
  }

  // The means, after a pass that assigned the rows in the image of a map.
  Dense<S> means() const {
    Dense<S> result = allocate<S>(vectors_.rows(), vectors_.cols());
    parallel_ranges(result.rows(), kTaskValues / result.cols(), [&](Index begin, Index end) {
      for (Index f = begin; f < end; ++f)
        result.row(f) = vectors_.row(f) * S(factors_(f, 0) > 0 ? 1 / factors_(f, 0) : 0);
    });
    return result;
  }

  // center += length x (mean - center). A length above 1 is over-relaxation.
  void move_center(Index f, double length, S* center) const {
    if (weight(f) > 0)
      add_scaled(center, S(length / weight(f)), row_of(vectors_, f * factors_.cols()),
                 vectors_.cols());
  }

  void apply(FlatSet<S>& flats, double length) const {
    const Index grain = 1 + (1 << 16) / (flats.cols() * (flats.dim + 1) * (flats.dim + 1));
    parallel_ranges(flats.count(), grain, [&](Index begin, Index end) {
      for (Index f = begin; f < end; ++f) {
        if (!(factors_(f, 0) > 0)) continue;
        if (flats.dim > 0) rotate_basis(flats, f, length);
        if (flats.affine) move_center(f, length, row_of(flats.centers, f));
      }
    });
  }

 private:
  double squared_length(Index v) const {
    const double in_working_precision = squared_norm(row_of(vectors_, v), vectors_.cols());
    return in_working_precision < kInfinity ? in_working_precision
                                            : vectors_.row(v).template cast<double>().squaredNorm();
  }

  // One step of subspace iteration on the basis of flat f.
  void rotate_basis(FlatSet<S>& flats, Index f, double length) const;

  // From FlatMoments. For each flat, dim + 1 rows: Σ w (x - centre), and then that sum weighted
  // also by the rows' coordinate along each direction.
  Dense<S> vectors_;
  // For each flat, one row: Σ w, and then Σ w x coordinate for each direction.
  Dense<double> factors_;
};

template <class S>
void Refit<S>::rotate_basis(FlatSet<S>& flats, Index f, double length) const {
  const Index dim = flats.dim, cols = flats.cols();
  const S* sum = row_of(vectors_, f * (dim + 1));
  // The old directions come last, to complete the basis if the new ones are rank deficient.
  Dense<S> wanted(2 * dim, cols);
  std::copy_n(flats.direction(f, 0), dim * cols, row_of(wanted, dim));
  for (Index t = 0; t < dim; ++t) {
    S* image = row_of(wanted, t);
    std::copy_n(sum + (t + 1) * cols, cols, image);
    if (flats.affine) add_scaled(image, S(-factors_(f, t + 1) / factors_(f, 0)), sum, cols);
    // Dividing the component within the old flat by `length` multiplies the rotation by `length`.
    for (Index u = 0; length != 1 && u < dim; ++u) {
      const S* old = flats.direction(f, u);
      add_scaled(image, S(1 / length - 1) * dot(image, old, cols), old, cols);
    }
  }
  write_basis(block_of(wanted), dim, row_of(flats.bases, f * dim));
}

// The clusters that `centers` form in the image of `map`: their means in x's own space, and their
// weights. `labels`, if given, are those clusters, and spare projecting the rows again.
template <class S>
std::pair<Dense<S>, Vector<double>> lift_clusters(const Matrix<S>& x, FlatSet<S> centers,
                                                  Projection<S> map, Indices labels = {}) {
  Assign<S> pass = assignment_to(std::move(centers), 2);
  pass.map = std::move(map);
  pass.computes_moments = true;
  std::vector<S> squared(labels.size());
  if (x.local() && !labels.empty()) {
    pass.keeps_labels = true;
    pass.labels = &labels;
    pass.squared = &squared;
  }
  x.run(pass);
  return {Refit<S>(pass, x.sparse()).means(), std::move(pass.sizes)};
}

}  // namespace rowspan::detail
