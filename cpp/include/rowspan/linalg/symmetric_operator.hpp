// All that the Lanczos iteration knows of a matrix.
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

  // What a cap on the work counts so far: passes over a matrix, or products.
  virtual int passes() const = 0;
};

}  // namespace rowspan::detail
