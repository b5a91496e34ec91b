// The symmetric eigenproblem: reduce to tridiagonal form, divide and conquer (Cuppen, "A Divide and
// Conquer Method for the Symmetric Tridiagonal Eigenproblem"), and back-transform the wanted
// vectors. Eigen's solver uses one thread and cannot be cancelled, so it solves only the leaves.
#pragma once

#include <Eigen/Eigenvalues>
#include <optional>

#include "rowspan/core/subsets.hpp"
#include "rowspan/linalg/secular.hpp"
#include "rowspan/linalg/spectrum.hpp"
#include "rowspan/linalg/tridiagonal.hpp"

namespace rowspan::detail {

// The eigenpairs of a diagonal block of the tridiagonal matrix: values in any order, and a row for
// each vector.
struct SolvedBlock {
  Vector<double> values;
  Dense<double> rows;
};

inline Indices ascending_order(const Vector<double>& values) {
  Indices order = first_indices(values.size());
  std::sort(order.begin(), order.end(),
            [&](Index a, Index b) { return std::pair(values[a], a) < std::pair(values[b], b); });
  return order;
}

// Cuppen's merge of two adjacent solved blocks. `rho` is the subdiagonal entry between them, and
// |rho| was subtracted from the diagonal entries next to it. In the blocks' eigenvectors, the
// merged matrix is diag(d) + z zᵀ.
class BlockMerge {
 public:
  BlockMerge(const SolvedBlock& top, const SolvedBlock& bottom, double rho);

  // All the values in descending order, and the vectors of the first `count`.
  SolvedBlock solve(Index count) const;

 private:
  static constexpr char kTop = 1, kBottom = 2;

  void deflate(double sqrt_rho);
  void rotate(Index from, Index into, double cosine, double sine);

