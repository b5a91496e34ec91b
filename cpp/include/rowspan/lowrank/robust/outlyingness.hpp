// The outlyingness of Stahel and Donoho: each row's worst robust z-score along directions through
// two rows. It needs no fit, so it finds outliers that would attract one.
#pragma once

#include "rowspan/linalg/parallel_products.hpp"
#include "rowspan/lowrank/robust/quantiles.hpp"
#include "rowspan/matrix/row_source.hpp"

namespace rowspan::detail {

// The median and spread of the observed values of each column. Where most are equal, as in a column
// of dummies, the spread is their mean distance from the median.
template <class S>
std::vector<RobustSpread> robust_columns(const RowSet<S>& rows, const SpreadEstimator& estimate) {
  const RowSet<S> transpose =
      rows.sparse() ? transposed_csr(rows.raw()) : RowSet<S>{rows.rows(), transposed(rows.dense)};
  const Block<S> columns = transpose.block();
  std::vector<RobustSpread> spreads(rows.cols);
  parallel_ranges(rows.cols, kTaskValues / 16 / rows.rows() + 1, [&](Index begin, Index end) {
    std::vector<S> values;
    for (Index j = begin; j < end; ++j) {
      values.assign(columns.row(j), columns.row(j) + columns.length(j));
      std::erase_if(values, [](S value) { return std::isnan(value); });
      const Index zeros = rows.rows() - columns.length(j), count = std::ssize(values) + zeros;
      if (zeros < std::ssize(values)) {
        values.resize(count);
        spreads[j] = estimate(values);
      }
      if (spreads[j].deviation > 0) continue;
      for (const S value : values) spreads[j].deviation += std::abs(value) / double(count);
    }
  });
  return spreads;
}

// The rows' z-scores, clamped so that their products are finite, and zero in the gaps. Sparse rows
// are centred only in the columns whose median is not zero, which are mostly stored anyway.
template <class S>
RowSet<float> z_scores(const RowSet<S>& rows, const std::vector<RobustSpread>& spreads) {
  constexpr double kLimit = 1e6;
  const auto z_score = [&](Index j, double value) {
    const double z = (value - spreads[j].median) / spreads[j].deviation;
    return std::isnan(z) ? 0.0F : float(std::clamp(z, -kLimit, kLimit));
  };
  const Block<S> block = rows.block();
  RowSet<float> scores{rows.cols};
  if (!rows.sparse()) {
    scores.dense = allocate<float>(block.rows, block.cols);
    parallel_ranges(block.rows, kTaskValues / block.cols + 1, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i)
        block.for_entries(i, [&](Index j, S value) { scores.dense(i, j) = z_score(j, value); });
    });
    return scores;
  }
  Indices centred;
  for (Index j = 0; j < rows.cols; ++j) {
    if (spreads[j].median != 0) centred.push_back(j);
  }
  const auto append = [&](Index j, S value) {
    scores.columns.push_back(Column(j));
    scores.values.push_back(z_score(j, value));
  };
  scores.offsets.push_back(0);
  for (Index i = 0; i < block.rows; ++i) {
    auto next = centred.begin();
    block.for_entries(i, [&](Index j, S value) {
      for (; next != centred.end() && *next <= j; ++next) {
        if (*next < j) append(*next, 0);
      }
      append(j, value);
    });
    for (; next != centred.end(); ++next) append(*next, 0);
    scores.offsets.push_back(std::ssize(scores.values));
  }
  return scores;
}

// Raises each entry of `worst` to that row's z-score along the differences of pairs of anchors. Row
// a of `products` has every row's inner product with the anchor a, which is row a.
inline void widen_by_pairs(const Dense<float>& products, const SpreadEstimator& estimate,
                           Vector<double>& worst) {
  // Each anchor is paired with this many of the next. The medians come from the first rows.
  constexpr Index kPartners = 3, kMedianRows = 384;
  const Index anchors = products.rows(), rows = products.cols();
  Dense<float> by_anchor = Dense<float>::Zero(anchors, rows);
  parallel_for(anchors, [&](Index a, int) {
    std::vector<float> along(rows), first;
    for (Index b = a + 1; b <= a + std::min(kPartners, anchors / 2); ++b) {
      subtract(along.data(), row_of(products, a), row_of(products, b % anchors), rows);
      first.assign(along.begin(), along.begin() + std::min(rows, kMedianRows));
      const RobustSpread spread = estimate(first);
      if (!(spread.deviation > 0)) continue;
      const auto median = float(spread.median), factor = float(1 / spread.deviation);
      // In many dimensions, any row is extreme along a direction through itself.
      along[a] = along[b % anchors] = median;
      float* largest = row_of(by_anchor, a);
#pragma omp simd
      for (Index i = 0; i < rows; ++i)
        largest[i] = kMaximum(std::abs(along[i] - median) * factor, largest[i]);
    }
  });
  worst = worst.cwiseMax(by_anchor.colwise().maxCoeff().transpose().cast<double>());
}

// The rows must be in random order. Directions are taken in the columns' robust units, where no
// column hides the others; and also in their own, if `in_own_units`.
template <class S>
Vector<double> outlyingness(const RowSet<S>& rows, double clean, bool in_own_units) {
  constexpr Index kAnchors = 64;
  const SpreadEstimator estimate(clean);
  const std::vector<RobustSpread> spreads = robust_columns(rows, estimate);
  const RowSet<float> scores = z_scores(rows, spreads);
  Dense<float> anchors = zeros<float>(rows.cols, std::min(kAnchors, rows.rows()));
  for (Index a = 0; a < anchors.cols(); ++a)
    scores.block().for_entries(a, [&](Index j, float z) { anchors(j, a) = z; });
  Vector<double> worst = Vector<double>::Zero(rows.rows());
  widen_by_pairs(transposed(multiply(scores.block(), anchors)), estimate, worst);
  double widest = 0;
  for (const RobustSpread& spread : spreads) widest = std::max(widest, spread.deviation);
  if (!in_own_units || !(widest > 0)) return worst;
  for (Index j = 0; j < rows.cols; ++j)
    anchors.row(j) *= float(square(spreads[j].deviation / widest));
  widen_by_pairs(transposed(multiply(scores.block(), anchors)), estimate, worst);
  return worst;
}

}  // namespace rowspan::detail
