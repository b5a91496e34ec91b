// The SVD with every component within rtol, by the cheapest route on the cheaper side of X.
#pragma once

#include "rowspan/lowrank/route.hpp"
#include "rowspan/lowrank/sampled_start.hpp"
#include "rowspan/passes/gather.hpp"

namespace rowspan::detail {

template <class S>
Shape shape_of(const Matrix<S>& x, Index entries) {
  return {double(x.rows()), double(x.cols()), double(entries), x.sparse(),
          x.backend()->random_access()};
}

// The squared norms of the columns, about `mean`, from a survey's moments.
template <class S>
Vector<double> column_energies(const Survey<S>& moments, const Vector<S>& mean, double scale = 1) {
  Vector<double> energies = moments.squares;
  for (Index j = 0; j < mean.size(); ++j) {
    const double m = scale * mean[j];
    energies[j] = std::max(energies[j] - m * (2 * moments.sums[j] - m * moments.weight), 0.0);
  }
  return energies;
}

template <class S>
class AccurateSvd {
 public:
  // Leaves x scaled and centred as the fit is.
  AccurateSvd(Matrix<S>& x, const Accuracy& accuracy, Random random)
      : x_(x), accuracy_(accuracy), random_(random) {}

  Fit<S> run(bool centre, double& weight) {
    survey_first(centre);
    weight = first_.weight;
    const Shape shape = shape_of(x_, first_.entries);
    const Route route = plan_route<S>(shape, accuracy_);
    std::optional<Matrix<S>> flipped = other_side(shape, route);
    Fit<S> fit = flipped ? solve_flipped(*flipped) : solve(route);
    // Centring takes a dimension from the rows, and only the mean's rounding is left in it.
    for (Index t = first_.weighted_rows - centre; t < accuracy_.rank; ++t)
      fit.singular_values[t] = 0;
    return fit;
  }

 private:
  void survey_first(bool centre) {
    const bool iterates = x_.rows() == kUnknownRows || x_.sparse() ||
                          plan_route<S>(shape_of(x_, x_.rows() * x_.cols()), accuracy_).lanczos;
    const Index width = lanczos_width(accuracy_.rank);
    const bool samples = iterates && accuracy_.rtol > 0 && 4 * width <= x_.cols();
    Survey<S> request =
        sampling<S>(samples ? start_sample_size(x_, width) : 0, random_.fork("start"));
    request.moments = iterates || x_.rows() < x_.cols() ? 2 : int(centre);
    first_ = survey(x_, request);
    require_rank("k", accuracy_.rank, first_.rows, x_.cols());
    if (centre) x_ = centred(x_, first_);
  }

  // Measured again where the mean is so large that the first pass's moments cancel.
  Vector<double> energies() {
    constexpr double kMostCancellation = 1e4;
    Vector<double> found = column_energies(first_, x_.frame().mean, x_.frame().scale);
    if (found.sum() * kMostCancellation >= first_.squares.sum() ||
        x_.passes() + 1 >= accuracy_.max_passes)
      return found;
    Survey<S> again;
    again.moments = 2;
    x_.run(again);
    return column_energies(again, x_.frame().shift);
  }

  Fit<S> solve(const Route& route) {
    if (route.lanczos) {
      const RowSample<S> sample = std::exchange(first_.norms.sample, {});
      Dense<S> start;
      constexpr int kSampleSteps = 2;  // a third is lost in the noise that joins the start
      if (sample.size() > 0)
        start = sampled_start(x_, sample, lanczos_width(accuracy_.rank), random_.fork("noise"),
                              kSampleSteps);
      // XᵀX is a way out only while a pass is left for it.
      const bool free = accuracy_.max_passes > x_.passes() + 2 + 2 * route.budget;
      LanczosSvd<S> iteration(x_, accuracy_, energies(), free ? route.budget : kInfinity,
                              route.pass_work, random_);
      if (std::optional<Fit<S>> fit = iteration.run(std::move(start))) return std::move(*fit);
    }
    return GramSvd<S>(x_, accuracy_).run(route.in_double, route.by_pairs);
  }

