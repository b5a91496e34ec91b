// The products and the factorisations.
#include "instances.hpp"
#include "rowspan/linalg/divide_and_conquer.hpp"

namespace rowspan::detail {

ROWSPAN_LINALG(template, float)
ROWSPAN_LINALG(template, double)
ROWSPAN_UNTYPED(template)
template Spectrum eigenpairs(Dense<double>, std::optional<Index>, double);

template <>
bool compiled_library_has_eigen<EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION,
                                EIGEN_MINOR_VERSION>() noexcept {
  return true;
}

}  // namespace rowspan::detail
