// The SVD solver: make the first pass, choose a route for X or its transpose, solve, and check the
// answer against X. An answer that fails the check is computed again by a safer route.
#pragma once

#include "rowspan/lowrank/common/check.hpp"
#include "rowspan/lowrank/common/solve.hpp"
#include "rowspan/lowrank/gram/gram_svd.hpp"
#include "rowspan/lowrank/lanczos/lanczos_svd.hpp"
#include "rowspan/lowrank/svd/first_pass.hpp"
#include "rowspan/lowrank/svd/huge_columns.hpp"
#include "rowspan/passes/columns/compact.hpp"

namespace rowspan::detail {

template <class S>
class SvdSolver {
 public:
  // Leaves x scaled and centred as the fit is.
  SvdSolver(Matrix<S>& x, const Accuracy& accuracy, Random random)
      : x_(x), accuracy_(accuracy), random_(random) {}

  Fit<S> run(bool centre = false) {
    make_first_pass(centre);
    const Indices kept = columns_worth_keeping();
    Fit<S> fit = kept.empty() ? solve() : solve_on_columns(kept);
    // The rank is at most the number of rows, less one if centred. Later values are rounding
    // errors.
    for (Index t = first_.statistics.weighted_rows - centre; t < fit.singular_values.size(); ++t)
      fit.singular_values[t] = 0;
    fit.weight = first_.statistics.weight;
    keep_only_needed(fit, accuracy_);
    return fit;
  }

 private:
  Shape shape() const;
  int passes_left() const { return accuracy_.max_passes - x_.passes(); }
  Plan plan_on(const Shape& shape) const { return plan_for(shape, accuracy_, passes_left()); }
  Indices huge_columns(double precision = kEpsilon<S>) const {
    return detail::huge_columns(first_.column_sums_of_squares, precision);
  }

  void make_first_pass(bool centre) {
    first_ = first_pass(x_, centre, plan_on(shape()), accuracy_, random_.fork("start"));
    require_rank("k", accuracy_.rank, first_.statistics.rows, x_.cols());
  }

  Fit<S> solve() {
    const Plan plan = plan_on(shape());
    if (std::optional<Fit<S>> fit = solve_on_shorter_side(plan)) return std::move(*fit);
    Fit<S> fit = solve_and_check(plan);
    return lost_small_columns(fit) ? solve_and_check(plan_by_components()) : std::move(fit);
  }

  Fit<S> solve_and_check(Plan plan, Dense<S>* coordinates = nullptr) {
    for (int attempt = 0;; ++attempt) {
      const bool iterates = plan.route != Route::kGram && !first_.gram;
      std::optional<Fit<S>> fit = iterates ? iterate(plan) : std::nullopt;
      if (iterates && !fit && plan.route == Route::kTwoPasses)
        return solve_and_check(plan_by_components(), coordinates);
      const bool must_measure = fit && !fit->values_are_bounds;
      if (!fit) fit = from_gram(plan);
      if (check(*fit, must_measure, coordinates)) return std::move(*fit);
      fit->converged = false;
      if (attempt > 0 || passes_left() < 2) return std::move(*fit);
      plan = safer(plan);
      random_ = random_.fork("again");
    }
  }

  bool check(Fit<S>& fit, bool must_measure, Dense<S>* coordinates = nullptr) const {
    const Vector<double>& sums = first_.column_sums_of_squares;
    const double squares = first_.statistics.squares.sum();
    fit.total_rounding = 16 * kEpsilon<double> * squares;
    // The solver's total must agree with that of the first pass.
    fit.consistent &=
        sums.size() == 0 || std::abs(fit.total - sums.sum()) <= 1e-3 * fit.total + 1e-9 * squares;
    return check_fit(x_, fit, accuracy_, must_measure, sums, coordinates);
  }

  std::optional<Fit<S>> iterate(const Plan& plan) {
    const bool two_passes = plan.route == Route::kTwoPasses;
    // With 8 or more passes left, ComponentRule::prepare() adds so much noise to the start that a
    // third step on the sample would be wasted.
    const int sample_steps = two_passes || passes_left() < 8 ? 3 : 2;
    Dense<S> start;
    if (const RowSample<S> sample = std::exchange(first_.statistics.norms.sample, {});
        plan.uses_sample() && sample.size() > 0)
      start = sampled_start(x_, sample, plan.width, random_.fork("noise"), sample_steps);
    return iterate_on_columns(two_passes ? x_ : centred_after_products(x_, first_.statistics), plan,
                              accuracy_, first_.column_sums_of_squares, std::move(start), random_);
  }

