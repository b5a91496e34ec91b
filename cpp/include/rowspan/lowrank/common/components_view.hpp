// The transform of rows by a result's arrays, wherever those are held.
#pragma once

#include "rowspan/api/svd.hpp"

namespace rowspan::detail {

// Views of a result's arrays, so that nothing is copied. `rms_norm` is √(total / weight), or zero
// if that is unknown.
template <class S>
struct ComponentsView {
  Strided<S> components;    // with contiguous rows
  const S* mean = nullptr;  // in the caller's units; null for none
  ColumnRules<S> rules{};
  double rms_norm = 0;
};

inline double rms_row_norm(double total, double weight) {
  return weight > 0 ? std::max(std::sqrt(total / weight), std::numeric_limits<double>::min()) : 0;
}

template <class S>
Dense<S> coordinates_along(const Matrix<S>& matrix, const ComponentsView<S>& model);

// The same for a model that fits gaps.
template <class S>
Dense<S> imputed_coordinates(const Matrix<S>& x, const LowRank<S>& model);

// The log-likelihood of each row's observed entries, under probabilistic PCA.
template <class S>
Dense<S> log_likelihoods(const Matrix<S>& x, const LowRank<S>& model);

}  // namespace rowspan::detail
