// Finds the regular rows for SvdOptions::trim, after Hubert, Rousseeuw and Vanden Branden, "ROBPCA:
// A New Approach to Robust Principal Component Analysis".
//
// On a uniform sample, it fits the least outlying rows. It then concentrates on those that are
// nearest to the fit, within its subspace and across it. Last, it takes back every row that the fit
// finds regular. One pass then judges all the rows by that fit.
#pragma once

#include "rowspan/lowrank/common/solve.hpp"
#include "rowspan/lowrank/robust/outliers.hpp"
#include "rowspan/lowrank/robust/outlyingness.hpp"
#include "rowspan/passes/gaps/regular_rows.hpp"
#include "rowspan/passes/samples/uniform_sample.hpp"

namespace rowspan::detail {

struct TrimPlan {
  // The sample fixes a variance to about 5%, which is enough to tell outliers from the rest.
  static constexpr Index kSampleRows = 1000, kRowsPerComponent = 20;
  static constexpr Index kSampleBytes = Index{1} << 28, kMinSampleRows = 200;
  static constexpr Index kCutoffRows = 5000;  // distances that set the cutoffs for all the rows
  static constexpr int kMaxConcentrations = 5, kMaxReturns = 8;
  static constexpr double kSettled =
      0.02;  // of the sample: a step that moves fewer rows is the last
  // Dropping the Gaussian rows beyond this level lowers a variance by at most 1.2%.
  static constexpr double kLevel = 0.999;
  static constexpr double kSpare = 0.1;  // of the sample, left out of the first fit
  static constexpr double kSampleRtol = 0.05;

  // The fraction of a sample that is clean, with three standard errors to spare.
  static double clean_fraction(double trim, Index rows, bool complete) {
    const double spare = complete ? 0 : (3 * std::sqrt(trim * double(rows)) + 2) / double(rows);
    return std::max(1 - trim - spare, 0.5);
  }
};

template <class S>
class Trimming {
 public:
  Trimming(const SampledRows<S>& sample, const SvdOptions& options)
      : sample_(sample),
        clean_(TrimPlan::clean_fraction(options.trim, sample.size(), sample.complete)),
        options_{.rank = std::min(options.rank, sample.size()),
                 .center = options.center,
                 .random_state = options.random_state,
                 .rtol = TrimPlan::kSampleRtol,
                 .scale = options.scale,
                 .missing = options.missing,
                 .explained = options.explained} {
    const Vector<double> start =
        outlyingness(with_gaps_filled(sample.rows), clean_, !options.scale);
    // One outlier in the first fit can draw in the others, so that fit has rows to spare.
    refit(least(start, 0, std::max(clean_ - TrimPlan::kSpare, 0.5)));
    for (int step = 0; step < TrimPlan::kMaxConcentrations; ++step) {
      if (refit(least(robust_distances(start), 0, clean_)) <= TrimPlan::kSettled) break;
    }
    for (int step = 0; step < TrimPlan::kMaxReturns; ++step) {
      if (refit(least(excesses(), 1, clean_)) <= (sample.complete ? 0 : TrimPlan::kSettled)) break;
    }
  }

  const Vector<double>& kept() const { return kept_; }  // 1 or 0 for each row of the sample
  const LowRank<S>& fit() const { return fit_; }

  static Cutoffs cutoffs_for(const FittedModel<S>& model, std::vector<double> orthogonal) {
    return {normal_radius(model.rank(), TrimPlan::kLevel),
            std::max(RegularDistances(std::move(orthogonal)).cutoff(TrimPlan::kLevel),
                     model.rounding_distance())};
  }

 private:
  // Gaps at the medians would make the complete rows the most outlying. So they are imputed, from
  // a fit of the values pulled in to a few deviations, which no outlier moves far.
  RowSet<S> with_gaps_filled(RowSet<S> rows) const {
    constexpr double kMaxDeviations = 3;
    const auto values_of = [](RowSet<S>& set) {
      return set.sparse() ? std::span<S>(set.values)
                          : std::span<S>(set.dense.data(), set.dense.size());
    };
    const std::span<S> values = values_of(rows);
    if (options_.missing != Missing::kFit ||
        std::none_of(values.begin(), values.end(), [](S v) { return std::isnan(v); }))
      return rows;
    const std::vector<RobustSpread> spreads = robust_columns(rows, SpreadEstimator(clean_));
    RowSet<S> tamed = rows;
    for (Index e = 0; S& value : values_of(tamed)) {
      const RobustSpread& column = spreads[rows.sparse() ? rows.columns[e] : e % rows.cols];
      const double reach = kMaxDeviations * column.deviation;
      if (!std::isnan(value))
        value = S(std::clamp<double>(value, column.median - reach, column.median + reach));
      ++e;
    }
    const Matrix<S> x = borrowed_matrix(tamed.block());
    const SvdOptions rough{.rank = options_.rank,
                           .center = true,
                           .rtol = options_.rtol,
                           .scale = true,
                           .missing = Missing::kFit};
    const GapValues<S> gaps = impute(x, svd(x, rough));
    for (auto next = gaps.values.begin(); S& value : values) {
      if (std::isnan(value)) value = *next++;
    }
    return rows;
  }

  // Marks this fraction of the rows, those with the least values, and any other row within `limit`.
  static Vector<double> least(const Vector<double>& values, double limit, double fraction) {
    std::vector<double> copy(values.begin(), values.end());
    return (values.array() <= std::max(limit, quantile(copy, fraction))).template cast<double>();
  }

