// The templates that several jobs use. Every unit starts with this header, precompiled, which
// declares them `extern`. One unit of this folder instantiates each list.
//
// A template that is not listed still works, but is compiled by every job that uses it.
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/passes/assign/assign.hpp"
#include "rowspan/passes/assign/distances.hpp"
#include "rowspan/passes/columns/column_slab.hpp"
#include "rowspan/passes/columns/standardise.hpp"
#include "rowspan/passes/columns/statistics.hpp"
#include "rowspan/passes/products/centred_gram.hpp"
#include "rowspan/passes/products/coordinates.hpp"
#include "rowspan/passes/products/fused_product.hpp"
#include "rowspan/passes/products/gram.hpp"
#include "rowspan/passes/products/map_rows.hpp"
#include "rowspan/passes/samples/gather.hpp"
#include "rowspan/rowspan.hpp"

// NOLINTBEGIN(bugprone-macro-parentheses): the arguments are keywords and types
#define ROWSPAN_LINALG(TEMPLATE, S)                                                 \
  TEMPLATE Dense<S> allocate(Index, Index);                                         \
  TEMPLATE Dense<S> zeros(Index, Index);                                            \
  TEMPLATE void gemm(Strided<S>, Strided<S>, S*, Index, Into);                      \
  TEMPLATE void copy_rows(Strided<S>, S*, Index);                                   \
  TEMPLATE void mirror_lower(Dense<S>&);                                            \
  TEMPLATE void multiply_stored(const Block<S>&, Strided<S>, S*, Index);            \
  TEMPLATE void add_transposed(const Block<S>&, const S*, Index, S*, ColumnRange);  \
  TEMPLATE void for_column_ranges(const Block<S>&, FunctionRef<ColumnRange>);       \
  TEMPLATE Vector<S> shift_times(const S*, const Dense<S>&);                        \
  TEMPLATE double residuals_of(const Block<S>&, const Dense<S>&, const S*, double*, \
                               const Indices&);                                     \
  TEMPLATE void multiply_into(Dense<S>&, Strided<S>, Strided<S>, Into);             \
  TEMPLATE void multiply_into(Dense<S>&, const Panels<S>&, const Dense<S>&, Into);  \
  TEMPLATE void multiply_by_upper(Dense<S>&, const Dense<S>&);                      \
  TEMPLATE Dense<S> multiply(Strided<S>, Strided<S>);                               \
  TEMPLATE Dense<S> multiply(const Block<S>&, const Dense<S>&);                     \
  TEMPLATE Dense<S> multiply_transposed(const Block<S>&, const Dense<S>&);          \
  TEMPLATE Dense<double> cross(const Panels<S>&, Strided<S>);                       \
  TEMPLATE Dense<S> copy_of(Strided<S>);                                            \
  TEMPLATE Dense<S> side_by_side(Strided<S>, Strided<S>);                           \
  TEMPLATE Dense<S> converted(const Dense<float>&, double);                         \
  TEMPLATE Dense<S> converted(const Dense<double>&, double);                        \
  TEMPLATE Dense<S> gaussian_matrix(Index, Index, Random);                          \
  TEMPLATE Dense<S> noise_matrix(Index, Index, Random);                             \
  TEMPLATE Dense<double> project_out(Dense<S>&, const Panels<S>&);                  \
  TEMPLATE Dense<double> orthonormalize(Dense<S>&, const Panels<S>&, double);       \
  TEMPLATE Vector<double> to_left_singular_vectors(Dense<S>&, Index);

#define ROWSPAN_UNTYPED(TEMPLATE)                                         \
  TEMPLATE double installed_memory();                                     \
  TEMPLATE Cholesky shifted_cholesky(const Dense<double>&, double, bool); \
  TEMPLATE Spectrum left_singular_pairs(Dense<double>, double);

#define ROWSPAN_PASSES(TEMPLATE, S)                                                              \
  TEMPLATE void SmallValues::widen(Index, Index, S*) const;                                      \
  TEMPLATE class BlockReader<S>;                                                                 \
  TEMPLATE class Batch<S>;                                                                       \
  TEMPLATE class RowSum<S>;                                                                      \
  TEMPLATE class RowSlots<S>;                                                                    \
  TEMPLATE class RowSample<S>;                                                                   \
  TEMPLATE class TransposedProduct<S>;                                                           \
  TEMPLATE class Projector<S>;                                                                   \
  TEMPLATE class CentredGram<S>;                                                                 \
  TEMPLATE class ColumnSlab<S>;                                                                  \
  TEMPLATE class ColumnSpreads<S>;                                                               \
  TEMPLATE class Coordinates<S>;                                                                 \
  TEMPLATE class FusedProduct<S>;                                                                \
  TEMPLATE class Gather<S>;                                                                      \
  TEMPLATE class Gram<S>;                                                                        \
  TEMPLATE class Project<S>;                                                                     \
  TEMPLATE class Statistics<S>;                                                                  \
  TEMPLATE RowSet<S> transposed_csr(const RawRows<S>&);                                          \
  TEMPLATE RowSet<S> gather(const Matrix<S>&, const Indices&);                                   \
  TEMPLATE Dense<S> densified(const Block<S>&);                                                  \
  TEMPLATE Matrix<S> dense_transpose(const Matrix<S>&);                                          \
  TEMPLATE Statistics<S> compute_statistics(Matrix<S>&, const Statistics<S>&);                   \
  TEMPLATE Statistics<S> compute_statistics(Matrix<S>&, const Statistics<S>&, bool);             \
  TEMPLATE Matrix<S> centred_on(const Matrix<S>&, const Vector<S>&, const std::vector<bool>&);   \
  TEMPLATE Matrix<S> centred(const Matrix<S>&, const Statistics<S>&, bool);                      \
  TEMPLATE bool shift_offset_columns(Matrix<S>&, const Statistics<S>&);                          \
  TEMPLATE Matrix<S> with_column_rules(const Matrix<S>&, const ColumnRules<S>&, bool, const S*); \
  TEMPLATE ColumnRules<S> standardise(Matrix<S>&, bool, Missing, bool, bool);

#define ROWSPAN_ASSIGNMENT(TEMPLATE, S)                                  \
  TEMPLATE class FlatTable<S>;                                           \
  TEMPLATE class IntegerBounds<S>;                                       \
  TEMPLATE class LaneSearch<S>;                                          \
  TEMPLATE class NearestSearch<S>;                                       \
  TEMPLATE class FlatMoments<S>;                                         \
  TEMPLATE class Assign<S>;                                              \
  TEMPLATE class Distances<S>;                                           \
  TEMPLATE Dense<S> principal_center_directions(const Dense<S>&, Index); \
  TEMPLATE void squared_distances(const FlatTable<S>&, Index, const Block<S>&, S*, Index);
// NOLINTEND(bugprone-macro-parentheses)

namespace rowspan::detail {

ROWSPAN_UNTYPED(extern template)
ROWSPAN_LINALG(extern template, float)
ROWSPAN_LINALG(extern template, double)
ROWSPAN_PASSES(extern template, float)
ROWSPAN_PASSES(extern template, double)
ROWSPAN_ASSIGNMENT(extern template, float)
ROWSPAN_ASSIGNMENT(extern template, double)

}  // namespace rowspan::detail
