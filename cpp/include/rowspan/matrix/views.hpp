// Matrices over memory that the caller owns, and keeps alive and unchanged while they are in use.
#pragma once

#include <concepts>

#include "rowspan/matrix/matrix.hpp"

namespace rowspan {

template <class S>
Matrix<S> as_matrix(const RawRows<S>& rows) {
  return Matrix<S>(std::make_shared<detail::MemorySource<S>>(rows));
}

// Strides count elements: (cols, 1) is row-major and (1, rows) is column-major.
template <std::floating_point S>
Matrix<S> dense_view(const S* values, Index rows, Index cols, Index row_stride, Index col_stride) {
  return as_matrix(RawRows<S>{rows, cols, values, row_stride, col_stride});
}

// Eigen::half, Eigen::bfloat16, int8, uint8 or bool values, which are read a block at a time as S.
template <class S = float, SmallType T>
Matrix<S> dense_view(const T* values, Index rows, Index cols, Index row_stride, Index col_stride) {
  return as_matrix(RawRows<S>{.rows = rows,
                              .cols = cols,
                              .row_stride = row_stride,
                              .col_stride = col_stride,
                              .small = {kStoredAs<T>, values}});
}

// `entries` is the length of `values` and of `indices`.
template <std::floating_point S>
Matrix<S> csr_view(const S* values, IndexArray indices, IndexArray indptr, Index rows, Index cols,
                   Index entries) {
  return as_matrix(RawRows<S>{rows, cols, values, 0, 1, indptr, indices, entries});
}

template <class S = float, SmallType T>
Matrix<S> csr_view(const T* values, IndexArray indices, IndexArray indptr, Index rows, Index cols,
                   Index entries) {
  return as_matrix(RawRows<S>{
      rows, cols, nullptr, 0, 1, indptr, indices, entries, nullptr, {kStoredAs<T>, values}});
}

template <class S>
Matrix<S> as_matrix(const Matrix<S>& matrix) {
  return matrix;
}

// Any Eigen dense matrix, map or block. An expression is evaluated first.
template <class Derived>
auto as_matrix(const Eigen::DenseBase<Derived>& dense) {
  using S = ComputedAs<typename Derived::Scalar>;
  const Derived& x = dense.derived();
  if constexpr ((Derived::Flags & Eigen::DirectAccessBit) != 0) {
    return dense_view(x.data(), x.rows(), x.cols(), x.rowStride(), x.colStride());
  } else {
    return Matrix<S>(
        std::make_shared<detail::LocalBackend<S>>(Dense<S>(x.template cast<S>()), nullptr));
  }
}

// An Eigen sparse matrix or map. Only the compressed row-major form is used without a copy.
template <class Sparse>
  requires requires(const Sparse& x) { x.outerIndexPtr(); }
auto as_matrix(const Sparse& x) {
  using S = typename Sparse::Scalar;
  const auto stored = [](const auto& m) {
    return RawRows<S>{m.outerSize(),
                      m.innerSize(),
                      m.valuePtr(),
                      0,
                      1,
                      m.outerIndexPtr(),
                      m.innerIndexPtr(),
                      m.outerIndexPtr()[m.outerSize()]};
  };
  if (Sparse::IsRowMajor && x.isCompressed()) return as_matrix(stored(x));
  const auto copy = std::make_shared<typename Sparse::PlainObject>(x);
  copy->makeCompressed();
  if (Sparse::IsRowMajor)
    return Matrix<S>(std::make_shared<detail::MemorySource<S>>(stored(*copy), copy));
  return Matrix<S>(detail::MemorySource<S>::owning(detail::transposed_csr(stored(*copy))));
}

}  // namespace rowspan
