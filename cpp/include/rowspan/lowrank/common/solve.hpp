// The SVD as other algorithms call it.
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/lowrank/common/rounding.hpp"
#include "rowspan/passes/columns/statistics.hpp"

namespace rowspan::detail {

// The fit in the units of x's frame. It leaves x scaled and centred as the fit is.
template <class S>
Fit<S> solve_svd(Matrix<S>& x, const Accuracy& accuracy, Random random, bool centre = false);

template <class S>
struct ObservedFit {
  Fit<S> fit;
  Index more_factors = 0;  // if the fit may be biased, the rank of a model to compare it with
};

// Refines `filled`, the fit of x with its gaps at the columns' means, into that of the observed
// entries. Afterwards only the scale and the mean of x's frame are of use, and are the fit's.
template <class S>
ObservedFit<S> fit_observed(Matrix<S>& x, Fit<S> filled, const SvdOptions& options);

// The view of x in which the outliers have weight zero.
template <class S>
Matrix<S> regular_rows(const Matrix<S>& x, const SvdOptions& options);

}  // namespace rowspan::detail
