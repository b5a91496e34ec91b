// Projective clustering, by search or with a proof, and its coresets.
#include "rowspan/cluster/projective/solver.hpp"
#include "rowspan/coreset/coreset.hpp"
#include "rowspan/ptas/ptas.hpp"

namespace rowspan {

#define ROWSPAN_INSTANTIATE(S)                                                      \
  template Flats<S> projective_clustering(const Matrix<S>&, ProjectiveOptions);     \
  template Flats<S> fit_subspace(const Matrix<S>&, const SubspaceOptions&);         \
  template CertifiedFlats<S> projective_ptas(const Matrix<S>&, const PtasOptions&); \
  template Coreset<S> coreset(const Matrix<S>&, const CoresetOptions&);             \
  template double cost(const Coreset<S>&, const Flats<S>&);                         \
  template Coreset<S> merge(const Coreset<S>&, const Coreset<S>&, const CoresetOptions&);

ROWSPAN_INSTANTIATE(float)
ROWSPAN_INSTANTIATE(double)

}  // namespace rowspan
