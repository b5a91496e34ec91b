// PCA with gaps, with outliers, and of unknown rank.
#include "rowspan/lowrank/gaps/fit_gaps.hpp"
#include "rowspan/lowrank/rank/choose_rank.hpp"

namespace rowspan {

#define ROWSPAN_INSTANTIATE(S)                                                                 \
  template detail::ObservedFit<S> detail::fit_observed(Matrix<S>&, Fit<S>, const SvdOptions&); \
  template Matrix<S> detail::regular_rows(const Matrix<S>&, const SvdOptions&);                \
  template Dense<S> detail::imputed_coordinates(const Matrix<S>&, const LowRank<S>&);          \
  template Dense<S> detail::log_likelihoods(const Matrix<S>&, const LowRank<S>&);              \
  template Dense<S> detail::outlier_distances(const Matrix<S>&, const LowRank<S>&);            \
  template Outliers detail::outliers_among(const Dense<S>&, const LowRank<S>&, double);        \
  template GapValues<S> impute(const Matrix<S>&, const LowRank<S>&);                           \
  template Outliers outliers(const Matrix<S>&, const LowRank<S>&, double);                     \
  template RankChoice<S> choose_rank(const Matrix<S>&, Indices, const SvdOptions&);

ROWSPAN_INSTANTIATE(float)
ROWSPAN_INSTANTIATE(double)

}  // namespace rowspan
