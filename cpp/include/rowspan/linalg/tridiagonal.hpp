// Blocked Householder tridiagonalisation of a symmetric matrix, and the back-transformation of its
// eigenvectors, as LAPACK's dsytrd and dormtr. See Dongarra, Hammarling and Sorensen, "Block
// Reduction of Matrices to Condensed Forms".
#pragma once

#include <bit>
#include <cmath>
#include <vector>

#include "rowspan/linalg/parallel_products.hpp"

namespace rowspan::detail {

struct Tridiagonal {
  Vector<double> diagonal, subdiagonal;  // subdiagonal[i] is the entry (i + 1, i)
};

// Overwrites x with the Householder vector v for which (I - v vᵀ) x = β eₙ, and returns β.
inline double make_reflector(double* x, Index size) {
  const double last = x[size - 1], others = squared_norm(x, size - 1);
  if (others < 1e-280) {
    std::fill_n(x, size, 0.0);
    return last;
  }
  const double beta = -std::copysign(std::sqrt(others + square(last)), last);
  x[size - 1] -= beta;
  copy_scaled(x, 1 / std::sqrt(beta * (beta - last)), x, size);
  return beta;
}

// Adds to p the terms of a·v that use rows [i, i + Rows) of a's lower triangle. Taking several rows
// at once saves loads of v and p.
template <int Rows>
void add_symmetric_rows(const Dense<double>& a, Index i, const double* v, double* p) {
  constexpr Index kStep = kLanes<double>;
  const double* rows = row_of(a, i);
  const Index stride = a.cols(), whole = i / kStep * kStep;
  Pack<double> sums[Rows] = {};
  double factors[Rows];
  std::copy_n(v + i, Rows, factors);
  for (Index j = 0; j < whole; j += kStep) {
    const Pack<double> right = load(v + j);
    Pack<double> image = load(p + j);
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
      const Pack<double> entries = load(rows + r * stride + j);
      sums[r] += entries * right;
      image += entries * factors[r];
    }
    store(p + j, image);
  }
#pragma GCC unroll 4
  for (int r = 0; r < Rows; ++r) {
    const double* row = rows + r * stride;
    double sum = fold<double>(sums[r], kPlus) + row[i + r] * factors[r];
    for (Index j = whole; j < i + r; ++j) {
      sum += row[j] * v[j];
      p[j] += row[j] * factors[r];
    }
    p[i + r] += sum;
  }
}

class HouseholderReduction {
 public:
  // Works up from the last row of the lower triangle, and stores a Householder vector in each row.
  // Once the Frobenius norm of the unreduced block is `negligible`, that block is taken for zero,
  // so a matrix of low numerical rank costs little.
  HouseholderReduction(Dense<double> symmetric, double negligible);

  const Tridiagonal& tridiagonal() const { return result_; }

  // The matrix's eigenvectors as columns, from the tridiagonal's as rows.
  Dense<double> back_transform(const Dense<double>& rows) const;

 private:
  // The rank-2 updates of this many steps are deferred, and applied as one product. Meanwhile each
  // step corrects for the pending ones.
  static constexpr Index kPanelWidth = 16;
  // Reflectors that the back-transformation applies as one product.
  static constexpr Index kGroup = 48;
  static constexpr Index kRowsPerPart = 128, kMaxParts = 32;

  void multiply_unreduced(const double* v, Index size, Index pending, double* image);
  void apply_pending(Index size);
  bool is_within(Index size, double norm) const;
  std::pair<Dense<double>, Dense<double>> block_reflector(Index first, Index count) const;

  Dense<double> a_;
  // The pending updates, as rows v, w, v, w, ... and w, v, w, v, ...: the current matrix is
  // a - pairsᵀ swapped.
  Dense<double> pairs_, swapped_;
  Dense<double> parts_;  // a partial sum of a·v for each task
  Tridiagonal result_;
  Index first_reflector_ = 1;
};

inline HouseholderReduction::HouseholderReduction(Dense<double> symmetric, double negligible)
    : a_(std::move(symmetric)),
      pairs_(Dense<double>::Zero(2 * kPanelWidth, a_.rows())),
      swapped_(pairs_),
      parts_(std::clamp<Index>(a_.rows() / kRowsPerPart, 1, kMaxParts), a_.rows() + 8),
      result_{Vector<double>::Zero(a_.rows()), Vector<double>::Zero(a_.rows())} {
  for (Index last = a_.rows() - 1, pending = 0;; --last) {
    double* v = row_of(a_, last);
    for (Index t = 0; t < 2 * pending; ++t)
      add_scaled(v, -pairs_(t, last), row_of(swapped_, t), last + 1);
    result_.diagonal[last] = v[last];
    if (last == 0) return;
    result_.subdiagonal[last - 1] = make_reflector(v, last);

    double* w = row_of(swapped_, 2 * pending);
    multiply_unreduced(v, last, pending, w);
    add_scaled(w, -dot(w, v, last) / 2, v, last);
    std::copy_n(v, last, row_of(pairs_, 2 * pending));
    std::copy_n(v, last, row_of(swapped_, 2 * pending + 1));
    std::copy_n(w, last, row_of(pairs_, 2 * pending + 1));
    if (++pending == kPanelWidth) {
      apply_pending(last);
      pending = 0;
      if (!is_within(last, negligible)) continue;
      first_reflector_ = last;
      return;
    }
  }
}

