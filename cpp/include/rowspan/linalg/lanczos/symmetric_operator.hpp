// The interface through which the Lanczos iteration sees a matrix.
#pragma once

#include "rowspan/core/types.hpp"

namespace rowspan::detail {

// A symmetric positive semidefinite A.
template <class S>
class SymmetricOperator {
 public:
  virtual ~SymmetricOperator() = default;

  virtual Index size() const = 0;

  // A times a block of columns.
  virtual Dense<S> apply(const Dense<S>& block) = 0;

  // The work so far, which max_passes limits: passes over a matrix, or products with an operator.
  virtual int passes() const = 0;

  // An estimate will do, unless the accuracy has an eps.
  virtual double trace() const = 0;

  // Along these orthonormal columns, eigenvalues under this are only the rounding of A's products.
  virtual double rounding_floor(const Dense<S>& /*block*/) const {
    return square(4 * kEpsilon<S>) * trace();
  }
};

}  // namespace rowspan::detail
