// The compiled copy of the kernels and the dense algebra.
#include "instances.hpp"

namespace rowspan::detail {
ROWSPAN_DECOMPOSITIONS(template)
ROWSPAN_FOR_SCALARS(ROWSPAN_KERNELS, template)
}  // namespace rowspan::detail
