// The SVD from the eigenvectors of XᵀX, or the best fit inside a given span from those of
// (X·Q)ᵀ(X·Q). Forming either squares the condition number. A value is "resolved" if the rounding
// error is within its tolerance; the others are refined by further passes over their directions
// alone.
// Passes: 1, and one for each refinement of a steep spectrum. Memory: about five d x d arrays.
#pragma once

#include "rowspan/lowrank/common/plan.hpp"
#include "rowspan/lowrank/common/row_sketch.hpp"
#include "rowspan/lowrank/gram/gram_eigenpairs.hpp"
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
    if (try_integers && from_integers(statistics)) return finished("Gram matrix of integers");
    return from_floats(form_gram(plan.in_double, plan.sparse_outer_products), "Gram matrix");
  }

  // From the XᵀX of the first pass.
  Fit<S> run(GramMatrix gram) {
    column_sums_of_squares_ = exact_sums_of_squares_;
    fit_.total = exact_sums_of_squares_.sum();
    return from_floats(std::move(gram), "Gram matrix from the first pass");
  }

 private:
  // With more than 1 / 8 of the directions unresolved, XᵀX is formed again in double. Refining that
  // many would cost a quarter as much.
  static constexpr Index kFewDirections = 8;
  // Each refinement resolves values down to kAlwaysResolved of its largest, and usually far below.
  static constexpr int kMaxRefinements = 16;
  static constexpr double kAlwaysResolved = 0.01;
  // The fraction of a value's tolerance that the estimated rounding error may use.
  static constexpr double kRoundingFraction = 0.5;
  static constexpr double kSolverFraction = 0.1;  // and the part of it for the eigensolver

  bool unresolved() const { return resolved_ < rank_ && x_.passes() < accuracy_.max_passes; }
  double tail() const { return outside_ + found_.values.tail(found_.values.size() - rank_).sum(); }

  Fit<S> finished(std::string route) {
    fit_.basis = converted<S>(left_columns(found_.vectors, rank_));
    fit_.singular_values = square_roots(found_.values.head(rank_).cwiseMax(0));
    fit_.error = std::max(tail(), 0.0) + fit_.uncertainty / 2;
    fit_.values_are_bounds = accuracy_.only_eps;
    fit_.route = std::move(route);
    return std::move(fit_);
  }

  // Solves from XᵀX of entries quantised to 7 bits, or else 11. False if neither meets the
  // tolerance.
  bool from_integers(const Statistics<S>& statistics) {
    constexpr double kStepRatio = 16;  // how much finer 11 bits are than 7
    const auto rows = double(x_.rows());
    for (int bits = predicted_bits(x_, statistics, exact_sums_of_squares_, accuracy_); bits > 0;) {
      const Grid<S> grid(bits, statistics.lows, statistics.highs);
      GramMatrix gram{integer_gram(x_, grid, Vector<double>(statistics.sums / rows))};
      const Vector<double> variances = variances_of(grid);
      // The statistics pass gave the exact diagonal, which tests the error model.
      for (Index j = 0; j < x_.cols(); ++j) {
        const double allowed = 2 * first_order_error(exact_sums_of_squares_[j], variances[j], rows);
        if (!(std::abs(gram.entries(j, j) - exact_sums_of_squares_[j]) <=
              allowed + 1e-12 * statistics.squares[j]))
          return false;
      }
      fit_.total = exact_sums_of_squares_.sum();
      solve(gram, false);
      const IntegerError error = integer_error(grid, exact_sums_of_squares_, found_, rank_, rows);
      // The worst error over its tolerance: of the total, and then of each value.
      double ratio = rank_ == x_.cols()
                         ? 0
                         : std::sqrt(error.excess / (std::min(accuracy_.eps, accuracy_.rtol) *
                                                     std::max(tail(), 1e-300)));
      for (Index t = 0; t < rank_; ++t)
        ratio =
            std::max(ratio, error.values[t] / (accuracy_.allowed(found_.values[t], 0) + 1e-300));
      if (ratio <= 1) {
        fit_.uncertainty = 2 * error.tail;
        return true;
      }
      bits = bits == 7 && ratio <= kStepRatio ? 11 : 0;
    }
    return false;
  }

  Fit<S> from_floats(GramMatrix gram, std::string route) {
    solve_and_count(gram, false);
    const Index size = gram.entries.rows();
    if (unresolved() && gram.precision >= kEpsilon<float> &&
        size > kFewDirections * resolved_ / (kFewDirections - 1)) {
      gram = form_gram(true, false);
      solve_and_count(gram, false);
    }
    double rounding = found_.tail_error + outside_rounding_;
    if (unresolved()) {
      if (std::optional<Fit<S>> fit = in_numerical_range()) return std::move(*fit);
      if (found_.vectors.cols() < size) solve_and_count(gram, true);
      gram = {};
      for (int round = 0; round < kMaxRefinements && unresolved(); ++round) refine_unresolved();
      rounding = std::max(rounding, accuracy_.rtol * (tail() - outside_));
      keep_leading(found_, rounding_floors<S>(found_.vectors, column_sums_of_squares_), rank_);
      orthonormalize(found_.vectors);
    }
    fit_.converged = resolved_ >= rank_;
    fit_.uncertainty = 2 * rounding;
    return finished(std::move(route));
  }

  // Where few values stand above the rounding of XᵀX, as for smooth curves, a random sketch of the
  // rows usually spans all that is not rounding error, and refining within it costs little. Empty
  // if the rows' measured distances to that span show otherwise.
  std::optional<Fit<S>> in_numerical_range() {
    // XᵀX shows half of the decades of the singular values, and they may fall more slowly later.
    constexpr Index kPerVisible = 4;
    // With columns this unequal, the small ones matter below the rounding of the whole.
    constexpr double kUnequal = 1e4;
    const Index visible =
        (found_.values.array() > 64 * kEpsilon<double> * found_.values[0]).count();
    const Index size = round_up(kPerVisible * visible + kPanel, kPanel), cols = x_.cols();
    if (span_.size() > 0 || 2 * size > cols ||
        accuracy_.max_passes - x_.passes() < kMaxRefinements ||
        (kUnequal * column_sums_of_squares_.array() < column_sums_of_squares_.maxCoeff()).count() >
            cols / 2)
      return {};
    Statistics<S> sketch = left_sketch_request<S>(size, cols, Random());
    x_.run(sketch);
    Accuracy within = accuracy_;
    within.rank = std::min(rank_, size);
    within.explained = 1;
    GramSvd inner(x_, within, exact_sums_of_squares_, sketched_span(x_, sketch));
    GramMatrix gram = inner.form_gram(true, false);
    // The sketch would have caught any one direction that held a large part of this much.
    if (inner.outside_ > square(4 * kEpsilon<S>) * fit_.total * double(size) / 8) return {};
    Fit<S> fit = inner.from_floats(std::move(gram), "Gram matrix in the numerical range");
    if (rank_ <= size) return fit;
    // The null space of the projection on that span completes the basis.
    const Dense<double> span = converted<double>(fit.basis);
    const Spectrum projection = eigenpairs(multiply(view(span), view(span).t()), rank_, 1e-8);
    Dense<S> rest = converted<S>(copy_of(view(projection.vectors).col_range(size, rank_ - size)));
    project_out(rest, {view(fit.basis)});
    fit.basis = side_by_side(view(fit.basis), view(rest));
    fit.singular_values.conservativeResizeLike(Vector<double>::Zero(rank_));
    return fit;
  }

  GramMatrix form_gram(bool in_double, bool sparse_outer_products) {
    Gram<S> pass;
    pass.basis = span_;
    pass.in_double = in_double && sizeof(S) == 4;
    pass.sparse_outer_products = sparse_outer_products;
    x_.run(pass);
    Dense<double> gram = pass.take(x_.frame());
    std::tie(outside_, outside_rounding_) = std::pair(pass.residuals.sum, pass.residuals.rounding);
    column_sums_of_squares_ = gram.diagonal().cwiseMax(0);
    fit_.total = column_sums_of_squares_.sum() + outside_;
    if (span_.size() > 0) {
      column_sums_of_squares_ = exact_sums_of_squares_;
      if (exact_sums_of_squares_.size() == 0)
        column_sums_of_squares_.setConstant(x_.cols(), fit_.total / double(x_.cols()));
    }
    // Outer products are added one at a time, so a nearly constant column's sum can drift by half a
    // unit in the last place for each row. The eigensolver allows for 8 units.
    if (sparse_outer_products)
      return {std::move(gram), kEpsilon<double> * std::max(1.0, double(x_.rows()) / 16)};
    return {std::move(gram), in_double ? kEpsilon<double> : kEpsilon<S>};
  }

  void solve(GramMatrix& gram, bool all_vectors) {
    const double rtol = kSolverFraction * std::min(accuracy_.rtol, accuracy_.eps);
    found_ = GramEigensolver(gram, accuracy_.rank, rtol).run(all_vectors);
    fit_.consistent = found_.consistent;
    rank_ = accuracy_.needed<S>(found_.values, fit_.total);
    // The tail is longer if `explained` needs fewer components.
    const Index known = std::min(accuracy_.rank, found_.errors.size());
    found_.tail_error += found_.errors.segment(rank_, known - rank_).sum();
  }

  // Solves, and counts the resolved values.
  void solve_and_count(GramMatrix& gram, bool all_vectors) {
    solve(gram, all_vectors);
    const Vector<double>& values = found_.values;
    // If the residual is about zero, the error comes entirely from inexact vectors of small values.
    // Those need refining even if the values are within their tolerance.
    const bool no_residual =
        rank_ < x_.cols() &&
        (rank_ < values.size() ? values[rank_] : 0) + outside_ <= found_.tail_error;
    if (span_.size() > 0) found_.vectors = multiply(converted<double>(span_), found_.vectors);
    resolved_ = 0;
    count_resolved(found_.errors, found_.vectors, kAlwaysResolved * values[0]);
    if (no_residual) {
      const double smallest =
          square(kAlwaysResolved * std::min(1.0, gram.precision / kEpsilon<S>)) * values[0];
      resolved_ = std::min<Index>(resolved_, (values.array() >= smallest).count());
    }
  }

  // Advances resolved_. `rounding_error` and `vectors` start at the first unresolved value. A value
  // above `threshold` and far above its rounding error is always accepted, so that each refinement
  // makes progress.
  void count_resolved(const Vector<double>& rounding_error, const Dense<double>& vectors,
                      double threshold) {
    const Vector<double> floors = rounding_floors<S>(vectors, column_sums_of_squares_);
    for (Index t = 0; t < rounding_error.size(); ++t, ++resolved_) {
      const double value = found_.values[resolved_];
      const bool dominant = value >= threshold && value > 64 * rounding_error[t];
      if (rounding_error[t] >
              kRoundingFraction * accuracy_.allowed(value, floors[t], std::max(tail(), 0.0)) &&
          !dominant)
        return;
    }
  }

  // One pass multiplies XᵀX by the unresolved vectors.
  void refine_unresolved() {
    const Index done = resolved_, rest = found_.vectors.cols() - done;
    FusedProduct<S> pass;
    pass.basis = converted<S>(copy_of(view(found_.vectors).col_range(done, rest)));
    x_.run(pass);
    const Refinement sizes = refine_last(found_, converted<double>(pass.basis),
                                         converted<double>(pass.product.take(x_.frame())));
    const Dense<double> u = copy_of(view(found_.vectors).col_range(done, rest));
    auto refined = found_.values.tail(rest);
    const double rounding_error =
        8 * kEpsilon<S> * sizes.largest +
        std::max(std::min(accuracy_.rtol, accuracy_.eps), 1 / 64.0) * sizes.eliminated;
    count_resolved(Vector<double>::Constant(rest, rounding_error), u, kAlwaysResolved * refined[0]);
    // Huge columns that cancel leave a rounding error that no refinement removes. It shows as a
    // negative eigenvalue, and if no value is larger in size, all the rest are zero.
    if (refined[0] <=
        std::min(-refined[rest - 1], rounding_floors<S>(u, column_sums_of_squares_)[0])) {
      refined.setZero();
      resolved_ = found_.values.size();
    }
  }

  Matrix<S> x_;
  Accuracy accuracy_;
  const Vector<double>& exact_sums_of_squares_;  // from the statistics pass
  Dense<S> span_;
  Fit<S> fit_;
  Index rank_ = 0;                             // the components that are needed
  double outside_ = 0, outside_rounding_ = 0;  // the energy outside the span
  Vector<double> column_sums_of_squares_;      // from the diagonal of XᵀX
  GramEigenpairs found_;
  Index resolved_ = 0;  // how many leading values are resolved
};

}  // namespace rowspan::detail
