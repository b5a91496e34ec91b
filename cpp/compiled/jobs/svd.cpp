// The SVD of a matrix, an operator or a stream.
#include "rowspan/lowrank/streaming_svd.hpp"
#include "rowspan/lowrank/svd/methods.hpp"
#include "rowspan/lowrank/svds.hpp"

namespace rowspan {

#define ROWSPAN_INSTANTIATE(S)                                                             \
  template LowRank<S> svd(const Matrix<S>&, const SvdOptions&);                            \
  template detail::Fit<S> detail::solve_svd(Matrix<S>&, const Accuracy&, Random, bool);    \
  template Dense<S> transform(const Matrix<S>&, const LowRank<S>&);                        \
  template Dense<S> detail::coordinates_along(const Matrix<S>&, const ComponentsView<S>&); \
  template SingularTriplets<S> svds(const LinearOperator<S>&, const SvdsOptions&);         \
  template SingularTriplets<S> svds(const Matrix<S>&, const SvdsOptions&);                 \
  template SingularTriplets<S> detail::triplets_in_span(Dense<S>, const Dense<S>&);        \
  template class StreamingSVD<S>;                                                          \
  template void StreamingSVD<S>::update(const Matrix<float>&);                             \
  template void StreamingSVD<S>::update(const Matrix<double>&);

ROWSPAN_INSTANTIATE(float)
ROWSPAN_INSTANTIATE(double)

}  // namespace rowspan
