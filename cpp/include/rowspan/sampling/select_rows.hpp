// Row selection. Passes: 2 to 4 for most sizes. Memory: the span, and a pool of drawn rows.
#pragma once

#include "rowspan/api/selection.hpp"
#include "rowspan/passes/products/map_rows.hpp"
#include "rowspan/sampling/greedy.hpp"
#include "rowspan/sampling/pivoted.hpp"
#include "rowspan/sampling/standardised.hpp"
#include "rowspan/sampling/volume.hpp"

namespace rowspan {
namespace detail {

struct SelectionPlan {
  static constexpr Index kPoolBytes = Index{192} << 20, kMinPool = 32;
  // A greedy step takes time quadratic in the size of the pool.
  static constexpr Index kGreedyPool = 2048;
  // A pivot costs a read of the pool, and an exhausted pool costs a pass.
  static constexpr Index kPivotedPool = 16'384;
  // Adaptive sampling rejects many candidates, so it draws several for each row that it needs.
  static constexpr Index kCandidatesPerRow = 32, kMinAdaptivePool = 64, kMaxAdaptivePool = 8192;
  // The number of rows that the first pool is sized for when only `tol` is given.
  static constexpr Index kAssumedSize = 64;
  // For p other than 2, volume sampling enumerates all subsets if log₁₀ of the work is under this.
  static constexpr double kMaxLog10Work = 8.5;
  // The SVD behind leverage scores has an error within 1 + this of the optimum.
  static constexpr double kLeverageEps = 0.05;
};

template <class S>
class Selector {
 public:
  // Makes the first pass. `noun` is "rows" or "columns", for error messages.
  Selector(Selectable<S> candidates, SelectOptions options, const char* noun = "rows");

  Index size() const { return size_; }

  // Grows the selection by `method` until it has `size` rows, or the error is small enough.
  void grow(Index size, SelectMethod method);
  void grow_in_rounds(Index size, int rounds);
  void choose_by_norm();
  void choose_by_volume();
  void choose_by_leverage();
  Selection<S> finish();

 private:
  Index pool_size(Index wanted) const {
    if (options_.method == SelectMethod::kNorm || options_.rounds) return wanted + chosen_.size();
    const Index max_size =
        options_.method == SelectMethod::kPivoted ? SelectionPlan::kPivotedPool
        : options_.method == SelectMethod::kGreedy
            ? SelectionPlan::kGreedyPool
            : std::clamp<Index>(SelectionPlan::kCandidatesPerRow * wanted,
                                SelectionPlan::kMinAdaptivePool, SelectionPlan::kMaxAdaptivePool);
    return std::clamp<Index>(rows_within(x_, SelectionPlan::kPoolBytes), SelectionPlan::kMinPool,
                             max_size);
  }

  DistanceAccumulator<S> request_for(Index capacity, Random random) const {
    return {.p = options_.p,
            .sample = {capacity, random},
            .keeps_largest = options_.method == SelectMethod::kPivoted};
  }

  // One pass: measures the current error, and draws candidates for `wanted` more rows.
  void redraw(Index wanted) {
    pool_ = {};
    pool_ =
        draw_pool(x_, chosen_,
                  request_for(wanted > 0 ? pool_size(wanted) : 0, random_.fork("pool", ++round_)),
                  options_.tol.has_value());
  }

  // True when the error is within `tol`, or is only rounding error.
  bool converged() const {
    return pool_.accumulator.sum <=
           total_ * std::max(options_.tol.value_or(0), std::pow(kDependent<S>, options_.p));
  }

  void add_rows(const Indices& rows) {
    const RowSet<S> values = gather(x_, rows);
    for (Index c = 0; c < values.rows(); ++c) chosen_.add(values.block(), c, rows[c]);
    redraw(size_ - chosen_.size());
  }

  void require_rank_for_volume(Index rank) const {
    require(rank >= size_, "volume sampling of ", size_, " ", noun_,
            " needs that rank, but X has rank ", rank);
  }

