// Defines choose_rank(), of api/pca.hpp.
//
// A higher rank always fits a held-out row better, since the row chooses its own coordinates. So
// the test is on entries: each entry of a held-out row is predicted from the others of its row. See
// Bro, Kjeldahl, Smilde and Kiers, "Cross-Validation of Component Models". Each fold is fitted
// once, at the highest rank, and the lower ranks are its leading components.
#pragma once

#include "rowspan/lowrank/rank/entry_errors.hpp"
#include "rowspan/lowrank/robust/trimming.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan {
namespace detail {

struct RankPlan {
  static constexpr Index kSampleRows = 10'000, kSampleBytes = Index{1} << 28, kMinSampleRows = 200;
  static constexpr Index kFolds = 5;
  static constexpr Index kTestedRows = 2000;  // more folds than hold out this many are skipped
  static constexpr Index kTestedEntries = Index{1} << 24, kMinTestedRows = 200;
  static constexpr double kRtol = 0.03;
  // A gain is real at this many standard errors, and never if it is this small: that is rounding.
  static constexpr double kWithin = 1, kClearly = 3, kNegligible = 1e-9;
  // Unequal noise gives small but steady gains at every rank. So a component must lower the error
  // by this much of the share that the first component of pure noise has, (1 / √n + 1 / √d)².
  static constexpr double kToll = 0.5;
  // A component is fitting outliers if this fraction of the rows, or so many, hold most of its
  // variance. Among Gaussian rows they hold a fifth, or up to a half if the table is short.
  static constexpr double kFewFraction = 0.03, kMostVariance = 0.75;
  static constexpr Index kFewRows = 5;
};

// Each column counts in its own variance, so that one in large units does not decide alone. Those
// under the median variance count as that, or nearly constant ones would. A constant one has 0.
template <class S>
Vector<double> column_weights(const Matrix<S>& x, bool centred) {
  const ColumnSpreads<S> spreads = column_spreads(x, Missing::kFit);
  Vector<double> variances = Vector<double>::Zero(x.cols());
  std::vector<double> positive;
  for (Index j = 0; j < x.cols(); ++j) {
    const Spread& column = spreads.columns[j];
    if (column.weight > 0)
      variances[j] = column.scatter / column.weight +
                     (centred || column.scatter > 0 ? 0 : square(column.mean));
    if (variances[j] > 0) positive.push_back(variances[j]);
  }
  const double median = positive.empty() ? 1 : quantile(positive, 0.5);
  return (variances.array() > 0).select(variances.cwiseMax(median).cwiseInverse(), 0);
}

// The same rows in a random order that keeps equal ones together, and so in one fold.
template <class S>
SampledRows<S> with_repeats_together(const SampledRows<S>& sample, Random random) {
  const Block<S> rows = sample.rows.block();
  const Dense<double> factors = noise_matrix<double>(1, rows.cols, random);
  std::vector<double> keys(rows.rows);
  for (Index i = 0; i < rows.rows; ++i) {
    double sum = 0;
    rows.for_entries(i, [&](Index j, double x) { sum += std::isnan(x) ? 0 : x * factors(0, j); });
    keys[i] = random.uniform(std::bit_cast<std::uint64_t>(sum));
  }
  const Indices order = descending_order(rows.rows, [&](Index i) { return keys[i]; });
  return {gather(borrowed_matrix(rows), order), sample.weights(order)};
}

// The weighted errors of the held-out rows, with a row for each rank up to the last of `ranks`.
// Only those of `ranks` are filled.
template <class S>
Dense<double> held_out_errors(const SampledRows<S>& sample, const Indices& ranks,
                              const SvdOptions& options) {
  const Index rows = sample.size(), folds = std::min(RankPlan::kFolds, rows),
              wanted = std::clamp(RankPlan::kTestedEntries / sample.rows.cols,
                                  RankPlan::kMinTestedRows, RankPlan::kTestedRows);
  Dense<double> errors = Dense<double>::Zero(ranks.back() + 1, std::min(rows, wanted));
  for (Index fold = 0; fold < folds && rows * fold / folds < wanted; ++fold) {
    const Index first = rows * fold / folds,
                count = std::min(rows * (fold + 1) / folds, wanted) - first;
    Vector<double> training = sample.weights;
    training.segment(first, count).setZero();
    const LowRank<S> fit = svd(sample.matrix(training), options);
    const FittedModel<S> model(fit);
    Vector<double> weights = column_weights(model.frame_for(sample.matrix()), options.center);
    for (const Index j : fit.rules.empty_columns) weights[j] = 0;
    const Index empty = fit.fits_gaps ? std::ssize(fit.rules.empty_columns) : 0,
                constant = (weights.array() == 0).count() - empty;
    const Matrix<S> tested =
        model.frame_for(borrowed_matrix(sample.rows.block().slice(first, count)));
    for (const Index rank : ranks) {
      const FactorModel factors = model.factors(std::min(rank, options.rank), constant);
      errors.row(rank).segment(first, count) =
          EntryErrors(factors, tested.frame().shift, weights)
              .of(tested)
              .cwiseProduct(sample.weights.segment(first, count));
    }
  }
  return errors;
}

// Whether rank `higher` predicts better than `lower` by this many standard errors, without the
// `dropped` rows that gain most.
inline bool predicts_better(const Dense<double>& errors, Index higher, Index lower, double margin,
                            Index dropped = 0) {
  Vector<double> all = errors.row(lower) - errors.row(higher);
  std::sort(all.begin(), all.end());
  const Eigen::ArrayXd gains = all.head(all.size() - dropped);
  const double standard_error =
      std::sqrt((gains - gains.mean()).square().sum()) / double(gains.size());
  return gains.mean() > margin * standard_error + RankPlan::kNegligible * errors.row(0).mean();
}

inline Index few_of(Index rows) {
  return std::max(Index(RankPlan::kFewFraction * double(rows)),
                  std::min(RankPlan::kFewRows, rows / 10));
}

template <class S>
bool has_component_of_few_rows(const LowRank<S>& fit, const SampledRows<S>& sample) {
  const FittedModel<S> model(fit);
  const Dense<S> scores = model.scores(sample.matrix(), Score::kCoordinates).take();
  for (Index t = 0; t < model.rank(); ++t) {
    Vector<double> terms =
        (scores.col(t).template cast<double>() / model.deviations()[t]).cwiseAbs2();
    std::sort(terms.begin(), terms.end());
    if (terms.tail(few_of(terms.size())).sum() > RankPlan::kMostVariance * terms.sum()) return true;
  }
  return false;
}

template <class S>
RankDoubt doubt_about(const RankChoice<S>& choice, const SampledRows<S>& sample,
                      const Dense<double>& errors) {
  const Index rank = choice.rank;
  if (!predicts_better(errors, rank, 0, RankPlan::kWithin)) return RankDoubt::kNoStructure;
  if (has_component_of_few_rows(choice.best, sample)) return RankDoubt::kFewRows;
  if (!predicts_better(errors, rank, 0, RankPlan::kClearly, few_of(errors.cols())))
    return RankDoubt::kNoStructure;
  if (rank == choice.ranks.back()) return RankDoubt::kHighest;
  return rank == choice.ranks.front() && rank > 1 ? RankDoubt::kLowest : RankDoubt::kNone;
}

}  // namespace detail

