// The SVD as other algorithms call it.
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/lowrank/common/rounding.hpp"
#include "rowspan/passes/columns/statistics.hpp"

namespace rowspan::detail {

// The fit in the units of x's frame. It leaves x scaled and centred as the fit is.
template <class S>
Fit<S> solve_svd(Matrix<S>& x, const Accuracy& accuracy, Random random, bool centre = false);

}  // namespace rowspan::detail