  Matrix<S> x_;
  SelectOptions options_;
  const char* noun_;
  Random random_;
  SelectedRows<S> chosen_;
  Index origin_rank_;      // 1 if the span starts with Selectable::origin
  CandidatePool<S> pool_;  // always drawn against the current span
  RowSample<S> by_norm_;   // the first pool, drawn by norm whatever `start` is
  Index size_ = 0;
  double total_ = 0;
  int round_ = 0;
  bool exact_ = true;
};

template <class S>
Selector<S>::Selector(Selectable<S> candidates, SelectOptions options, const char* noun)
    : x_(std::move(candidates.rows)),
      options_(std::move(options)),
      noun_(noun),
      random_(Random(options_.random_state).fork("select")),
      chosen_(x_.cols(), candidates.origin),
      origin_rank_(chosen_.span().size()) {
  const bool by_norm = options_.method == SelectMethod::kNorm;
  const bool draws =
      by_norm || (options_.start.empty() && options_.method != SelectMethod::kLeverage);
  const Index capacity = draws ? pool_size(options_.size.value_or(SelectionPlan::kAssumedSize)) : 0;
  Statistics<S> request;
  request.norms = request_for(origin_rank_ > 0 ? 0 : capacity, random_.fork("pool"));
  pool_.accumulator = compute_statistics(x_, request).norms;
  if (origin_rank_ > 0) pool_ = draw_pool(x_, chosen_, request_for(capacity, random_.fork("pool")));
  total_ = pool_.accumulator.sum;
  if (by_norm) by_norm_ = std::exchange(pool_.accumulator.sample, {});
  size_ =
      options_.size.value_or(std::max(std::min(x_.rows(), x_.cols()), std::ssize(options_.start)));
  require(size_ <= x_.rows(), "size=", size_, " is above the number of ", noun, ", ", x_.rows());
  require(std::ssize(options_.start) <= size_, "start has more ", noun, " than size=", size_);
  if (!options_.tol)
    require_memory(std::min(size_, x_.cols()), x_.cols(), sizeof(double) + sizeof(S));
  if (!options_.start.empty()) add_rows(options_.start);
  require(chosen_.size() == std::ssize(options_.start), "start repeats an index");
}

template <class S>
void Selector<S>::grow(Index size, SelectMethod method) {
  // Gives up after two pools in a row that add nothing.
  for (int stalls = 0; chosen_.size() < size && !converged() && stalls < 2;) {
    const Index before = chosen_.size();
    // With `tol`, the error is measured again each time that the selection doubles.
    const Index stop = options_.tol ? std::min(size, 2 * before + 32) : size;
    if (method == SelectMethod::kGreedy) {
      choose_greedily(chosen_, pool_.sample(), stop, options_.p);
    } else if (method == SelectMethod::kPivoted) {
      choose_pivots(chosen_, pool_.sample(), stop, options_.p);
    } else {
      choose_by_rejection(chosen_, pool_.sample(), stop, options_.p,
                          random_.fork("accept", round_));
    }
    stalls = chosen_.size() == before ? stalls + 1 : 0;
    redraw(size_ - chosen_.size());
  }
}

template <class S>
void Selector<S>::grow_in_rounds(Index size, int rounds) {
  for (; rounds > 0 && chosen_.size() < size && !converged(); --rounds) {
    choose_in_order(chosen_, pool_.sample(),
                    chosen_.size() + ceil_div(size - chosen_.size(), rounds));
    redraw(size_ - chosen_.size());
  }
}

template <class S>
void Selector<S>::choose_by_norm() {
  choose_in_order(chosen_, by_norm_, size_);
  redraw(0);
}

// For p = 2 this is a k-DPP: draw singular vectors, then sample rows adaptively within their span.
template <class S>
void Selector<S>::choose_by_volume() {
  const SelectOptions adaptive{size_, SelectMethod::kAdaptive,    options_.p, {}, {},
                               {},    random_.fork("inner").key()};
  const auto draw_adaptively = [&](const Matrix<S>& rows) {
    Selector inner({rows}, adaptive);
    inner.grow(size_, SelectMethod::kAdaptive);
    require_rank_for_volume(inner.chosen_.size());
    return inner.chosen_.indices();
  };
  if (options_.p == 2) {
    constexpr double kRtol = 1e-3;  // of the singular values, and so roughly of the probabilities
    const Fit<S> fit = solve_svd(x_, {std::min(x_.rows(), x_.cols()), kRtol}, Random());
    const Index rank = numerical_rank(fit);
    require_rank_for_volume(rank);
    const Indices which =
        draw_singular_values(fit.singular_values.head(rank), size_, random_.fork("values"));
    add_rows(draw_adaptively(whitened(x_, fit, which)));
    return;
  }
  const Indices start = draw_adaptively(x_);
  const double log10_work =
      log10_subsets(x_.rows(), size_) + std::log10(double(size_ * size_ * (x_.cols() + 64)));
  exact_ = log10_work < SelectionPlan::kMaxLog10Work;
  const Index capacity = exact_ ? x_.rows() : kChainSweeps * kSwapProposals * size_;
  const RowSample<S> pool =
      compute_statistics(x_, sample_request<S>(capacity, random_.fork("proposals"), options_.p))
          .norms.sample;
  add_rows(exact_ ? exact_volume_sample(pool, size_, options_.p, random_.fork("race"))
                  : metropolis_volume_sample(x_, start, pool, options_.p, random_.fork("chain")));
}

// Samples by leverage scores: the rows' norms in the leading `size` left singular vectors.
template <class S>
void Selector<S>::choose_by_leverage() {
  const Fit<S> fit =
      solve_svd(x_, total_error_within(std::min(size_, x_.cols()), SelectionPlan::kLeverageEps),
                random_.fork("svd"));
  if (numerical_rank(fit) == 0) return;
  Matrix<S> scores = whitened(x_, fit, first_indices(numerical_rank(fit)));
  const Statistics<S> drawn =
      compute_statistics(scores, sample_request<S>(size_, random_.fork("scores"), options_.p));
  Indices rows;
  for (const Draw& draw : drawn.norms.sample.draws()) {
    if (!chosen_.has(draw.row) && chosen_.size() + std::ssize(rows) < size_)
      rows.push_back(draw.row);
  }
  add_rows(rows);
}

template <class S>
Selection<S> Selector<S>::finish() {
  if (!options_.tol && chosen_.size() < size_) {
    // The selection already spans X. Pad it with any other rows, those of positive weight first.
    Statistics<S> request = sample_request<S>(size_, random_.fork("rest"), options_.p);
    request.norms.uniform = true;
    x_.run(request);
    const auto pad_with = [&](Index row) {
      if (chosen_.size() < size_ && !chosen_.has(row)) chosen_.record(row);
    };
    for (const Draw& draw : request.norms.sample.draws()) pad_with(draw.row);
    for (Index row = 0; chosen_.size() < size_; ++row) pad_with(row);
  }
  Selection<S> result{
      chosen_.indices(), chosen_.span().as_rows(), pool_.accumulator.sum, total_, exact_,
      x_.passes()};
  // With `tol`, keep the shortest prefix that meets it.
  for (Index rank = pool_.prefix_costs.size() - 1; rank > origin_rank_; --rank) {
    const Index rows = chosen_.rows_for_rank(rank);
    if (pool_.prefix_costs[rank] > options_.tol.value_or(0) * total_ ||
        rows < std::ssize(options_.start))
      break;
    result.indices.resize(rows);
    result.basis.conservativeResize(rank, Eigen::NoChange);
    result.error = pool_.prefix_costs[rank];
  }
  if (origin_rank_ > 0) result.basis = result.basis.bottomRows(result.basis.rows() - 1).eval();
  for (double* cost : {&result.error, &result.total}) {
    if (*cost > 0) *cost *= std::pow(x_.frame().scale, -options_.p);
  }
  return result;
}

template <class S>
Selection<S> select(const Selectable<S>& x, const SelectOptions& options, const char* noun) {
  const SelectMethod method = options.method;
  const bool stepwise = method == SelectMethod::kGreedy || method == SelectMethod::kPivoted ||
                        (method == SelectMethod::kAdaptive && !options.rounds);
  require(options.size || options.tol, "give size, tol or both");
  require_at_least("size", options.size.value_or(1), 1);
  require_at_least("rounds", options.rounds.value_or(1), 1);
  require_exponent(options.p);
  require(!options.rounds || method == SelectMethod::kAdaptive,
          "rounds applies only to the method 'adaptive'");
  require(!options.tol || stepwise,
          "tol applies only to the methods 'greedy', 'pivoted' and 'adaptive', without rounds");
  require(options.tol.value_or(0) >= 0 && options.tol.value_or(0) < 1, "tol must be in [0, 1)");
  require(options.start.empty() || method != SelectMethod::kVolume,
          "start does not apply to the method 'volume'");
  Selector<S> selector(x, options, noun);
  if (stepwise) {
    selector.grow(selector.size(), method);
  } else if (method == SelectMethod::kNorm) {
    selector.choose_by_norm();
  } else if (method == SelectMethod::kVolume) {
    selector.choose_by_volume();
  } else if (method == SelectMethod::kLeverage) {
    selector.choose_by_leverage();
  } else {
    selector.grow_in_rounds(selector.size(), options.rounds.value_or(1));
  }
  return selector.finish();
}

template <class S>
Selection<S> select_standardised(const Matrix<S>& matrix, const SelectOptions& options,
                                 bool columns) {
  Standardised<S> x(matrix, options.center, options.scale, options.method);
  Selection<S> selection =
      columns ? select(x.columns(), options, "columns") : select(x.rows(), options, "rows");
  selection.passes = x.passes();
  selection.of_columns = columns;
  selection.mean = x.mean();
  selection.scales = x.scales();
  return selection;
}

}  // namespace detail

template <class S>
Selection<S> select_rows(const Matrix<S>& x, const SelectOptions& options) {
  return detail::select_standardised(x, options, false);
}

}  // namespace rowspan
