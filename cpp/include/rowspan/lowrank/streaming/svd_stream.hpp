// A low-rank approximation in one pass over a stream of rows, or of updates to entries.
#pragma once

#include <span>

#include "rowspan/api/streams.hpp"
#include "rowspan/lowrank/streaming/frequent_directions.hpp"
#include "rowspan/lowrank/streaming/turnstile.hpp"

namespace rowspan::detail {

// The implementation of StreamingSVD. See api/streams.hpp for what the members do.
//
// The rows' Gram matrix is that of `directions_`, plus n mean meanᵀ. Blocks are centred even for an
// uncentred result, so that a large mean never enters the sketch's rounding.
template <class S>
class SvdStream {
 public:
  explicit SvdStream(const StreamingOptions& options);

  template <class T>
  void update(const Matrix<T>& block);

  void update_entries(std::span<const Index> rows, std::span<const Index> cols,
                      std::span<const double> values);
  void merge(const SvdStream& other);

  void merge(const LowRank<double>& earlier);

  Index rank() const { return options_.rank; }
  LowRank<S> result(Index rank) const;

  Vector<double> scatters(const Dense<double>& directions) const {
    require(!turnstile(), "the method 'turnstile' does not know the mean");
    require_columns(directions.cols(), options_.n_features);
    return directions_.energies(directions);
  }

  double weight() const { return rows_; }

  void fields(Archive& archive) { archive(rows_, total_, mean_, directions_, turnstile_); }

 private:
  bool turnstile() const { return options_.method == StreamingMethod::kTurnstile; }

  template <class T>
  void add(Matrix<T> x);

  // Merges the counts and means. The scatter matrix of two groups is the sum of their own, plus
  // that of one row: √(n₁ n₂ / (n₁ + n₂)) times the difference of their means.
  void merge_means(double rows, const Vector<double>& mean) {
    if (!turnstile() && rows > 0) {
      const Dense<double> correction =
          (mean - mean_).transpose() * std::sqrt(rows_ * rows / (rows_ + rows));
      directions_.add_rows(correction);
      total_ += correction.squaredNorm();
      mean_ += (mean - mean_) * (rows / (rows_ + rows));
    }
    rows_ += rows;
  }

