// The squared distance from a row to one chosen centre.
#pragma once

#include "rowspan/kernels/flat_table.hpp"

namespace rowspan::detail {

template <class S>
class ChosenDistances {
 public:
  ChosenDistances(const Dense<S>& centers, bool sparse_rows) : centers_(centers) {
    if (sparse_rows) norms_ = centers.template cast<double>().rowwise().squaredNorm();
  }

  // A sparse row takes time for its entries alone.
  S operator()(const Block<S>& x, Index i, Index f) const {
    const S* center = row_of(centers_, f);
    if (!x.sparse()) return squared_distance(x.row(i), center, x.cols);
    double shared = 0, sum = 0;
    x.for_entries(i, [&](Index j, double value) {
      shared += square(double(center[j]));
      sum += square(value - center[j]);
    });
    // What is left of the centre's norm may be only the rounding error of that subtraction.
    const double rest = norms_[f] - shared;
    return S(sum + (rest > 8 * kEpsilon<double> * norms_[f] ? rest : 0));
  }

 private:
  const Dense<S>& centers_;
  Vector<double> norms_;
};

}  // namespace rowspan::detail
