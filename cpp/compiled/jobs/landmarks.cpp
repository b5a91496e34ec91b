// Rows that stand for the others: the farthest ones, and a kernel's landmarks.
#include "rowspan/cluster/farthest/farthest_rows.hpp"
#include "rowspan/sampling/nystroem/nystroem.hpp"

namespace rowspan {

#define ROWSPAN_INSTANTIATE(S)                                                   \
  template FarthestRows farthest_rows(const Matrix<S>&, const FarthestOptions&); \
  template Landmarks<S> nystroem(const Matrix<S>&, const NystroemOptions&);      \
  template Landmarks<S> nystroem(const Matrix<S>&, const NystroemOptions&,       \
                                 const KernelFunctions<S>&);                     \
  template Dense<S> transform(const Matrix<S>&, const Landmarks<S>&);

ROWSPAN_INSTANTIATE(float)
ROWSPAN_INSTANTIATE(double)

}  // namespace rowspan
