// A sketch as other algorithms call it.
#pragma once

#include "rowspan/api/sketch.hpp"

namespace rowspan::detail {

// The map alone, for an x that has had its statistics pass.
template <class S>
Projection<S> sketch_map(Matrix<S>& x, const SketchOptions& options);

}  // namespace rowspan::detail
