// The SVD solver: gather X's statistics, choose a method for X or its transpose, solve, and check
// the answer against X. An answer that fails the check is computed again by a safer method.
#pragma once

#include "rowspan/lowrank/common/check.hpp"
#include "rowspan/lowrank/common/solve.hpp"
#include "rowspan/lowrank/gram/gram_svd.hpp"
#include "rowspan/lowrank/lanczos/component_rule.hpp"
#include "rowspan/lowrank/lanczos/lanczos_svd.hpp"
#include "rowspan/lowrank/lanczos/sampled_start.hpp"
#include "rowspan/lowrank/lanczos/total_error_rule.hpp"
#include "rowspan/passes/columns/column_slab.hpp"

namespace rowspan::detail {

template <class S>
class SvdSolver {
 public:
  // Leaves x scaled and centred as the fit is.
  SvdSolver(Matrix<S>& x, const Accuracy& accuracy, Random random)
      : x_(x), accuracy_(accuracy), random_(random) {}

  Fit<S> run(bool centre = false) {
    gather_statistics(centre);
    const Plan plan = plan_on(shape());
    std::optional<Matrix<S>> transpose = cheaper_transpose(plan);
    Fit<S> fit = transpose ? solve_transposed(*transpose) : solve_and_check(plan, nullptr);
    if (lost_small_columns(fit)) fit = solve_and_check(plan_by_components(), nullptr);
    // The rank is at most the number of rows, less one if centred. Later values are rounding
    // errors.
    for (Index t = statistics_.weighted_rows - centre; t < fit.singular_values.size(); ++t)
      fit.singular_values[t] = 0;
    fit.weight = statistics_.weight;
    // Keep only the components that `explained` needs.
    Accuracy found = accuracy_;
    found.rank = fit.basis.cols();
    if (const Index needed = found.needed<S>(fit.singular_values.array().square(), fit.total);
        needed < found.rank) {
      fit.errors.back() = fit.error += tail_energy(fit.singular_values, needed);
      fit.singular_values.conservativeResize(needed);
      fit.basis = left_columns(fit.basis, needed);
    }
    return fit;
  }

 private:
  // Before the statistics pass, a sparse row is assumed to have at most 64 entries.
  Shape shape() const {
    const auto rows = double(x_.rows()), cols = double(x_.cols());
    const double entries = statistics_.rows > 0
                               ? double(statistics_.entries)
                               : rows * (x_.sparse() ? std::min(cols, 64.0) : cols);
    const bool cheap = x_.backend()->random_access() &&
                       entries * double(statistics_.value_bytes) < installed_memory();
    return {.rows = rows,
            .cols = cols,
            .entries = entries,
            .value_cost = sizeof(S) / 4.0,
            .sparse = x_.sparse(),
            .cheap_passes = cheap,
            .strided = !x_.sparse() && !x_.backend()->whole(),
            .quantizable = cheap && !x_.sparse() && !statistics_.has_weights &&
                           accuracy_.rtol > 0 && passes_left() > 3};
  }
  int passes_left() const { return accuracy_.max_passes - x_.passes(); }
  Plan plan_on(const Shape& shape) const { return plan_for(shape, accuracy_, passes_left()); }

  void gather_statistics(bool centre);

  Fit<S> solve_and_check(Plan plan, Dense<S>* coordinates) {
    for (int attempt = 0;; ++attempt) {
      std::optional<Fit<S>> fit = plan.width > 0 ? iterate(plan) : std::nullopt;
      if (!fit && plan.by_total_error && plan.width > 0)
        return solve_and_check(plan_by_components(), coordinates);
      const bool must_measure = fit && !plan.by_total_error;
      if (!fit) fit = from_gram(plan);
      fit->total_rounding = 16 * kEpsilon<double> * statistics_.squares.sum();
      // The solver's total must agree with that of the statistics pass.
      fit->consistent &= column_sums_of_squares_.size() == 0 ||
                         std::abs(fit->total - column_sums_of_squares_.sum()) <=
                             1e-3 * fit->total + 1e-9 * statistics_.squares.sum();
      if (check_fit(x_, *fit, accuracy_, must_measure, column_sums_of_squares_, coordinates))
        return std::move(*fit);
      fit->converged = false;
      if (attempt > 0 || passes_left() < 2) return std::move(*fit);
      // Retry with XᵀX in double if it fits, and otherwise with wide blocks from a new start.
      if (plan.gram_work < kInfinity) plan.width = 0;
      plan.narrow = plan.shape.quantizable = false;
      plan.in_double = true;
      random_ = random_.fork("again");
    }
  }

