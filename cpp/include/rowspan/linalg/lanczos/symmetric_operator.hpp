// The interface through which the Lanczos iteration sees a matrix.
#pragma once

#include "rowspan/core/types.hpp"

namespace rowspan::detail {

// A symmetric positive semidefinite A.
template <class S>
class SymmetricOperator {
 public:
  virtual ~SymmetricOperator() = default;

  // A times a block of columns.
  virtual Dense<S> apply(const Dense<S>& block) = 0;

  // The work so far, which max_passes limits: passes over a matrix, or products with an operator.
  virtual int passes() const = 0;
};

}  // namespace rowspan::detail
