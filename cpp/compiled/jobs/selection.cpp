// Row and column selection.
#include "rowspan/sampling/coefficients.hpp"
#include "rowspan/sampling/cur.hpp"
#include "rowspan/sampling/spanning_rows.hpp"

namespace rowspan {

#define ROWSPAN_INSTANTIATE(S)                                                   \
  template Selection<S> select_rows(const Matrix<S>&, const SelectOptions&);     \
  template Selection<S> select_columns(const Matrix<S>&, const SelectOptions&);  \
  template Selection<S> spanning_rows(const Matrix<S>&, const SpanningOptions&); \
  template Dense<S> coefficients(const Matrix<S>&, const Selection<S>&);         \
  template CUR<S> cur(const Matrix<S>&, const CurOptions&);

ROWSPAN_INSTANTIATE(float)
ROWSPAN_INSTANTIATE(double)

}  // namespace rowspan