  Index split_;
  Vector<double> d_, z_;
  Dense<double> rows_;
  std::vector<char> support_;  // the halves in which each row is not zero
  Indices undeflated_;         // rows left to the secular equation, by ascending d
};

inline BlockMerge::BlockMerge(const SolvedBlock& top, const SolvedBlock& bottom, double rho)
    : split_(top.values.size()), d_(split_ + bottom.values.size()), z_(d_.size()) {
  const Index size = d_.size();
  rows_ = zeros<double>(size, size);
  copy_rows(view(top.rows), rows_.data(), size);
  copy_rows(view(bottom.rows), row_of(rows_, split_) + split_, size);
  const double sqrt_rho = std::sqrt(std::abs(rho));
  for (Index i = 0; i < size; ++i) {
    const bool upper = i < split_;
    support_.push_back(upper ? kTop : kBottom);
    d_[i] = upper ? top.values[i] : bottom.values[i - split_];
    z_[i] =
        upper ? sqrt_rho * rows_(i, split_ - 1) : std::copysign(sqrt_rho, rho) * rows_(i, split_);
  }
  deflate(sqrt_rho);
}

// Deflates row i when zᵢ is negligible, or when a Givens rotation can zero it between two close
// poles (as LAPACK's dlaed2). The tolerance assumes that the matrix's largest entry is about 1.
inline void BlockMerge::deflate(double sqrt_rho) {
  const double tolerance =
      kEpsilon<double> * std::max({d_.cwiseAbs().maxCoeff(), square(sqrt_rho), 0.125});
  for (const Index i : ascending_order(d_)) {
    if (sqrt_rho * std::abs(z_[i]) <= tolerance) continue;
    if (!undeflated_.empty()) {
      const Index before = undeflated_.back();
      const double length = std::sqrt(square(z_[before]) + square(z_[i]));
      const double cosine = z_[i] / length, sine = z_[before] / length;
      if (std::abs((d_[i] - d_[before]) * cosine * sine) <= 2 * tolerance) {
        rotate(before, i, cosine, sine);
        z_[i] = length;
        undeflated_.pop_back();
      }
    }
    undeflated_.push_back(i);
  }
}

inline void BlockMerge::rotate(Index from, Index into, double cosine, double sine) {
  double *a = row_of(rows_, from), *b = row_of(rows_, into);
#pragma omp simd
  for (Index j = 0; j < d_.size(); ++j) {
    const double old = a[j];
    a[j] = cosine * old - sine * b[j];
    b[j] = sine * old + cosine * b[j];
  }
  const double moved = square(sine) * (d_[into] - d_[from]);
  d_[from] += moved;
  d_[into] -= moved;
  support_[into] = char(support_[into] | support_[from]);
}

inline SolvedBlock BlockMerge::solve(Index count) const {
  const Index size = d_.size(), roots = std::ssize(undeflated_);
  Vector<double> d(roots), z(roots), values = d_;
  for (Index j = 0; j < roots; ++j)
    std::tie(d[j], z[j]) = std::pair(d_[undeflated_[j]], z_[undeflated_[j]]);
  const SecularEquation equation(std::move(d), z);
  Indices root_of(size, -1);
  for (Index j = 0; j < roots; ++j) {
    values[undeflated_[j]] = equation.value(j);
    root_of[undeflated_[j]] = j;
  }

  SolvedBlock result{Vector<double>(size), allocate<double>(count, size)};
  const Indices order = ascending_order(-values);
  Indices to_compute;
  for (Index r = 0; r < size; ++r) {
    result.values[r] = values[order[r]];
    if (r >= count) continue;
    if (root_of[order[r]] >= 0) {
      to_compute.push_back(r);
    } else {
      std::copy_n(row_of(rows_, order[r]), size, row_of(result.rows, r));
    }
  }

  // Each half of the columns needs only the rows that are not zero there.
  for (const char half : {kTop, kBottom}) {
    const Index first = half == kTop ? 0 : split_, cols = half == kTop ? split_ : size - split_;
    Indices used;
    for (Index j = 0; j < roots; ++j) {
      if ((support_[undeflated_[j]] & half) != 0) used.push_back(j);
    }
    const Index depth = std::ssize(used);
    Dense<double> old_rows = allocate<double>(depth, cols);
    for (Index u = 0; u < depth; ++u)
      std::copy_n(row_of(rows_, undeflated_[used[u]]) + first, cols, row_of(old_rows, u));
    parallel_ranges(std::ssize(to_compute), grain_for(depth * cols), [&](Index begin, Index end) {
      Dense<double> coefficients(end - begin, depth);
      Vector<double> secular_vector(roots);
      for (Index m = begin; m < end; ++m) {
        equation.write_vector(root_of[order[to_compute[m]]], secular_vector.data());
        for (Index u = 0; u < depth; ++u) coefficients(m - begin, u) = secular_vector[used[u]];
      }
      const Dense<double> new_rows = multiply(coefficients, old_rows);
      for (Index m = begin; m < end; ++m)
        std::copy_n(row_of(new_rows, m - begin), cols, row_of(result.rows, to_compute[m]) + first);
    });
  }
  return result;
}

// A template, so that only its users compile Eigen's part.
template <class Square = Eigen::MatrixXd>
SolvedBlock solve_leaf(const Vector<double>& diagonal, const Vector<double>& subdiagonal) {
  Eigen::SelfAdjointEigenSolver<Square> solver;
  solver.computeFromTridiagonal(diagonal, subdiagonal);
  if (solver.info() != Eigen::Success) throw std::runtime_error("an eigenproblem did not converge");
  return {solver.eigenvalues().reverse(), solver.eigenvectors().rowwise().reverse().transpose()};
}

inline SolvedBlock solve_tridiagonal(Tridiagonal t, Index count) {
  // QR iteration is faster up to the size kLeaf. Merges up to the size kOneThread get a thread
  // each.
  constexpr Index kLeaf = 24, kOneThread = 256;
  const Index size = t.diagonal.size();
  Index parts = 1;
  while (size > kLeaf * parts) parts *= 2;
  const auto boundary = [&](Index part) { return size * part / parts; };
  for (Index part = 1; part < parts; ++part)
    t.diagonal.segment(boundary(part) - 1, 2).array() -=
        std::abs(t.subdiagonal[boundary(part) - 1]);

  std::vector<SolvedBlock> blocks(parts);
  parallel_ranges(parts, 4, [&](Index begin, Index end) {
    for (Index part = begin; part < end; ++part) {
      const Index first = boundary(part), length = boundary(part + 1) - first;
      blocks[part] =
          solve_leaf(t.diagonal.segment(first, length), t.subdiagonal.segment(first, length - 1));
    }
  });
  for (Index span = 2; span <= parts; span *= 2) {
    const bool in_parallel = size > kOneThread / 2 && boundary(span) <= kOneThread;
    parallel_ranges(parts / span, in_parallel ? 1 : parts, [&](Index begin, Index end) {
      for (Index top = begin * span; top < end * span; top += span) {
        const Index bottom = top + span / 2;
        const BlockMerge merge(std::exchange(blocks[top], {}), std::exchange(blocks[bottom], {}),
                               t.subdiagonal[boundary(bottom) - 1]);
        blocks[top] = merge.solve(span == parts ? count : boundary(top + span) - boundary(top));
      }
    });
  }
  blocks[0].rows.conservativeResize(count, size);
  return std::move(blocks[0]);
}

template <class>
Spectrum eigenpairs(Dense<double> symmetric, std::optional<Index> count, double negligible) {
  const Index size = symmetric.rows();
  if (size == 0) return {};
  require_memory(size, size, 5 * sizeof(double));
  double scale = 1e-300;
  for (Index i = 0; i < size; ++i) {
    const double largest = symmetric.row(i).head(i + 1).cwiseAbs().maxCoeff<Eigen::PropagateNaN>();
    if (!std::isfinite(largest)) throw std::runtime_error("an eigenproblem overflowed");
    scale = std::max(scale, largest);
  }
  for (Index i = 0; i < size; ++i)
    copy_scaled(row_of(symmetric, i), 1 / scale, row_of(symmetric, i), i + 1);
  const HouseholderReduction reduction(std::move(symmetric), negligible / scale);
  const SolvedBlock solved = solve_tridiagonal(reduction.tridiagonal(), count.value_or(size));
  return {scale * solved.values, reduction.back_transform(solved.rows)};
}

}  // namespace rowspan::detail
