// Templates that several binding files use. Each list is compiled in one of them.
#pragma once

#include "rowspan/passes/column_slab.hpp"
#include "rowspan/rowspan.hpp"

// NOLINTBEGIN(bugprone-macro-parentheses)
#define ROWSPAN_DECOMPOSITIONS(KIND)                     \
  KIND Spectrum eigenpairs<>(const Small&);              \
  KIND Vector<double> eigenvalues<>(const Small&);       \
  KIND Cholesky shifted_cholesky<>(const Small&, double); \
  KIND Spectrum left_singular_pairs<>(Small, double);

#define ROWSPAN_KERNELS(KIND, S)                                               \
  KIND Dense<S> allocate<S>(Index, Index);                                     \
  KIND Dense<S> zeros<S>(Index, Index);                                        \
  KIND void copy_rows(Strided<S>, S*, Index);                                  \
  KIND void gemm(Strided<S>, Strided<S>, S*, Index, Into);                     \
  KIND void multiply_stored(const Block<S>&, Strided<S>, S*, Index);           \
  KIND void add_transposed(const Block<S>&, const S*, Index, S*, ColumnRange); \
  KIND void for_column_ranges(const Block<S>&, FunctionRef<ColumnRange>);      \
  KIND Small cross(Strided<S>, Strided<S>);                                    \
  KIND Small orthonormalize(Dense<S>&, std::span<const Dense<S>>);             \
  KIND class Projector<S>;

#define ROWSPAN_PASSES(KIND, S) \
  KIND class Batch<S>;          \
  KIND class LocalBackend<S>;   \
  KIND class RowSample<S>;      \
  KIND class FlatTable<S>;      \
  KIND class Assign<S>;         \
  KIND class ColumnSlab<S>;     \
  KIND class Coordinates<S>;    \
  KIND class Covariance<S>;     \
  KIND class Distances<S>;      \
  KIND class FusedProduct<S>;   \
  KIND class Gather<S>;         \
  KIND class Project<S>;        \
  KIND class Survey<S>;

#define ROWSPAN_LOW_RANK(KIND, S)                                                                \
  KIND LowRank<S> svd(const Matrix<S>&, const SvdOptions&);                                      \
  KIND detail::Fit<S> detail::auto_svd(Matrix<S>&, const detail::Goal&, bool, detail::Random, double&); \
  KIND detail::Fit<S> detail::exact_svd(const Matrix<S>&, Index, double);                        \
  KIND Dense<S> detail::sampled_start(const Matrix<S>&, const detail::RowSample<S>&, Index, detail::Random, int);

#define ROWSPAN_SKETCHES(KIND, S) KIND Projection<S> detail::sketch_map(Matrix<S>&, const SketchOptions&);

#define ROWSPAN_CLUSTERING(KIND, S)                                                  \
  KIND Flats<S> kmeans(const Matrix<S>&, const KMeansOptions&);                      \
  KIND Flats<S> projective_clustering(const Matrix<S>&, ProjectiveOptions);          \
  KIND Flats<S> predict(const Matrix<S>&, const Flats<S>&);                          \
  KIND detail::Clustering<S> detail::refine(const Matrix<S>&, detail::FlatSet<S>, double, const detail::Schedule&, Indices*);

#define ROWSPAN_FOR_SCALARS(LIST, KIND) LIST(KIND, float) LIST(KIND, double)
// NOLINTEND(bugprone-macro-parentheses)

namespace rowspan {
namespace detail {
ROWSPAN_DECOMPOSITIONS(extern template)
ROWSPAN_FOR_SCALARS(ROWSPAN_KERNELS, extern template)
ROWSPAN_FOR_SCALARS(ROWSPAN_PASSES, extern template)
}  // namespace detail
ROWSPAN_FOR_SCALARS(ROWSPAN_LOW_RANK, extern template)
ROWSPAN_FOR_SCALARS(ROWSPAN_SKETCHES, extern template)
ROWSPAN_FOR_SCALARS(ROWSPAN_CLUSTERING, extern template)
}  // namespace rowspan
