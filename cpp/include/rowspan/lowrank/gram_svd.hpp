// The SVD from the eigenvectors of XᵀX. Forming it squares the condition number, so the directions
// that its rounding reaches, and only those, are measured again.
// Passes: 1, and one for each further level of a steep spectrum. Memory: about five d x d arrays.
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/lowrank/accuracy.hpp"
#include "rowspan/passes/fused_product.hpp"
#include "rowspan/passes/gram.hpp"

namespace rowspan::detail {

template <class S>
class GramSvd {
 public:
  GramSvd(Matrix<S> x, const Accuracy& accuracy) : x_(std::move(x)), accuracy_(accuracy) {}

  Fit<S> run(bool in_double, bool by_pairs) {
    Small gram = form(in_double, by_pairs);
    solve(gram, accuracy_.rank);
    if (unsettled() && precision_ > kEpsilon<double> &&
        gram.rows() > kFewDirections * resolved_ / (kFewDirections - 1)) {
      gram = form(true, false);
      solve(gram, accuracy_.rank);
    }
    double doubt = 8 * precision_ * energies_.sum();
    if (unsettled()) {
      if (accuracy_.rank < gram.rows()) solve(gram, gram.rows());
      gram = {};
      for (int level = 0; level < kMostLevels && unsettled(); ++level) measure_the_rest();
      doubt = std::max(doubt, accuracy_.rtol * values_.tail(values_.size() - accuracy_.rank).sum());
      vectors_ = left_columns(vectors_, accuracy_.rank);
      orthonormalize(vectors_);
    }
    Fit<S> fit;
    fit.total = energies_.sum();
    fit.converged = resolved_ >= accuracy_.rank;
    set_components(fit, converted<S>(vectors_), values_.head(accuracy_.rank), energies_);
    settle_error(fit, x_, values_.tail(values_.size() - accuracy_.rank).sum(), doubt,
                 accuracy_.max_passes);
    return fit;
  }

 private:
  // Measuring an eighth of the directions again costs a quarter of XᵀX in double.
  static constexpr Index kFewDirections = 8;
  // Each level resolves values down to kAlwaysResolved of its largest, and usually far below.
  static constexpr int kMostLevels = 16;
  static constexpr double kAlwaysResolved = 0.01;
  // The share of a value's tolerance that estimated rounding may take up.
  static constexpr double kRoundingShare = 0.5;

  bool unsettled() const {
    return resolved_ < accuracy_.rank && x_.passes() < accuracy_.max_passes;
  }

  Small form(bool in_double, bool by_pairs) {
    Gram<S> pass;
    pass.in_double = in_double && sizeof(S) == 4;
    pass.by_pairs = by_pairs;
    x_.run(pass);
    precision_ = in_double || by_pairs ? kEpsilon<double> : kEpsilon<S>;
    Small gram = pass.take(x_.frame());
    energies_ = gram.diagonal().cwiseMax(0);
    return gram;
  }

  // Each entry of XᵀX is rounded relative to its own two columns; the eigensolver's rounding is
  // relative to the largest value. A cluster of values gathers the root of d such errors.
  void solve(const Small& gram, Index count) {
    Spectrum spectrum = eigenpairs(gram, count);
    values_ = std::move(spectrum.values);
    vectors_ = std::move(spectrum.vectors);
    const double growth = 8 + std::sqrt(double(gram.rows())) / 2;
    const Vector<double> noise =
        growth * (precision_ * weighted_squares(vectors_, energies_)).array() +
        8 * kEpsilon<double> * values_[0];
    resolved_ = 0;
    count_resolved(noise, vectors_, kAlwaysResolved * values_[0]);
    // Where the rank leaves nothing over, the rounding of a short direction is all of the error.
    const Index rank = accuracy_.rank;
    if (rank < gram.rows() && values_[rank] <= 8 * precision_ * values_[0]) {
      const double least = square(kAlwaysResolved * precision_ / kEpsilon<S>) * values_[0];
      resolved_ = std::min<Index>(resolved_, (values_.array() >= least).count());
    }
  }

  // `noise` and `vectors` start at the first value that is not resolved yet.
  void count_resolved(const Vector<double>& noise, const Small& vectors, double surely) {
    const Vector<double> floors = rounding_floors<S>(vectors, energies_);
    for (Index t = 0; t < noise.size(); ++t, ++resolved_) {
      const double value = values_[resolved_];
      const bool stands_out = value >= surely && value > 64 * noise[t];
      if (noise[t] > kRoundingShare * accuracy_.allowed(value, floors[t]) && !stands_out) return;
    }
  }

  // One pass over the unresolved directions. Eliminating the resolved ones from the result takes
  // out what had leaked in from them, and leaves a problem with no large entries.
  void measure_the_rest() {
    const Index done = resolved_, rest = vectors_.cols() - done;
    FusedProduct<S> pass;
    pass.basis = converted<S>(copy_of(view(vectors_).col_range(done, rest)));
    x_.run(pass);
    const Small image = converted<double>(pass.product.take(x_.frame()));
    Small known = left_columns(vectors_, done), open = converted<double>(pass.basis);
    const Small links = cross(known, image);
    Small leaks = links, block = cross(open, image);
    for (Index t = 0; t < done; ++t) leaks.row(t) *= values_[t] > 0 ? 1 / values_[t] : 0;
    const Small leaked = cross(links, leaks);
    const double largest = block.diagonal().maxCoeff();
    block = (block + block.transpose()).eval() / 2 - leaked;

    const Small turn = multiply(view(open), view(leaks).t());
    multiply_into(open, view(known), view(leaks), Into::kSubtract);
    known += turn;
    const Spectrum level = eigenpairs(std::move(block));
    open = multiply(open, level.vectors);
    vectors_ = side_by_side(view(known), view(open));
    values_.tail(rest) = level.values;
    const double noise =
        8 * kEpsilon<S> * largest + std::max(accuracy_.rtol, 1 / 64.0) * leaked.trace();
    count_resolved(Vector<double>::Constant(rest, noise), open, kAlwaysResolved * level.values[0]);
  }

  Matrix<S> x_;
  Accuracy accuracy_;
  double precision_ = 0;     // of the products in XᵀX
  Vector<double> energies_;  // of the columns
  Vector<double> values_;
  Small vectors_;
  Index resolved_ = 0;  // leading values that rounding leaves within their tolerance
};

}  // namespace rowspan::detail
