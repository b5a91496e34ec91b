// Standardises columns and imputes missing values, as a view of the rows. One pass finds the means
// and standard deviations.
#pragma once

#include "rowspan/api/column_rules.hpp"
#include "rowspan/matrix/matrix.hpp"
#include "rowspan/passes/columns/column_spreads.hpp"

namespace rowspan::detail {

// The view of x with `rules` applied. An algorithm that is invariant to translation may pass
// `centre`, a point near the rows' mean. Columns that are far from zero are then shifted by it
// before they are scaled.
template <class S>
Matrix<S> with_column_rules(const Matrix<S>& x, const ColumnRules<S>& rules, bool unit_rows = false,
                            const S* centre = nullptr) {
  // In float, scaling a value this many standard deviations from zero has a rounding error of about
  // 1e-5 standard deviations.
  constexpr S kMaxOffset = 64;
  for (const Vector<S>* values : {&rules.scales, &rules.fills}) {
    require(values->size() == 0 || (values->size() == x.cols() && values->allFinite()),
            "scales and fills need a finite value for each of the ", x.cols(), " columns");
  }
  require((rules.scales.array() > 0).all(), "scales must be positive");
  Preparation<S> preparation{.fills = rules.fills,
                             .factors = rules.scales.cwiseInverse(),
                             .unit_rows = unit_rows,
                             .spherical = unit_rows};
  for (Index j = 0; centre && !unit_rows && j < rules.scales.size(); ++j) {
    if (std::abs(centre[j]) > kMaxOffset * rules.scales[j])
      preparation.set_origin(x.cols(), j, centre[j]);
  }
  return preparation.any() ? x.prepared(std::move(preparation)) : x;
}

template <class S>
ColumnSpreads<S> column_spreads(const Matrix<S>& x, Missing missing) {
  ColumnSpreads<S> pass;
  pass.allows_nan = missing != Missing::kError;
  x.run(pass);
  require(pass.rows > 0, "X has no rows");
  require(pass.weight > 0, "sample_weight is zero for every row");
  for (Index j = 0; j < x.cols(); ++j) {
    Spread& column = pass.columns[j];
    // Add a sparse column's implicit zeros, unless their weight is only rounding error.
    const double zeros = pass.weight - column.weight - column.missing;
    if (x.sparse() && zeros > 1e-11 * pass.weight) column.merge({.weight = zeros});
  }
  return pass;
}

// Replaces x with the view that the returned rules describe. Scales are standard deviations with
// ddof 0: of the observed values for Missing::kFit, else after the gaps are filled; 1 for a
// constant column. `may_translate` says that the algorithm is invariant to translating the rows.
template <class S>
ColumnRules<S> standardise(Matrix<S>& x, bool scale, Missing missing, bool may_translate,
                           bool unit_rows = false) {
  if (!scale && missing == Missing::kError) {
    x = with_column_rules(x, {}, unit_rows);
    return {};
  }
  require(x.cols() > 0, "X has no columns");
  ColumnSpreads<S> spreads = column_spreads(x, missing);

  // Columns whose squares would overflow or underflow are measured again, scaled by a power of two.
  constexpr int kSafeExponent = 400;
  Vector<S> units = Vector<S>::Ones(x.cols());
  for (Index j = 0; j < x.cols(); ++j) {
    const int exponent =
        spreads.columns[j].magnitude > 0 ? std::ilogb(spreads.columns[j].magnitude) : 0;
    if (std::abs(exponent) > kSafeExponent)
      units[j] = S(std::ldexp(1.0, std::clamp(exponent, -1000, 1000)));
  }
  if (!units.isOnes(0)) spreads = column_spreads(with_column_rules(x, {.scales = units}), missing);

  ColumnRules<S> rules{Vector<S>(scale ? x.cols() : 0)};
  Vector<S> means(x.cols());
  for (Index j = 0; j < x.cols(); ++j) {
    const Spread& column = spreads.columns[j];
    if (!(column.weight > 0)) rules.empty_columns.push_back(j);
    const bool of_observed = missing == Missing::kFit && column.weight > 0;
    const double deviation =
        std::sqrt(column.scatter / (of_observed ? column.weight : spreads.weight));
    const bool constant = deviation <= 2 * kEpsilon<double> * std::abs(column.mean);
    if (scale)
      rules.scales[j] =
          constant ? 1 : std::max(S(deviation * units[j]), std::numeric_limits<S>::min());
    means[j] = S(column.mean * units[j]);
  }
  if (missing != Missing::kError) rules.fills = means;
  x = with_column_rules(x, rules, unit_rows, may_translate ? means.data() : nullptr);
  return rules;
}

}  // namespace rowspan::detail