  StreamingOptions options_;
  double rows_ = 0, total_ = 0;
  Vector<double> mean_;
  FrequentDirections<> directions_;
  Turnstile<> turnstile_;
};

template <class S>
SvdStream<S>::SvdStream(const StreamingOptions& options) : options_(options) {
  require_at_least("n_features", options.n_features, 1);
  require_rank("k", options.rank, kUnknownRows, options.n_features);
  require_eps(options.eps);
  require(!(turnstile() && options.center), "center does not apply to the method 'turnstile'");
  const auto k = double(options.rank);
  if (turnstile()) {
    turnstile_ = {capped((k + 4) / square(std::min(options.eps, 0.5)), 1 << 29), options.n_features,
                  Random(options.random_state).fork("turnstile")};
  } else {
    // Truncation has no bound to meet, so it needs only a little oversampling.
    const bool shrinks = options.method == StreamingMethod::kFrequentDirections;
    const double size = shrinks ? k + k / options.eps : k + (k + 16) / (10 * options.eps);
    directions_ = {capped(size, options.n_features),
                   options.n_features,
                   shrinks,
                   {.rank = options.rank, .eps = options.eps}};
  }
  mean_.setZero(options.n_features);
}

template <class S>
template <class T>
void SvdStream<S>::update(const Matrix<T>& block) {
  require(block.cols() == options_.n_features, "the block has ", block.cols(),
          " columns, but n_features is ", options_.n_features);
  require(block.skims_cheaply(), "a block must be in memory");
  if (block.rows() == 0) return;
  // A cancelled update is rolled back from a copy of the sketch. For a few rows the copy would cost
  // more than the update, so they are added without cancellation.
  constexpr Index kFewRows = 16;
  if (block.rows() < kFewRows) {
    const Scope uninterrupted({.n_threads = Scope::n_threads()});
    return add(block);
  }
  SvdStream updated = *this;
  updated.add(block);
  *this = std::move(updated);
}

template <class S>
template <class T>
void SvdStream<S>::add(Matrix<T> x) {
  if constexpr (std::is_same_v<T, float>) {
    // XᵀX in float would lose small columns next to large, correlated ones.
    if (options_.method == StreamingMethod::kIncremental) {
      Matrix<T> checked = x;
      compute_statistics(checked);
      return for_each_batch<T>(x, [&](const Batch<T>& batch) {
        const Matrix<double> rows(std::make_shared<MemorySource<double>>(widened(batch.raw)),
                                  false);
        if (!batch.weights) return add(rows);
        const Eigen::Map<const Vector<double>> weights(batch.weights, batch.rows());
        if (weights.any()) add(rows.weighted(weights));
      });
    }
  }
  const Statistics<T> statistics = compute_statistics(x, {}, !turnstile());
  if (turnstile()) {
    turnstile_.add(x);
  } else if (statistics.total > 0) {
    directions_.add(x);
  }
  total_ += statistics.total / x.frame().scale / x.frame().scale;
  merge_means(statistics.weight, x.frame().mean.template cast<double>());
}

template <class S>
void SvdStream<S>::update_entries(std::span<const Index> rows, std::span<const Index> cols,
                                  std::span<const double> values) {
  require(turnstile(), "update_entries needs the method 'turnstile'");
  require(rows.size() == cols.size() && rows.size() == values.size(),
          "rows, cols and values must have one length");
  for (std::size_t e = 0; e < rows.size(); ++e) {
    require(rows[e] >= 0 && cols[e] >= 0 && cols[e] < options_.n_features, "row ", rows[e],
            ", column ", cols[e], " is out of range for ", options_.n_features, " columns");
    require(std::isfinite(values[e]), "values has NaN or infinity at row ", rows[e], ", column ",
            cols[e]);
  }
  for (std::size_t e = 0; e < rows.size(); ++e) {
    turnstile_.add_entry(rows[e], cols[e], values[e]);
    rows_ = std::max(rows_, double(rows[e] + 1));
  }
}

template <class S>
void SvdStream<S>::merge(const SvdStream& other) {
  const auto settings = [](const StreamingOptions& o) {
    return std::tuple(o.rank, o.n_features, o.eps, o.method, o.center);
  };
  require(settings(options_) == settings(other.options_),
          "sketches merge only with the same k, n_features, eps, method and center");
  if (turnstile()) {
    turnstile_.merge(other.turnstile_);
  } else {
    directions_.merge(other.directions_);
  }
  total_ += other.total_;
  merge_means(other.rows_, other.mean_);
}

template <class S>
void SvdStream<S>::merge(const LowRank<double>& earlier) {
  require(!turnstile(), "the method 'turnstile' does not merge with a result");
  require(earlier.rules.scales.size() == 0, "a result with scales does not merge with a sketch");
  require(earlier.components.cols() == options_.n_features &&
              earlier.mean.size() == options_.n_features &&
              earlier.components.rows() == earlier.singular_values.size(),
          "the result must have n_features columns");
  require(options_.center || earlier.mean.isZero(0),
          "a centred result merges only with a centred sketch");
  directions_.add_rows(earlier.singular_values.asDiagonal() * earlier.components, earlier.error);
  total_ += earlier.total;
  merge_means(earlier.weight, earlier.mean);
}

template <class S>
LowRank<S> SvdStream<S>::result(Index rank) const {
  require(rows_ > 0, "the sketch has no rows yet");
  require(rank >= 1 && rank <= options_.rank, "rank must be from 1 to ", options_.rank);
  const bool adds_mean = !options_.center && !mean_.isZero(0);
  const Dense<double> mean_row =
      adds_mean ? Dense<double>(std::sqrt(rows_) * mean_.transpose()) : Dense<double>();
  const Fit<double> fit = turnstile() ? turnstile_.fit(rank) : directions_.fit(rank, mean_row);
  LowRank<S> found =
      to_low_rank<S>({.basis = converted<S>(fit.basis),
                      .singular_values = fit.singular_values,
                      .error = fit.error,
                      .total = turnstile() ? fit.total : total_ + mean_row.squaredNorm(),
                      .converged = fit.converged},
                     {});
  if (options_.center) found.mean = mean_.cast<S>();
  found.weight = rows_;
  found.passes = 1;
  return found;
}

}  // namespace rowspan::detail
