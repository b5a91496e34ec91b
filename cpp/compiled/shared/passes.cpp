// The reading of rows, and the passes over them.
#include "instances.hpp"

namespace rowspan::detail {

template class LocalBackend<float>;
template class LocalBackend<double>;
template class MemorySource<float>;
template class MemorySource<double>;
ROWSPAN_PASSES(template, float)
ROWSPAN_PASSES(template, double)
ROWSPAN_ASSIGNMENT(template, float)
ROWSPAN_ASSIGNMENT(template, double)

}  // namespace rowspan::detail

template rowspan::Matrix<float> rowspan::open(const std::filesystem::path&);
template rowspan::Matrix<double> rowspan::open(const std::filesystem::path&);
