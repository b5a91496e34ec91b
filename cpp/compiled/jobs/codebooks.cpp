// Product quantisers.
#include "rowspan/cluster/codebooks/training.hpp"

namespace rowspan {

#define ROWSPAN_INSTANTIATE(S)                                                \
  template Codebooks<S> codebooks(const Matrix<S>&, const CodebookOptions&);  \
  template Dense<std::uint8_t> encode(const Matrix<S>&, const Codebooks<S>&); \
  template Dense<std::uint16_t> encode(const Matrix<S>&, const Codebooks<S>&);

ROWSPAN_INSTANTIATE(float)
ROWSPAN_INSTANTIATE(double)

}  // namespace rowspan
