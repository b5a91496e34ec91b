// Projections, sketches and their distortion.
#include "rowspan/cluster/distortion.hpp"
#include "rowspan/sketch/methods.hpp"

namespace rowspan {

#define ROWSPAN_INSTANTIATE(S)                                                          \
  template Dense<S> project(const Matrix<S>&, const ProjectOptions&);                   \
  template Dense<S> transform(const Matrix<S>&, const Projection<S>&);                  \
  template Sketch<S> sketch(const Matrix<S>&, const SketchOptions&);                    \
  template Sketch<S> sketch(const Matrix<S>&, const LowRank<S>&, const SketchOptions&); \
  template Projection<S> detail::sketch_map(Matrix<S>&, const SketchOptions&);          \
  template double distortion(const Matrix<S>&, const Sketch<S>&, std::uint64_t);

ROWSPAN_INSTANTIATE(float)
ROWSPAN_INSTANTIATE(double)

}  // namespace rowspan