// Whether the leading size x size block has at most this Frobenius norm.
inline bool HouseholderReduction::is_within(Index size, double norm) const {
  double sum = a_.diagonal().head(size).squaredNorm();
  for (Index i = 1; i < size && sum <= square(norm); ++i) sum += 2 * squared_norm(row_of(a_, i), i);
  return sum <= square(norm);
}

// image = the current matrix's leading size x size block times v. Tasks get equal areas of the
// triangle.
inline void HouseholderReduction::multiply_unreduced(const double* v, Index size, Index pending,
                                                     double* image) {
  const auto parts =
      Index(std::bit_floor(std::size_t(std::clamp<Index>(size / kRowsPerPart, 1, kMaxParts))));
  const auto boundary = [&](Index part) {
    const auto row = Index(double(size) * std::sqrt(double(part) / double(parts)));
    return part == parts ? size : row / 4 * 4;
  };
  parallel_for(parts, [&](Index part, int) {
    double* p = row_of(parts_, part);
    std::fill_n(p, size, 0.0);
    Index i = boundary(part);
    const Index end = boundary(part + 1);
    for (; i + 4 <= end; i += 4) add_symmetric_rows<4>(a_, i, v, p);
    for (; i < end; ++i) add_symmetric_rows<1>(a_, i, v, p);
    for (Index t = part; t < 2 * pending; t += parts)
      add_scaled(p, -dot(row_of(pairs_, t), v, size), row_of(swapped_, t), size);
  });
  std::copy_n(parts_.data(), size, image);
  for (Index part = 1; part < parts; ++part) add_scaled(image, 1, row_of(parts_, part), size);
}

inline void HouseholderReduction::apply_pending(Index size) {
  constexpr Index kRows = 48;
  const Index tasks = ceil_div(size, kRows);
  const auto update = [&](Index task, int) {
    const Index begin = (tasks - 1 - task) * kRows, end = std::min(begin + kRows, size);
    gemm(view(pairs_).col_range(begin, end - begin).t(), view(swapped_).col_range(0, end),
         row_of(a_, begin), a_.cols(), Into::kSubtract);
  };
  if (size >= kRowsPerPart) {
    parallel_for(tasks, update);
    return;
  }
  for (Index task = 0; task < tasks; ++task) update(task, 0);
}

// The WY form: V and U for which reflectors [first, first + count), applied in that order, make
// I - Vᵀ U.
inline std::pair<Dense<double>, Dense<double>> HouseholderReduction::block_reflector(
    Index first, Index count) const {
  const Index length = first + count - 1;
  Dense<double> v = Dense<double>::Zero(count, length);
  Dense<double> triangle = Dense<double>::Identity(count, count);
  for (Index t = 0; t < count; ++t) std::copy_n(row_of(a_, first + t), first + t, row_of(v, t));
  const Dense<double> overlaps = multiply(view(v), view(v).t());
  for (Index t = 1; t < count; ++t) {
    for (Index s = 0; s < t; ++s)
      add_scaled(row_of(triangle, t), -overlaps(t, s), row_of(triangle, s), t);
  }
  Dense<double> u = multiply(triangle, v);
  return {std::move(v), std::move(u)};
}

inline Dense<double> HouseholderReduction::back_transform(const Dense<double>& rows) const {
  // A strip of vectors stays in the cache while all the reflectors are applied to it.
  constexpr Index kStrip = 32;
  const Index size = a_.rows();
  std::vector<std::pair<Dense<double>, Dense<double>>> groups(
      ceil_div(size - first_reflector_, kGroup));
  const Index grain = size < kRowsPerPart ? size : 1;
  parallel_ranges(std::ssize(groups), grain, [&](Index begin, Index end) {
    for (Index g = begin; g < end; ++g) {
      const Index first = first_reflector_ + g * kGroup;
      groups[g] = block_reflector(first, std::min(kGroup, size - first));
    }
  });
  Dense<double> columns = allocate<double>(size, rows.rows());
  parallel_ranges(rows.rows(), grain * kStrip, [&](Index begin, Index end) {
    const Index width = round_up(end - begin, kLanes<double>);
    Dense<double> strip = Dense<double>::Zero(size, width), coefficients(kGroup, width);
    copy_rows(view(rows).row_range(begin, end - begin).t(), strip.data(), width);
    for (const auto& [v, u] : groups) {
      gemm(view(u), view(strip).row_range(0, u.cols()), coefficients.data(), width);
      gemm(view(v).t(), view(coefficients).row_range(0, v.rows()), strip.data(), width,
           Into::kSubtract);
    }
    copy_rows(view(strip).col_range(0, end - begin), columns.data() + begin, columns.cols());
  });
  return columns;
}

}  // namespace rowspan::detail