  Fit<S> from_gram(Plan plan) {
    // Past this width, XᵀX of a wide X is too costly. It is here only because of huge columns.
    constexpr Index kWidestGram = 2048;
    Dense<S> span;
    if (x_.cols() > std::max(2 * x_.rows(), kWidestGram) && passes_left() > 1) {
      if (const Indices huge = huge_columns(); !huge.empty()) span = row_span(x_, huge);
    }
    if (span.size() > 0) plan.sparse_outer_products = plan.shape.quantizable = false;
    GramSvd<S> solver(x_, accuracy_, first_.column_sums_of_squares, std::move(span));
    std::optional<GramMatrix> gram = std::exchange(first_.gram, {});
    return gram ? solver.run(std::move(*gram)) : solver.run(plan, first_.statistics);
  }

  // The two-pass mode takes rounding relative to all of X. Beside a huge column, it may have
  // ignored the others.
  bool lost_small_columns(const Fit<S>& fit) {
    if (!accuracy_.only_eps || passes_left() < 4 ||
        fit.error > double(x_.cols()) * kEpsilon<float> * fit.total)
      return false;
    if (!fit.values_are_bounds && first_.column_sums_of_squares.size() > 0) return false;
    require_column_sums();
    return !huge_columns(kEpsilon<float>).empty();
  }

  // Leaves the two-pass mode.
  Plan plan_by_components() {
    require_column_sums();
    accuracy_.only_eps = false;
    return plan_on(shape());
  }

  void require_column_sums() {
    if (first_.column_sums_of_squares.size() > 0) return;
    Statistics<S> request;
    request.moments = 2;
    first_.statistics = compute_statistics(x_, request);
    first_.column_sums_of_squares = first_.statistics.squares;
  }

  Indices columns_worth_keeping() const;
  Fit<S> solve_on_columns(const Indices& kept);
  std::optional<Fit<S>> solve_on_shorter_side(const Plan& plan);
  std::optional<Matrix<S>> affordable_transpose(const Plan& plan) const;
  Fit<S> solve_transposed(Matrix<S>& transpose);

