// PCA for tables as they are: the values of their gaps, their outliers, and their rank.
#pragma once

#include "rowspan/api/svd.hpp"

namespace rowspan {

// One entry for each NaN of a matrix, row by row.
template <class S>
struct GapValues {
  Indices rows, columns;
  std::vector<S> values;  // in the matrix's units; NaN in a column that the model never saw
};

// The value that the model expects in each gap, given the rest of its row. A model that was fitted
// with Missing::kMean gives its column means.
template <class S>
GapValues<S> impute(const Matrix<S>& x, const LowRank<S>& model);

struct Outliers {
  Vector<double> score_distances;       // within the subspace, in standard deviations
  Vector<double> orthogonal_distances;  // to the subspace, in the units that were fitted
  double score_cutoff = 0, orthogonal_cutoff = 0;
  std::vector<bool> flagged{};  // whether either distance is above its cutoff
};

// The outlier map of Hubert, Rousseeuw and Vanden Branden, "ROBPCA: A New Approach to Robust
// Principal Component Analysis". A Gaussian row is within each cutoff with probability `level`.
template <class S>
Outliers outliers(const Matrix<S>& x, const LowRank<S>& model, double level = 0.975);

// Why the best rank is not clearly the best.
enum class RankDoubt : std::uint8_t {
  kNone,
  kNoStructure,  // it predicts no better than the columns' means do
  kHighest,      // it is the highest that was tried
  kLowest,       // it is the lowest that was tried, and is above 1
  kFewRows,      // one of its components describes only a few rows
};

template <class S>
struct RankChoice {
  Index rank = 0;   // the lowest that no higher one clearly improves on
  LowRank<S> best;  // the fit of that rank
  Indices ranks;    // those that were tried, in increasing order
  // For each: the mean squared error of held-out entries, as a fraction of that of rank 0.
  Vector<double> errors;
  RankDoubt doubt = RankDoubt::kNone;

  bool stands_out() const { return doubt == RankDoubt::kNone; }
};

// Chooses among `ranks` by cross-validation on held-out entries. It ignores options.rank.
template <class S>
RankChoice<S> choose_rank(const Matrix<S>& x, Indices ranks, const SvdOptions& options = {});

}  // namespace rowspan
