// The SVD from the eigenvectors of XᵀX, or the best fit inside a given span from those of
// (X·Q)ᵀ(X·Q). Forming either squares the condition number. A value is "resolved" if the rounding
// error is within its tolerance; the others are refined by further passes over their directions
// alone.
// Passes: 1, and one for each refinement of a steep spectrum. Memory: about five d x d arrays.
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/lowrank/common/plan.hpp"
#include "rowspan/lowrank/gram/integer_error.hpp"
#include "rowspan/passes/products/fused_product.hpp"

namespace rowspan::detail {

template <class S>
class GramSvd {
 public:
  // `column_sums_of_squares`, from another pass, may be empty. `span` has orthonormal columns, or
  // none.
  GramSvd(Matrix<S> x, const Accuracy& accuracy, const Vector<double>& column_sums_of_squares,
          Dense<S> span = {})
      : x_(std::move(x)),
        accuracy_(accuracy),
        exact_sums_of_squares_(column_sums_of_squares),
        span_(std::move(span)) {}

  Fit<S> run(const Plan& plan, const Statistics<S>& statistics) {
    const bool try_integers = plan.shape.quantizable && statistics.lows.size() > 0;
    if (!(try_integers && from_integers(statistics)))
      from_floats(plan.in_double, plan.sparse_outer_products);
    fit_.basis = converted<S>(left_columns(vectors_, rank_));
    fit_.singular_values = square_roots(values_.head(rank_).cwiseMax(0));
    fit_.error = std::max(tail(), 0.0) + fit_.uncertainty / 2;
    return std::move(fit_);
  }

 private:
  // With more than 1 / 8 of the directions unresolved, XᵀX is formed again in double. Refining that
  // many would cost a quarter as much.
  static constexpr Index kFewDirections = 8;
  // Each refinement resolves values down to kAlwaysResolved of its largest, and usually far below.
  static constexpr int kMaxRefinements = 16;
  static constexpr double kAlwaysResolved = 0.01;
  static constexpr double kMinPivot = 16;  // relative to the row that it eliminates
  // The fraction of a value's tolerance that the estimated rounding error may use.
  static constexpr double kRoundingFraction = 0.5;

  bool unresolved() const { return resolved_ < rank_ && x_.passes() < accuracy_.max_passes; }
  double tail() const { return outside_ + values_.tail(values_.size() - rank_).sum(); }

  // Solves from XᵀX of entries quantised to 7 bits, or else 11. False if neither meets the
  // tolerance.
  bool from_integers(const Statistics<S>& statistics) {
    constexpr double kStepRatio = 16;  // how much finer 11 bits are than 7
    const auto rows = double(x_.rows());
    for (int bits = predicted_bits(x_, statistics, exact_sums_of_squares_, accuracy_); bits > 0;) {
      const Grid<S> grid(bits, statistics.lows, statistics.highs);
      Dense<double> gram = integer_gram(x_, grid, Vector<double>(statistics.sums / rows));
      const Vector<double> variances = variances_of(grid);
      // The statistics pass gave the exact diagonal, which tests the error model.
      for (Index j = 0; j < x_.cols(); ++j) {
        const double allowed = 2 * first_order_error(exact_sums_of_squares_[j], variances[j], rows);
        if (!(std::abs(gram(j, j) - exact_sums_of_squares_[j]) <=
              allowed + 1e-12 * statistics.squares[j]))
          return false;
      }
      fit_.total = exact_sums_of_squares_.sum();
      Spectrum spectrum = checked_eigenpairs(gram, accuracy_.rank);
      const IntegerError error = integer_error(grid, exact_sums_of_squares_, spectrum, rank_, rows);
      std::tie(values_, vectors_) =
          std::pair(std::move(spectrum.values), std::move(spectrum.vectors));
      // The worst error over its tolerance: of the total, and then of each value.
      double ratio = rank_ == x_.cols()
                         ? 0
                         : std::sqrt(error.excess / (std::min(accuracy_.eps, accuracy_.rtol) *
                                                     std::max(tail(), 1e-300)));
      for (Index t = 0; t < rank_; ++t)
        ratio = std::max(ratio, error.values[t] / (accuracy_.allowed(values_[t], 0) + 1e-300));
      if (ratio <= 1) {
        fit_.uncertainty = 2 * error.tail;
        return true;
      }
      bits = bits == 7 && ratio <= kStepRatio ? 11 : 0;
    }
    return false;
  }

