// How columns are scaled, and missing values filled, before a fit and after it.
#pragma once

#include "rowspan/core/types.hpp"

namespace rowspan {

enum class Missing : std::uint8_t {
  kError,  // NaN throws std::invalid_argument
  kMean,   // NaN is read as its column's mean, which understates the variances
  kFit,    // for svd: only the observed entries are fitted
};

// The preprocessing that a result was fitted with, and that it applies to new rows.
template <class S>
struct ColumnRules {
  Vector<S> scales{};       // each column's divisor; empty for no scaling
  Vector<S> fills{};        // each column's replacement for NaN; empty when NaN is an error
  Indices empty_columns{};  // columns that had only NaN; they are read as 0
};

}  // namespace rowspan