  Matrix<S>& x_;
  Accuracy accuracy_;
  Random random_;
  FirstPass<S> first_;
};

template <class S>
Shape SvdSolver<S>::shape() const {
  // Until the first pass has counted them.
  constexpr double kLikelyRows = 1e6, kLikelyEntriesPerRow = 64;
  const Statistics<S>& statistics = first_.statistics;
  const double rows =
      x_.rows() == kUnknownRows ? kLikelyRows : double(std::max<Index>(x_.rows(), 1));
  const auto cols = double(x_.cols());
  const bool in_memory = x_.has_random_access();
  const double entries = !x_.sparse()          ? rows * cols
                         : in_memory           ? double(x_.random_access_rows().raw.entries) + rows
                         : statistics.rows > 0 ? double(statistics.entries)
                                               : rows * std::min(cols, kLikelyEntriesPerRow);
  const bool cheap =
      x_.skims_cheaply() && entries * double(statistics.value_bytes) < installed_memory();
  return {.rows = rows,
          .cols = cols,
          .entries = entries,
          .value_cost = sizeof(S) / 4.0,
          .sparse = x_.sparse(),
          .cheap_passes = cheap,
          .strided = !x_.sparse() && !in_memory,
          .quantizable =
              cheap && !x_.sparse() && !x_.has_weights() && accuracy_.rtol > 0 && passes_left() > 3,
          .thin_products = SparseProducts<S>::is_affordable(x_)};
}

// The columns of a sparse X that hold any value, and enough others for the rank. Empty if leaving
// out the rest would not pay for renumbering the entries.
template <class S>
Indices SvdSolver<S>::columns_worth_keeping() const {
  // An empty column costs the solver as much as renumbering this many entries.
  constexpr Index kEntriesPerColumn = 40, kSmallShare = 8;
  const Vector<double>& squares = first_.statistics.squares;
  if (!x_.sparse() || !x_.local() || squares.size() == 0) return {};
  const Index empty = std::min<Index>((squares.array() == 0).count(), x_.cols() - accuracy_.rank);
  if (kSmallShare * empty < x_.cols() || kEntriesPerColumn * empty < first_.statistics.entries)
    return {};
  Indices kept(x_.cols());
  Index count = 0;
  for (Index j = 0; j < x_.cols(); ++j) {
    kept[count] = j;
    count += int(squares[j] > 0) | int(j - count >= empty);
  }
  kept.resize(count);
  return kept;
}

template <class S>
Fit<S> SvdSolver<S>::solve_on_columns(const Indices& kept) {
  Matrix<S> compact = with_only_columns(x_, kept);
  SvdSolver inner(compact, accuracy_, random_);
  Statistics<S>& statistics = inner.first_.statistics;
  statistics.rows = first_.statistics.rows;
  statistics.entries = first_.statistics.entries;
  statistics.weight = first_.statistics.weight;
  statistics.value_bytes = first_.statistics.value_bytes;
  statistics.sums = first_.statistics.sums(kept);
  statistics.squares = first_.statistics.squares(kept);
  inner.first_.column_sums_of_squares = first_.column_sums_of_squares(kept);
  Fit<S> fit = inner.solve();
  Dense<S> basis = zeros<S>(x_.cols(), fit.basis.cols());
  for (Index j = 0; j < fit.basis.rows(); ++j)
    std::copy_n(row_of(fit.basis, j), basis.cols(), row_of(basis, kept[j]));
  fit.basis = std::move(basis);
  fit.route += ", without empty columns";
  return fit;
}

// Solves for the left singular vectors of a wide X first. Empty unless that is much cheaper.
template <class S>
std::optional<Fit<S>> SvdSolver<S>::solve_on_shorter_side(const Plan& plan) {
  // Recovering V takes extra passes, for which max_passes must leave room.
  constexpr int kPassesToTranspose = 7;
  constexpr double kWorthwhile = 0.85;  // the fraction of the work that may remain
  if (x_.rows() >= x_.cols() || accuracy_.max_passes < kPassesToTranspose || first_.gram) return {};
  Plan other = plan_on(plan.shape.transposed());
  // A huge column would be a huge row of the transpose, whose rounding errors affect every vector.
  if (other.work >= kWorthwhile * plan.work || !huge_columns().empty()) return {};

  // A transposed copy cannot be centred, and would cost thin blocks more than it saves.
  const bool is_plain = x_.frame().shift.size() == 0 && !x_.frame().centred() &&
                        !x_.frame().preparation.any() && !x_.has_weights();
  if (other.route == Route::kNarrowBlocks && plan.shape.thin_products &&
      (other.width <= kMaxThinWidth || !is_plain)) {
    other.gram_work = kInfinity;
    other.wide_width = x_.rows() > kMinLanczosBlocks * block_width(accuracy_.rank)
                           ? block_width(accuracy_.rank)
                           : 0;
    std::optional<Fit<S>> fit =
        iterate_on_rows(x_, other, accuracy_, first_.column_sums_of_squares.sum(), random_);
    if (fit && check(*fit, true)) return fit;
    if (fit && passes_left() < kPassesToTranspose) {
      fit->converged = false;
      return fit;
    }
  }
  std::optional<Matrix<S>> transpose = affordable_transpose(plan);
  if (!transpose) return {};
  return solve_transposed(*transpose);
}

// A view, or a copy that saves enough work.
template <class S>
std::optional<Matrix<S>> SvdSolver<S>::affordable_transpose(const Plan& plan) const {
  constexpr double kWorthwhile = 0.7;
  // A dense copy may be this large, or as large as this many wide blocks.
  constexpr double kCopyBytes = 128 << 20, kCopyBlocks = 8;
  Shape other = plan.shape.transposed();
  const auto saves_work = [&] { return plan_on(other).work < kWorthwhile * plan.work; };
  if (!saves_work()) return {};
  if (std::optional<Matrix<S>> transpose = x_.transposed()) return transpose;

  other = {other.rows, other.cols, other.rows * other.cols, other.value_cost};
  const bool copy_fits = other.entries * sizeof(S) <= kCopyBytes ||
                         other.cols <= kCopyBlocks * double(block_width(accuracy_.rank));
  if ((!copy_fits && plan.route != Route::kGram) || !saves_work()) return {};
  return dense_transpose(x_);
}

// The check's product XᵀU gives the right singular vectors.
template <class S>
Fit<S> SvdSolver<S>::solve_transposed(Matrix<S>& transpose) {
  // That product lowers the error by up to a factor 1 + eps, so a small eps keeps the reported
  // bound tight.
  constexpr double kMaxEps = 0.01;
  SvdSolver inner(transpose, accuracy_, random_);
  if (accuracy_.only_eps) inner.accuracy_.eps = std::min(accuracy_.eps, kMaxEps);
  inner.accuracy_.max_passes -= 1;
  const double scale = transpose.frame().scale;
  inner.make_first_pass(false);
  Dense<S> coordinates;
  Fit<S> fit = inner.solve_and_check(inner.plan_on(inner.shape()), &coordinates);
  // The transpose's first pass may have chosen another power of two as its scale.
  fit.rescale(scale / transpose.frame().scale);
  orthonormalize(fit.basis);
  fit.error += rounding_floor<S>(fit.total);
  if (!transpose.from_caller()) fit.errors.clear();
  fit.record(x_.passes());
  fit.route += ", transposed";
  return fit;
}

template <class S>
Fit<S> solve_svd(Matrix<S>& x, const Accuracy& accuracy, Random random, bool centre) {
  return SvdSolver<S>(x, accuracy, random).run(centre);
}

}  // namespace rowspan::detail