template <class S>
RankChoice<S> choose_rank(const Matrix<S>& matrix, Indices ranks, const SvdOptions& options) {
  using namespace detail;
  require(!ranks.empty(), "ks is empty");
  require(!options.explained, "explained does not apply when the rank is chosen");
  std::sort(ranks.begin(), ranks.end());
  ranks.erase(std::unique(ranks.begin(), ranks.end()), ranks.end());
  require_at_least("each of ks", ranks.front(), 1);
  require_rank("k", ranks.back(), matrix.rows(), matrix.cols());
  require_trim(options.trim);

  SvdOptions each = options;
  each.rank = ranks.back();
  const Matrix<S> x =
      options.trim > 0 ? regular_rows(matrix.recounted(), each) : matrix.recounted();
  const Index size = std::clamp(rows_within(x, RankPlan::kSampleBytes), RankPlan::kMinSampleRows,
                                RankPlan::kSampleRows);
  const Random random = Random(options.random_state).fork("rank");
  const SampledRows<S> sample =
      with_repeats_together(checked_sample(x, size, options.missing, random), random.fork("folds"));
  require_rank("k", ranks.back(), x.rows(), x.cols());
  require(sample.size() > 2, "cross-validation needs at least 3 rows, and X has ", sample.size());
  each = {.rank = std::min(ranks.back(), sample.size()),
          .center = options.center,
          .random_state = options.random_state,
          .rtol = RankPlan::kRtol,
          .scale = options.scale,
          .missing = options.missing};
  Indices measured = ranks;
  measured.insert(measured.begin(), 0);
  const Dense<double> errors = held_out_errors(sample, measured, each);

  RankChoice<S> choice{.best = {}, .ranks = ranks, .errors = Vector<double>(std::ssize(ranks))};
  const double baseline = errors.row(0).sum();
  for (Index t = 0; t < choice.errors.size(); ++t)
    choice.errors[t] = baseline > 0 ? errors.row(ranks[t]).sum() / baseline : 1;
  const double toll =
      RankPlan::kToll * square(1 / std::sqrt(sample.size()) + 1 / std::sqrt(x.cols()));
  const auto tolled = [&](Index rank) {
    return std::log(errors.row(rank).sum() + RankPlan::kNegligible * baseline) +
           toll * double(rank);
  };
  const Index least = *std::min_element(ranks.begin(), ranks.end(),
                                        [&](Index a, Index b) { return tolled(a) < tolled(b); });
  choice.rank = *std::find_if(ranks.begin(), ranks.end(), [&](Index rank) {
    return !predicts_better(errors, least, rank, RankPlan::kWithin);
  });
  each = options;
  each.rank = choice.rank;
  choice.best = svd(matrix, each);
  choice.best.passes += x.passes();
  choice.doubt = doubt_about(choice, sample, errors);
  return choice;
}

}  // namespace rowspan