  void from_floats(bool in_double, bool sparse_outer_products) {
    Dense<double> gram = form_gram(in_double, sparse_outer_products);
    solve_gram(gram, accuracy_.rank);
    if (unresolved() && precision_ > kEpsilon<double> &&
        gram.rows() > kFewDirections * resolved_ / (kFewDirections - 1)) {
      gram = form_gram(true, false);
      solve_gram(gram, accuracy_.rank);
    }
    double rounding = 8 * precision_ * fit_.total + outside_rounding_;
    if (unresolved()) {
      if (accuracy_.rank < gram.rows()) solve_gram(gram, gram.rows());
      gram = {};
      for (int round = 0; round < kMaxRefinements && unresolved(); ++round) refine_unresolved();
      rounding = std::max(rounding, accuracy_.rtol * (tail() - outside_));
      keep_leading();
      orthonormalize(vectors_);
    }
    fit_.converged = resolved_ >= rank_;
    fit_.uncertainty = 2 * rounding;
  }

  Dense<double> form_gram(bool in_double, bool sparse_outer_products) {
    Gram<S> pass;
    pass.basis = span_;
    pass.in_double = in_double && sizeof(S) == 4;
    pass.sparse_outer_products = sparse_outer_products;
    x_.run(pass);
    precision_ = in_double || sparse_outer_products ? kEpsilon<double> : kEpsilon<S>;
    Dense<double> gram = pass.take(x_.frame());
    std::tie(outside_, outside_rounding_) = std::pair(pass.residuals.sum, pass.residuals.rounding);
    column_sums_of_squares_ = gram.diagonal().cwiseMax(0);
    fit_.total = column_sums_of_squares_.sum() + outside_;
    if (span_.size() > 0)
      column_sums_of_squares_.setConstant(x_.cols(), fit_.total / double(x_.cols()));
    return gram;
  }

  // Checks G V = V Λ on a few random combinations of the vectors. G = XᵀX was formed from the data,
  // so each σᵢ² is then ‖X vᵢ‖² up to G's rounding, and no pass is needed. Also sets rank_.
  Spectrum checked_eigenpairs(Dense<double>& gram, Index count) {
    Spectrum spectrum = eigenpairs(gram, count);
    mirror_lower(gram);
    const Dense<double> probes = noise_matrix<double>(count, kPanel, Random());
    const Dense<double> residual =
        multiply(gram, multiply(spectrum.vectors, probes)) -
        multiply(spectrum.vectors,
                 Dense<double>(spectrum.values.head(count).asDiagonal() * probes));
    fit_.consistent =
        (residual.array().abs() <= 1e-11 * std::abs(spectrum.values[0]) + 1e-290).all();
    rank_ = accuracy_.needed<S>(spectrum.values, fit_.total);
    return spectrum;
  }

  // Solves, and counts the resolved values. The rounding error of an entry of XᵀX is relative to
  // the norms of its two columns, and the eigensolver's to the largest value. In a cluster of
  // values such errors add up by a factor of √d.
  void solve_gram(Dense<double>& gram, Index count) {
    Spectrum spectrum = checked_eigenpairs(gram, count);
    values_ = std::move(spectrum.values);
    const double growth = 8 + std::sqrt(double(gram.rows())) / 2;
    const Vector<double> rounding_error =
        growth *
            (precision_ * weighted_squares(spectrum.vectors, gram.diagonal().cwiseMax(0))).array() +
        8 * kEpsilon<double> * values_[0];
    vectors_ = span_.size() > 0 ? multiply(converted<double>(span_), spectrum.vectors)
                                : std::move(spectrum.vectors);
    resolved_ = 0;
    count_resolved(rounding_error, vectors_, kAlwaysResolved * values_[0]);
    // If the residual is about zero, the error comes entirely from inexact vectors of small values.
    // Those need refining even if the values are within their tolerance.
    if (rank_ < x_.cols() &&
        (rank_ < gram.rows() ? values_[rank_] : 0) + outside_ <= 8 * precision_ * values_[0]) {
      const double smallest = square(kAlwaysResolved * precision_ / kEpsilon<S>) * values_[0];
      resolved_ = std::min<Index>(resolved_, (values_.array() >= smallest).count());
    }
  }

