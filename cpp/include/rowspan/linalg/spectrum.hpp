// Declares the dense symmetric eigensolver.
#pragma once

#include <optional>

#include "rowspan/core/types.hpp"

namespace rowspan::detail {

// Values in descending order, and a column of `vectors` for each of the leading ones.
struct Spectrum {
  Vector<double> values;
  Dense<double> vectors;
};

// All eigenvalues and the leading `count` eigenvectors, all by default, from the lower triangle.
template <class = void>
Spectrum eigenpairs(Dense<double> symmetric, std::optional<Index> count = {});

}  // namespace rowspan::detail