  Fit<S> from_gram(Plan plan) {
    Dense<S> span = gram_is_too_wide() ? row_span() : Dense<S>();
    if (span.size() > 0) plan.sparse_outer_products = plan.shape.quantizable = false;
    return GramSvd<S>(x_, accuracy_, column_sums_of_squares_, std::move(span))
        .run(plan, statistics_);
  }

  bool gram_is_too_wide() const { return x_.cols() > std::max<Index>(2 * x_.rows(), 2048); }

  // Orthonormal columns that span the rows of a wide X. Each huge column keeps an axis to itself,
  // so that its rounding errors stay there. Empty if there is no such column.
  Dense<S> row_span() {
    const Indices huge = huge_columns();
    if (huge.empty() || passes_left() < 2 || std::ssize(huge) >= x_.cols() - x_.rows()) return {};
    Dense<S> rows = dense_transpose(x_).take();
    Dense<S> axes = zeros<S>(x_.cols(), std::ssize(huge));
    for (Index t = 0; t < axes.cols(); ++t) {
      axes(huge[t], t) = 1;
      rows.row(huge[t]).setZero();
    }
    orthonormalize(rows, {view(axes)});
    return side_by_side(view(axes), view(rows));
  }

  // The two-pass mode takes rounding relative to all of X. Beside a huge column, it may have
  // ignored the others.
  bool lost_small_columns(const Fit<S>& fit) {
    if (!accuracy_.by_total_error || passes_left() < 4 ||
        fit.error > double(x_.cols()) * kEpsilon<float> * fit.total)
      return false;
    require_column_sums();
    return !huge_columns(kEpsilon<float>).empty();
  }

  // Leaves the two-pass mode.
  Plan plan_by_components() {
    require_column_sums();
    accuracy_.by_total_error = false;
    return plan_on(shape());
  }

  void require_column_sums() {
    if (column_sums_of_squares_.size() > 0) return;
    Statistics<S> request;
    request.moments = 2;
    statistics_ = compute_statistics(x_, request);
    column_sums_of_squares_ = statistics_.squares;
  }

  std::optional<Fit<S>> iterate(const Plan& plan) {
    // With 8 or more passes left, ComponentRule::prepare() adds so much noise to the start that a
    // third step on the sample would be wasted.
    const int sample_steps = plan.by_total_error || passes_left() < 8 ? 3 : 2;
    Dense<S> start(x_.cols(), 0);
    if (const RowSample<S> sample = std::exchange(statistics_.norms.sample, {});
        !plan.narrow && sample.size() > 0)
      start = sampled_start(x_, sample, plan.width, random_.fork("noise"), sample_steps);
    GramOperator<S> a(plan.by_total_error ? x_ : centred_after_products(x_, statistics_));
    if (plan.narrow && x_.sparse() && plan.shape.exceeds_cache(plan.width) &&
        x_.backend()->whole() &&
        x_.rows() < std::min<Index>(8 * x_.cols(), std::numeric_limits<Column>::max()))
      a.keep_transpose();
    TotalErrorRule<S> by_total_error(a, accuracy_, random_);
    ComponentRule<S> by_component(accuracy_, column_sums_of_squares_, random_);
    StoppingRule<S>& rule =
        plan.by_total_error ? static_cast<StoppingRule<S>&>(by_total_error) : by_component;
    return LanczosSvd<S>(a, x_.cols(), rule, accuracy_, plan).run(std::move(start));
  }

  // The columns whose rounding errors alone would show beside a typical column.
  Indices huge_columns(double precision = kEpsilon<S>) const {
    Vector<double> sizes = column_sums_of_squares_;
    const auto end = std::remove(sizes.begin(), sizes.end(), 0.0);
    const auto middle = sizes.begin() + (end - sizes.begin()) / 2;
    std::nth_element(sizes.begin(), middle, end);
    Indices huge;
    for (Index j = 0; middle != end && j < sizes.size(); ++j) {
      if (column_sums_of_squares_[j] * precision > 16 * *middle) huge.push_back(j);
    }
    return huge;
  }

  std::optional<Matrix<S>> cheaper_transpose(const Plan& plan);