  // Advances resolved_. `rounding_error` and `vectors` start at the first unresolved value. A value
  // above `threshold` and far above its rounding error is always accepted, so that each refinement
  // makes progress.
  void count_resolved(const Vector<double>& rounding_error, const Dense<double>& vectors,
                      double threshold) {
    const Vector<double> floors = rounding_floors<S>(vectors, column_sums_of_squares_);
    for (Index t = 0; t < rounding_error.size(); ++t, ++resolved_) {
      const double value = values_[resolved_];
      const bool dominant = value >= threshold && value > 64 * rounding_error[t];
      if (rounding_error[t] >
              kRoundingFraction * accuracy_.allowed(value, floors[t], std::max(tail(), 0.0)) &&
          !dominant)
        return;
    }
  }

  // One pass multiplies XᵀX by the unresolved vectors U. With the resolved vectors V, their values
  // Λ and C = VᵀXᵀX U, the Schur complement UᵀXᵀX U - CᵀΛ⁻¹C has no large entries, so its
  // eigenvalues are accurate. V and U are rotated to match.
  void refine_unresolved() {
    const Index done = resolved_, rest = vectors_.cols() - done;
    FusedProduct<S> pass;
    pass.basis = converted<S>(copy_of(view(vectors_).col_range(done, rest)));
    x_.run(pass);
    const Dense<double> image = converted<double>(pass.product.take(x_.frame()));
    Dense<double> v = left_columns(vectors_, done), u = converted<double>(pass.basis);
    const Dense<double> coupling = cross(v, image);
    Dense<double> multipliers = coupling, schur = cross(u, image);
    // Skip pivots at the level of rounding: dividing by one would rotate the vectors too far.
    for (Index t = 0; t < done; ++t)
      multipliers.row(t) *= values_[t] > kMinPivot * coupling.row(t).norm() ? 1 / values_[t] : 0;
    const Dense<double> correction = cross(coupling, multipliers);
    const double largest = schur.diagonal().maxCoeff();
    schur = (schur + schur.transpose()).eval() / 2 - correction;

    const Dense<double> rotation = multiply(view(u), view(multipliers).t());
    multiply_into(u, view(v), view(multipliers), Into::kSubtract);
    v += rotation;
    const Spectrum refined = eigenpairs(std::move(schur));
    u = multiply(u, refined.vectors);
    vectors_ = side_by_side(view(v), view(u));
    values_.tail(rest) = refined.values;
    const double rounding_error =
        8 * kEpsilon<S> * largest +
        std::max(std::min(accuracy_.rtol, accuracy_.eps), 1 / 64.0) * correction.trace();
    count_resolved(Vector<double>::Constant(rest, rounding_error), u,
                   kAlwaysResolved * refined.values[0]);
    // Huge columns that cancel leave a rounding error that no refinement removes. It shows as a
    // negative eigenvalue, and if no value is larger in size, all the rest are zero.
    if (refined.values[0] <=
        std::min(-refined.values[rest - 1], rounding_floors<S>(u, column_sums_of_squares_)[0])) {
      values_.tail(rest).setZero();
      resolved_ = values_.size();
    }
  }

  // Keeps rank_ vectors, preferring those above their rounding floors: a rounding error along huge
  // columns can exceed a true value along small ones.
  void keep_leading() {
    const Vector<double> floors = rounding_floors<S>(vectors_, column_sums_of_squares_);
    const Indices order =
        descending_order(values_.size(), [&](Index t) { return values_[t] > floors[t]; });
    values_ = values_(order).eval();
    vectors_ = vectors_(Eigen::all, Indices(order.begin(), order.begin() + rank_)).eval();
  }

  Matrix<S> x_;
  Accuracy accuracy_;
  const Vector<double>& exact_sums_of_squares_;  // from the statistics pass
  Dense<S> span_;
  Fit<S> fit_;
  Index rank_ = 0;                             // the components that are needed
  double outside_ = 0, outside_rounding_ = 0;  // the energy outside the span
  double precision_ = 0;                       // of the products in XᵀX
  Vector<double> column_sums_of_squares_;      // from the diagonal of XᵀX
  Vector<double> values_;
  Dense<double> vectors_;
  Index resolved_ = 0;  // how many leading values are resolved
};

}  // namespace rowspan::detail
