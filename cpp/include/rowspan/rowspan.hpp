// The whole library; api/ declares what it offers.
// Every algorithm takes a Matrix, or an Eigen dense or sparse matrix as it is.
#pragma once

#include "rowspan/api/codebooks.hpp"
#include "rowspan/api/coreset.hpp"
#include "rowspan/api/kmeans.hpp"
#include "rowspan/api/nystroem.hpp"
#include "rowspan/api/pca.hpp"
#include "rowspan/api/projective.hpp"
#include "rowspan/api/selection.hpp"
#include "rowspan/api/sketch.hpp"
#include "rowspan/api/streams.hpp"
#include "rowspan/api/svd.hpp"
#include "rowspan/io/open.hpp"
#include "rowspan/matrix/views.hpp"
#include "rowspan/sketch/sizes.hpp"

namespace rowspan::detail {
template <int... Version>
bool compiled_library_has_eigen() noexcept;
}

#ifdef ROWSPAN_COMPILED
// The library of the CMake target rowspan::compiled holds these, and the algorithms.
static_assert(EIGEN_MAX_ALIGN_BYTES == 64, "rowspan::compiled needs EIGEN_MAX_ALIGN_BYTES=64");
#ifndef ROWSPAN_BUILDING_LIBRARY
// Versions of Eigen differ in how they allocate, so another version must fail to link.
[[maybe_unused]] inline const bool rowspan_eigen_matches =
    rowspan::detail::compiled_library_has_eigen<EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION,
                                                EIGEN_MINOR_VERSION>();
#endif
extern template class rowspan::detail::LocalBackend<float>;
extern template class rowspan::detail::LocalBackend<double>;
extern template class rowspan::detail::MemorySource<float>;
extern template class rowspan::detail::MemorySource<double>;
extern template rowspan::Matrix<float> rowspan::open(const std::filesystem::path&);
extern template rowspan::Matrix<double> rowspan::open(const std::filesystem::path&);
#else
#include "rowspan/cluster/codebooks.hpp"
#include "rowspan/cluster/distortion.hpp"
#include "rowspan/cluster/farthest/farthest_rows.hpp"
#include "rowspan/cluster/streaming_kmeans.hpp"
#include "rowspan/coreset/coreset.hpp"
#include "rowspan/lowrank/rank/choose_rank.hpp"
#include "rowspan/lowrank/streaming_svd.hpp"
#include "rowspan/lowrank/svds.hpp"
#include "rowspan/ptas/ptas.hpp"
#include "rowspan/sampling/coefficients.hpp"
#include "rowspan/sampling/cur.hpp"
#include "rowspan/sampling/nystroem/nystroem.hpp"
#include "rowspan/sampling/spanning_rows.hpp"
#endif

namespace rowspan {

#define ROWSPAN_TAKE_EIGEN(function, Options)                                 \
  template <class Derived>                                                    \
  auto function(const Eigen::EigenBase<Derived>& x, const Options& options) { \
    return function(as_matrix(x.derived()), options);                         \
  }

ROWSPAN_TAKE_EIGEN(svd, SvdOptions)
ROWSPAN_TAKE_EIGEN(svds, SvdsOptions)
ROWSPAN_TAKE_EIGEN(select_rows, SelectOptions)
ROWSPAN_TAKE_EIGEN(select_columns, SelectOptions)
ROWSPAN_TAKE_EIGEN(cur, CurOptions)
ROWSPAN_TAKE_EIGEN(farthest_rows, FarthestOptions)
ROWSPAN_TAKE_EIGEN(nystroem, NystroemOptions)
ROWSPAN_TAKE_EIGEN(spanning_rows, SpanningOptions)
ROWSPAN_TAKE_EIGEN(fit_subspace, SubspaceOptions)
ROWSPAN_TAKE_EIGEN(project, ProjectOptions)
ROWSPAN_TAKE_EIGEN(sketch, SketchOptions)
ROWSPAN_TAKE_EIGEN(kmeans, KMeansOptions)
ROWSPAN_TAKE_EIGEN(codebooks, CodebookOptions)
ROWSPAN_TAKE_EIGEN(projective_clustering, ProjectiveOptions)
ROWSPAN_TAKE_EIGEN(projective_ptas, PtasOptions)
ROWSPAN_TAKE_EIGEN(coreset, CoresetOptions)
ROWSPAN_TAKE_EIGEN(transform, LowRank<ComputedAs<typename Derived::Scalar>>)
ROWSPAN_TAKE_EIGEN(impute, LowRank<ComputedAs<typename Derived::Scalar>>)
ROWSPAN_TAKE_EIGEN(transform, Projection<ComputedAs<typename Derived::Scalar>>)
ROWSPAN_TAKE_EIGEN(transform, Landmarks<ComputedAs<typename Derived::Scalar>>)
ROWSPAN_TAKE_EIGEN(coefficients, Selection<ComputedAs<typename Derived::Scalar>>)
ROWSPAN_TAKE_EIGEN(distortion, Sketch<ComputedAs<typename Derived::Scalar>>)
ROWSPAN_TAKE_EIGEN(predict, Flats<ComputedAs<typename Derived::Scalar>>)
ROWSPAN_TAKE_EIGEN(distances, Flats<ComputedAs<typename Derived::Scalar>>)

#undef ROWSPAN_TAKE_EIGEN

template <class Derived>
auto nearest(const Eigen::EigenBase<Derived>& x,
             const Flats<ComputedAs<typename Derived::Scalar>>& flats, Index m) {
  return nearest(as_matrix(x.derived()), flats, m);
}

template <class Derived>
Indices medoids(const Eigen::EigenBase<Derived>& x,
                const Flats<ComputedAs<typename Derived::Scalar>>& flats,
                const Indices& labels = {}) {
  return medoids(as_matrix(x.derived()), flats, labels);
}

template <class Derived>
Outliers outliers(const Eigen::EigenBase<Derived>& x,
                  const LowRank<ComputedAs<typename Derived::Scalar>>& model,
                  double level = 0.975) {
  return outliers(as_matrix(x.derived()), model, level);
}

template <class Derived>
auto choose_rank(const Eigen::EigenBase<Derived>& x, const Indices& ranks,
                 const SvdOptions& options = {}) {
  return choose_rank(as_matrix(x.derived()), ranks, options);
}

template <class Code = std::uint8_t, class Derived>
Dense<Code> encode(const Eigen::EigenBase<Derived>& x,
                   const Codebooks<ComputedAs<typename Derived::Scalar>>& books) {
  return encode<Code>(as_matrix(x.derived()), books);
}

}  // namespace rowspan
