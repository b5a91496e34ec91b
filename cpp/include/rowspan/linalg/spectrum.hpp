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
// The values may be off by `negligible`, which saves time if most of them are smaller.
template <class = void>
Spectrum eigenpairs(Dense<double> symmetric, std::optional<Index> count = {},
                    double negligible = 0);

}  // namespace rowspan::detail
