// The array types that every layer shares.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <numeric>
#include <vector>

namespace rowspan {

using Index = std::ptrdiff_t;
using Indices = std::vector<Index>;

template <class S>
using Dense = Eigen::Matrix<S, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

template <class S>
using Vector = Eigen::Matrix<S, Eigen::Dynamic, 1>;

namespace detail {

template <class S>
inline constexpr double kEpsilon = std::numeric_limits<S>::epsilon();
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

// Block widths are multiples of this on every instruction set, so a seed means the same on all.
inline constexpr Index kPanel = 16;

constexpr Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }
constexpr Index round_up(Index a, Index b) { return ceil_div(a, b) * b; }
constexpr double square(double x) { return x * x; }

// Use this in place of Eigen's square roots. Unless its user turns EIGEN_FAST_MATH off, those are
// approximate, and turn infinity into NaN.
template <class Derived>
auto square_roots(const Eigen::DenseBase<Derived>& values) {
  typename Derived::PlainObject roots = values.derived();
  auto* data = roots.data();
  const Index size = roots.size();
#pragma omp simd
  for (Index i = 0; i < size; ++i) data[i] = std::sqrt(data[i]);
  return roots;
}

// Rounds up a size from a formula, which may not fit an Index, and clamps it to [1, most].
inline Index capped(double size, Index most) {
  return std::max<Index>(Index(std::min(std::ceil(size - 1e-9), double(most))), 1);
}

// A read-only matrix with any strides, counted in elements.
template <class S>
struct Strided {
  const S* data = nullptr;
  Index rows = 0, cols = 0, row_stride = 0, col_stride = 1;

  Strided t() const { return {data, cols, rows, col_stride, row_stride}; }
  Strided row_range(Index first, Index count) const {
    return {data + first * row_stride, count, cols, row_stride, col_stride};
  }
  Strided col_range(Index first, Index count) const { return t().row_range(first, count).t(); }
};

template <class S>
Strided<S> view(const Dense<S>& matrix) {
  return {matrix.data(), matrix.rows(), matrix.cols(), matrix.cols(), 1};
}

template <class S>
const S* row_of(const Dense<S>& matrix, Index row) {
  return matrix.data() + row * matrix.cols();
}

template <class S>
S* row_of(Dense<S>& matrix, Index row) {
  return matrix.data() + row * matrix.cols();
}

}  // namespace detail
}  // namespace rowspan