  // Solves for X's left singular vectors U. The check's product XᵀU then gives the right ones.
  Fit<S> solve_transposed(Matrix<S>& transpose) {
    SvdSolver inner(transpose, accuracy_, random_);
    // That last product lowers the error by up to a factor 1 + eps, so a small eps keeps the
    // reported bound tight.
    if (accuracy_.by_total_error) inner.accuracy_.eps = std::min(accuracy_.eps, 0.01);
    inner.accuracy_.max_passes -= 1;
    const double scale = transpose.frame().scale;
    inner.gather_statistics(false);
    Dense<S> coordinates;
    Fit<S> fit = inner.solve_and_check(inner.plan_on(inner.shape()), &coordinates);
    // The transpose's statistics pass may have chosen another power of two as its scale.
    fit.rescale(scale / transpose.frame().scale);
    orthonormalize(fit.basis);
    fit.error += rounding_floor<S>(fit.total);
    if (!transpose.from_caller()) fit.errors.clear();
    fit.record(x_.passes());
    return fit;
  }

  Matrix<S>& x_;
  Accuracy accuracy_;
  Random random_;
  Statistics<S> statistics_;
  Vector<double> column_sums_of_squares_;  // empty if the two-pass mode skips them
};

// The statistics pass. It also samples rows for the starting block, if the likely plan uses one.
template <class S>
void SvdSolver<S>::gather_statistics(bool centre) {
  const Plan likely =
      x_.rows() > 0 ? plan_on(shape()) : Plan{.by_total_error = accuracy_.by_total_error};
  const Index width =
      Plan{.shape = shape(), .by_total_error = likely.by_total_error}.wide_width(accuracy_.rank);
  const bool needs_sample = (likely.width > 0 || x_.rows() == kUnknownRows || x_.sparse()) &&
                            !likely.narrow && accuracy_.rtol > 0 && 4 * width < x_.cols();
  Statistics<S> request =
      sample_request<S>(needs_sample ? start_sample_size(x_, width) : 0, random_.fork("start"));
  const bool two_passes =
      likely.by_total_error && likely.width > 0 && accuracy_.eps >= 1e-3 && x_.rows() >= x_.cols();
  request.moments = two_passes && !centre ? 0 : 2;
  statistics_ = compute_statistics(x_, request);
  require_rank("k", accuracy_.rank, statistics_.rows, x_.cols());
  if (centre && passes_left() > 1 && shift_offset_columns(x_, statistics_))
    statistics_ = compute_statistics(x_, request);
  if (centre) x_ = centred(x_, statistics_);
  column_sums_of_squares_ = column_sums_of_squares(statistics_, centre);
}

// The transpose, if it is much cheaper to solve and is available as a view or an affordable copy.
template <class S>
std::optional<Matrix<S>> SvdSolver<S>::cheaper_transpose(const Plan& plan) {
  // Transposing and recovering V take extra passes, so the transpose must cut the work to this
  // fraction, and max_passes must leave room.
  constexpr double kWorthwhile = 0.7;
  constexpr int kPassesToTranspose = 7;
  // A dense copy may be this large, or as large as this many wide blocks.
  constexpr double kCopyBytes = 128 << 20, kCopyBlocks = 8;
  if (x_.rows() >= x_.cols() || accuracy_.max_passes < kPassesToTranspose) return {};
  Shape other = plan.shape.transposed();
  const auto saves_work = [&] { return plan_on(other).work < kWorthwhile * plan.work; };
  const bool iterates = plan.width > 0;
  // A huge column would be a huge row of the transpose, whose rounding errors affect every vector.
  if (!saves_work() || !huge_columns().empty()) return {};
  if (std::optional<Matrix<S>> transpose = x_.transposed()) return transpose;

  other = {other.rows, other.cols, other.rows * other.cols, other.value_cost};
  const bool copy_fits = other.entries * sizeof(S) <= kCopyBytes ||
                         other.cols <= kCopyBlocks * double(block_width(accuracy_.rank));
  if ((!copy_fits && iterates) || !saves_work()) return {};
  return dense_transpose(x_);
}

template <class S>
Fit<S> solve_svd(Matrix<S>& x, const Accuracy& accuracy, Random random, bool centre) {
  return SvdSolver<S>(x, accuracy, random).run(centre);
}

}  // namespace rowspan::detail