  // A huge column would be a huge row of the transpose, and blur every one of its vectors.
  bool has_huge_columns() const {
    Vector<double> sizes = column_energies(first_, x_.frame().mean, x_.frame().scale);
    const auto end = std::remove(sizes.begin(), sizes.end(), 0.0);
    const auto middle = sizes.begin() + (end - sizes.begin()) / 2;
    std::nth_element(sizes.begin(), middle, end);
    return middle != end && *std::max_element(middle, end) * kEpsilon<S> > 16 * *middle;
  }

  // The transpose, where it is much cheaper to solve and can be had.
  std::optional<Matrix<S>> other_side(Shape shape, const Route& route) {
    // Transposing and turning back take passes of their own, and are worth this much of a saving.
    constexpr double kWorthwhile = 0.7;
    constexpr int kPassesToFlip = 7;
    // A dense copy may be this large, or as large as this many blocks of the iteration.
    constexpr double kCopyBytes = 128 << 20, kCopyBlocks = 8;
    if (x_.rows() >= x_.cols() || accuracy_.max_passes < kPassesToFlip) return {};
    const auto saves = [&] {
      return plan_route<S>(shape.flipped(), accuracy_).work < kWorthwhile * route.work;
    };
    const bool affordable = route.lanczos || x_.cols() <= 2 * x_.rows() || x_.cols() <= 2048;
    if (!saves() || (affordable && has_huge_columns())) return {};
    if (std::optional<Matrix<S>> flipped = x_.transposed()) return flipped;

    shape = {shape.rows, shape.cols, shape.rows * shape.cols};
    const bool small = shape.entries * sizeof(S) <= kCopyBytes ||
                       shape.rows <= kCopyBlocks * double(lanczos_width(accuracy_.rank));
    if ((!small && route.lanczos) || !saves()) return {};
    return weighted_copy_transposed();
  }

  Matrix<S> weighted_copy_transposed() {
    Survey<S> all = sampling<S>(x_.rows(), Random());
    all.norms.uniform = true;
    x_.run(all);
    const Vector<double> weights = all.norms.sample.weights();
    const Dense<S> rows = densified(std::exchange(all.norms.sample, {}).rows().block());
    Dense<S> columns = zeros<S>(x_.cols(), x_.rows());
    copy_rows(view(rows).t(), columns.data(), columns.cols());
    for (Index j = 0; j < columns.rows(); ++j)
      columns.row(j).head(rows.rows()).array() *=
          weights.transpose().array().sqrt().template cast<S>();
    return local_matrix(std::move(columns));
  }

  // The right vectors are Xᵀ times the left ones, which takes them half a step further.
  Fit<S> solve_flipped(Matrix<S>& flipped) {
    Accuracy inner = accuracy_;
    inner.max_passes -= 1;
    AccurateSvd solver(flipped, inner, random_);
    const Route route = plan_route<S>(
        shape_of(flipped, flipped.sparse() ? first_.entries : x_.rows() * x_.cols()), inner);
    if (route.lanczos) {
      solver.first_ =
          sampling<S>(start_sample_size(flipped, lanczos_width(inner.rank)), random_.fork("start"));
      solver.first_.moments = 2;
      flipped.run(solver.first_);
    }
    Fit<S> fit = solver.solve(route);
    fit.basis = coordinates_in(flipped, std::move(fit.basis)).first.take();
    orthonormalize(fit.basis);
    fit.error += rounding_floor<S>(fit.total);
    if (!flipped.from_caller()) fit.errors.clear();
    fit.record(x_.passes());
    return fit;
  }

  Matrix<S>& x_;
  Accuracy accuracy_;
  Random random_;
  Survey<S> first_;
};

}  // namespace rowspan::detail
