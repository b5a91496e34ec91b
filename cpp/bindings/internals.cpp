#include "internals.hpp"

#include "../compiled/shared/instances.hpp"
#include "rowspan/lowrank/svds.hpp"
#include "rowspan/passes/assign/cover.hpp"
#include "rowspan/passes/assign/quantise.hpp"
#include "rowspan/passes/gaps/factor_moments.hpp"
#include "rowspan/passes/gaps/regular_rows.hpp"
#include "rowspan/passes/gaps/row_scores.hpp"
#include "rowspan/passes/samples/uniform_sample.hpp"

namespace rowspan::python {
namespace {

using namespace detail;

template <class S, template <class> class... Kinds>
std::unique_ptr<Pass<S>> pass_among(std::string_view name) {
  std::unique_ptr<Pass<S>> all[] = {std::make_unique<Kinds<S>>()...};
  for (auto& pass : all) {
    if (pass->name() == name) return std::move(pass);
  }
  throw std::invalid_argument(join("no pass is called ", name));
}

}  // namespace

double rtol_for(double tol) { return detail::rtol_for(tol); }

template <class S>
std::unique_ptr<Pass<S>> make_pass(std::string_view name) {
  return pass_among<S, Assign, CentredGram, ColumnSlab, ColumnSpreads, Coordinates, Cover, Gram,
                    Distances, FactorMoments, FusedProduct, Gather, ListedRows, Project, Quantise,
                    RowScores, Statistics, UniformSample, WithinCutoffs>(name);
}

template <class S>
ColumnRules<S> mean_fills(Matrix<S> x) {
  return standardise(x, false, Missing::kMean, false);
}

template <class S>
Dense<double> column_moments(const Matrix<S>& x) {
  const std::vector<Spread> columns = column_spreads(x, Missing::kError).columns;
  Dense<double> moments(2, x.cols());
  for (Index j = 0; j < x.cols(); ++j) moments.col(j) << columns[j].mean, columns[j].scatter;
  return moments;
}

template <class S>
Totals totals_of(Matrix<S> x, bool centre) {
  // A scatter under this fraction of the sum of squares has lost too many digits to subtraction.
  constexpr double kCancelled = 1e-6;
  Statistics<S> request;
  request.moments = centre ? 2 : 0;
  const Statistics<S> statistics = compute_statistics(x, request);
  const double scale = x.frame().scale;
  double total = centre ? column_sums_of_squares(statistics, true).sum() : statistics.total;
  if (total < kCancelled * statistics.total) {
    x = centred(x, statistics);
    total = compute_statistics(x).total;
  }
  return {statistics.weight, total / scale / scale, statistics.sums / statistics.weight / scale};
}

#define ROWSPAN_INSTANTIATE(S)                                   \
  template std::unique_ptr<Pass<S>> make_pass(std::string_view); \
  template ColumnRules<S> mean_fills(Matrix<S>);                 \
  template Dense<double> column_moments(const Matrix<S>&);       \
  template Totals totals_of(Matrix<S>, bool);

ROWSPAN_INSTANTIATE(float)
ROWSPAN_INSTANTIATE(double)

}  // namespace rowspan::python