  // Fits these rows, and measures all of them. Returns the fraction that came or went.
  double refit(Vector<double> rows) {
    const double moved = kept_.size() > 0 ? (rows - kept_).cwiseAbs().mean() : 1;
    if (moved == 0) return 0;
    kept_ = std::move(rows);
    const Matrix<S> chosen = sample_.matrix(kept_.cwiseProduct(sample_.weights));
    fit_ = svd(chosen, options_);
    const FittedModel<S> model(fit_);
    scores_ =
        converted<double>(model.scores(sample_.matrix(), Score::kCoordinatesAndDistance).take());
    score_distances_.resize(sample_.size());
    orthogonal_.resize(sample_.size());
    for (Index i = 0; i < sample_.size(); ++i) {
      const Index rank = model.rank();
      score_distances_[i] =
          (scores_.row(i).head(rank).transpose().array() / model.deviations().head(rank).array())
              .matrix()
              .norm();
      // A fitted row has pulled the subspace towards itself. As in regression, its leverage gives
      // the distance that it would have if it were left out.
      constexpr double kMaxLeverage = 0.9;
      const double leverage = kept_[i] * sample_.weights[i] / fit_.weight *
                              (options_.center + square(score_distances_[i]));
      orthogonal_[i] =
          scores_(i, rank) / (1 - (kept_[i] > 0 ? std::min(leverage, kMaxLeverage) : 0));
    }
    return moved;
  }

  // The largest of each row's two distances and its outlyingness, as robust z-scores. A spare
  // component can take in a whole cluster of outliers. It shows only because the scores are
  // measured from their medians.
  Vector<double> robust_distances(const Vector<double>& outlying) const {
    const SpreadEstimator estimate(clean_);
    const auto spread_of = [&](const auto& values) {
      std::vector<double> copy(values.begin(), values.end());
      return estimate(copy);
    };
    const FittedModel<S> model(fit_);
    Vector<double> inside = Vector<double>::Zero(sample_.size()), across(sample_.size());
    for (Index t = 0; t < model.rank(); ++t) {
      RobustSpread spread = spread_of(scores_.col(t));
      if (!(spread.deviation > 0)) spread.deviation = model.deviations()[t];
      for (Index i = 0; i < inside.size(); ++i) inside[i] += square(spread.z_score(scores_(i, t)));
    }
    for (Index i = 0; i < inside.size(); ++i) {
      inside[i] = std::cbrt(std::min(inside[i], std::numeric_limits<double>::max()));
      across[i] = square(std::cbrt(std::max(orthogonal_[i], model.rounding_distance())));
    }
    Vector<double> worst = Vector<double>::Zero(sample_.size());
    for (const Vector<double>* values :
         {&std::as_const(inside), &std::as_const(across), &outlying}) {
      const RobustSpread spread = spread_of(*values);
      for (Index i = 0; i < worst.size(); ++i)
        worst[i] = std::max(worst[i], spread.z_score(std::max((*values)[i], spread.median)));
    }
    return worst;
  }

  Vector<double> excesses() const {
    const Cutoffs cutoffs = cutoffs_for(FittedModel<S>(fit_), orthogonal_);
    Vector<double> result(sample_.size());
    for (Index i = 0; i < result.size(); ++i)
      result[i] = cutoffs.excess(score_distances_[i], orthogonal_[i]);
    return result;
  }

  const SampledRows<S>& sample_;
  double clean_;
  SvdOptions options_;
  Vector<double> kept_;
  LowRank<S> fit_;
  Dense<double> scores_;  // each row's coordinates, then its orthogonal distance
  std::vector<double> score_distances_, orthogonal_;
};

// A sample whose values have been checked. An error names the row of x.
template <class S>
SampledRows<S> checked_sample(const Matrix<S>& x, Index size, Missing missing, Random random) {
  SampledRows<S> sample = sampled_rows(x, size, random);
  const Block<S> rows = sample.rows.block();
  const S* end = rows.row(rows.rows - 1) + rows.length(rows.rows - 1);
  const auto is_bad = [&](S v) {
    return missing == Missing::kError ? !std::isfinite(v) : std::isinf(v);
  };
  if (std::any_of(rows.values, end, is_bad)) column_spreads(x, missing);
  return sample;
}

template <class S>
Matrix<S> regular_rows(const Matrix<S>& x, const SvdOptions& options) {
  const Random random = Random(options.random_state).fork("trim");
  const Index affordable =
                  std::max(rows_within(x, TrimPlan::kSampleBytes), TrimPlan::kMinSampleRows),
              size = std::min(TrimPlan::kSampleRows + TrimPlan::kRowsPerComponent * options.rank,
                              affordable);
  const SampledRows<S> sample = checked_sample(x, size, options.missing, random);
  require_rank("k", options.rank, x.rows(), x.cols());
  const Trimming<S> trimming(sample, options);
  if (sample.complete) {
    ListedRows<S> listed;
    for (Index c = 0; c < sample.size(); ++c) {
      if (trimming.kept()[c] > 0) listed.rows.push_back(sample.positions[c]);
    }
    return x.masked(x.map(listed));
  }
  const FittedModel<S> model(trimming.fit());
  const Matrix<S> distances = model.scores(x, Score::kDistances);
  const Dense<S> some =
      sampled_rows(distances, TrimPlan::kCutoffRows, random.fork("cutoffs")).rows.dense;
  WithinCutoffs<S> regular;
  regular.cutoffs = Trimming<S>::cutoffs_for(model, {some.col(1).begin(), some.col(1).end()});
  std::vector<double> excesses(some.rows());
  for (Index i = 0; i < some.rows(); ++i)
    excesses[i] = regular.cutoffs.excess(some(i, 0), some(i, 1));
  const bool complete = some.rows() < TrimPlan::kCutoffRows;
  regular.max_excess = std::max(
      1.0, quantile(excesses, TrimPlan::clean_fraction(options.trim, some.rows(), complete)));
  return x.masked(distances.map(regular));
}

}  // namespace rowspan::detail
