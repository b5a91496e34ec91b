// How a pass sees the rows: preprocessed, centred and scaled. The transformed matrix is never
// stored; BlockReader transforms each block as it reads it.
#pragma once

#include "rowspan/core/archive.hpp"
#include "rowspan/kernels/block.hpp"

namespace rowspan::detail {

// The preprocessing that the caller asked for, applied in the order of the fields. Algorithms see
// only the preprocessed rows.
template <class S>
struct Preparation {
  // Subtracted from the columns in `offset_columns`, whose values are so far from zero that scaling
  // them first, or rounding their mean, would lose their variance. Zero for the other columns; or
  // empty.
  Vector<S> origins{};
  std::vector<Column> offset_columns{};
  Vector<S> fills{};    // each column's replacement for NaN, minus its origin; or empty
  Vector<S> factors{};  // each column's multiplier; or empty
  bool unit_rows = false;
  bool spherical = false;  // centres are unit vectors, and all-zero rows have weight zero

  bool any() const {
    return origins.size() > 0 || fills.size() > 0 || factors.size() > 0 || unit_rows;
  }
  void fields(Archive& archive) {
    archive(origins, offset_columns, fills, factors, unit_rows, spherical);
  }

  void set_origin(Index cols, Index j, S origin) {
    if (origins.size() == 0) origins.setZero(cols);
    origins[j] = origin;
    offset_columns.push_back(Column(j));
    if (fills.size() > 0) fills[j] -= origin;
  }

  // Convert points, one per row, from the caller's units to those of the prepared rows, and back.
  template <class T>
  void to_prepared(Dense<T>& points) const {
    if (origins.size() > 0) points.rowwise() -= origins.transpose().template cast<T>();
    if (factors.size() > 0)
      points.array().rowwise() *= factors.transpose().array().template cast<T>();
  }
  void to_caller(Dense<S>& points) const {
    if (factors.size() > 0) points.array().rowwise() /= factors.transpose().array();
    if (origins.size() > 0) points.rowwise() += origins.transpose();
  }

  // Prepares one row in place. `columns` is null for a dense row. For a sparse row the origins must
  // already have been subtracted, since that may add entries.
  void apply(S* x, Index size, const Column* columns) const {
    const S *fill = fills.data(), *factor = factors.data();
    if (columns) {
      for (Index e = 0; fills.size() > 0 && e < size; ++e)
        x[e] = std::isnan(x[e]) ? fill[columns[e]] : x[e];
      for (Index e = 0; factors.size() > 0 && e < size; ++e) x[e] = times(x[e], factor[columns[e]]);
    } else {
      subtract(x, x, origins.data(), origins.size());
#pragma omp simd
      for (Index j = 0; j < fills.size(); ++j) {
        const S value = x[j], other = fill[j];
        x[j] = value == value ? value : other;  // NOLINT(misc-redundant-expression)
      }
#pragma omp simd
      for (Index j = 0; j < factors.size(); ++j) x[j] = times(x[j], factor[j]);
    }
    if (unit_rows) make_unit(x, size);
  }

  // The product, which stays finite for a finite value. A fill value in a row that is left out
  // would otherwise be reported as an infinity.
  [[gnu::always_inline]] static S times(S value, S factor) {
    constexpr S kLargest = std::numeric_limits<S>::max();
    const S limit = kMaximum(std::abs(value), kLargest);
    return kMinimum(limit, kMaximum(-limit, value * factor));
  }

  // Scales x to unit norm. A zero row is left unchanged, and so is a non-finite one, which the
  // first pass reports.
  static void make_unit(S* x, Index size) {
    S squared = squared_norm(x, size);
    // Near underflow or overflow of the squares, divide by the largest entry first.
    if (!(squared > S(1e-25) && squared < S(1e35))) {
      S largest = 0;
      for (Index j = 0; j < size; ++j) largest = std::max(largest, std::abs(x[j]));
      if (largest == 0 || std::isinf(largest) || std::isnan(squared)) return;
      for (Index j = 0; j < size; ++j) x[j] /= largest;
      squared = squared_norm(x, size);
    }
    copy_scaled(x, 1 / std::sqrt(squared), x, size);
  }
};

// Rows are read as scale * (prepared row - mean).
template <class S>
struct Frame {
  double scale = 1;
  Vector<S> mean;  // empty when not centred

  // Centring must keep sparse rows sparse, so kernels subtract `shift`, the scaled mean, after
  // multiplying. That suffers cancellation if a column's mean is much larger than its standard
  // deviation. Such columns (`full_columns`) are nearly dense anyway, so they are centred
  // explicitly and are zero in `shift`. `shift` is empty if no other column is centred.
  Vector<S> shift;
  double shift_norm = 0;  // ‖shift‖²
  std::vector<Column> full_columns;

  Preparation<S> preparation;

  // If positive, a batch of m rows adds only about m * sample_fraction * capacity rows to a
  // RowSample, which limits what a remote worker sends back.
  double sample_fraction = 0;

  bool centred() const { return mean.size() > 0; }

  // The mean in the caller's units; empty when not centred.
  Vector<S> callers_mean() const {
    Dense<S> point = mean.transpose();
    if (centred()) preparation.to_caller(point);
    return point.transpose();
  }
  void fields(Archive& archive) {
    archive(scale, mean, shift, shift_norm, full_columns, preparation, sample_fraction);
  }
};

}  // namespace rowspan::detail
