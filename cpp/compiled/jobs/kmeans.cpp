// k-means, of a matrix or a stream.
#include "rowspan/cluster/kmeans/solver.hpp"
#include "rowspan/cluster/streaming_kmeans.hpp"

namespace rowspan {

#define ROWSPAN_INSTANTIATE(S)                                      \
  template Flats<S> kmeans(const Matrix<S>&, const KMeansOptions&); \
  template class StreamingKMeans<S>;                                \
  template void StreamingKMeans<S>::update(const Matrix<float>&);   \
  template void StreamingKMeans<S>::update(const Matrix<double>&);

ROWSPAN_INSTANTIATE(float)
ROWSPAN_INSTANTIATE(double)

}  // namespace rowspan
