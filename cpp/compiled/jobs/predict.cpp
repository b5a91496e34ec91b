// Queries on fitted flats.
#include "rowspan/cluster/common/predict.hpp"
#include "rowspan/cluster/common/small_queries.hpp"
#include "rowspan/cluster/medoids/medoids.hpp"

namespace rowspan {

#define ROWSPAN_INSTANTIATE(S)                                                 \
  template Flats<S> predict(const Matrix<S>&, const Flats<S>&);                \
  template Dense<S> distances(const Matrix<S>&, const Flats<S>&);              \
  template Nearest<S> nearest(const Matrix<S>&, const Flats<S>&, Index);       \
  template Indices medoids(const Matrix<S>&, const Flats<S>&, const Indices&); \
  template std::optional<Indices> detail::label_small_query(const Matrix<S>&, Strided<S>);

ROWSPAN_INSTANTIATE(float)
ROWSPAN_INSTANTIATE(double)

}  // namespace rowspan
