// A block Krylov space of A = XᵀX, and the Nyström approximation of A that it gives.
//
// With orthonormal blocks K and the next block P, A K = K H + P B, where B meets only K's last
// block. If H = L Lᵀ, then A ≈ N Nᵀ with N = [K P] [L; B L⁻ᵀ], and A - N Nᵀ is never negative.
// See Tropp and Webber, "Randomized Algorithms for Low-Rank Matrix Approximation".
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/matrix/matrix.hpp"
#include "rowspan/passes/fused_product.hpp"

namespace rowspan::detail {

struct Nystrom {
  Spectrum spectrum;      // N's singular values, and its left vectors as coefficients of [K P]
  Small lookahead;        // B L⁻ᵀ
  double cancelled = 0;   // the energy whose rounding the values inherit
  Vector<double> shifts;  // what was added to the diagonal of H so that it factors
};

template <class S>
class BlockKrylov {
 public:
  explicit BlockKrylov(Dense<S> start) {
    orthonormalize(start);
    blocks_.push_back(std::move(start));
  }

  Index width() const { return blocks_.front().cols(); }
  Index size() const { return projected_.rows(); }  // the columns of K
  const Dense<S>& first() const { return blocks_.front(); }
  const Dense<S>& next() const { return blocks_.back(); }
  bool has_room() const { return size() + 2 * width() <= first().rows(); }

  // The energy of X in K's columns from `begin` on.
  double captured(Index begin = 0) const {
    return projected_.diagonal().tail(size() - begin).sum();
  }

  // One pass, which moves P into K. `pass` may ask for the rows' distances to span(P).
  Tally<S> step(const Matrix<S>& x, FusedProduct<S> pass = {});

  Nystrom nystrom() const;

  // The leading `count` vectors of a Nyström approximation, as columns.
  Dense<S> vectors(const Nystrom& nystrom, Index count) const;

 private:
  std::vector<Dense<S>> blocks_;
  Small projected_, link_;  // H and B
};

template <class S>
Tally<S> BlockKrylov<S>::step(const Matrix<S>& x, FusedProduct<S> pass) {
  const Index b = width(), old = size();
  pass.basis = std::move(blocks_.back());
  x.run(pass);
  blocks_.back() = std::move(pass.basis);
  Dense<S> z = pass.product.take(x.frame());

  Small grown = Small::Zero(old + b, old + b);
  if (old > 0) {
    grown.topLeftCorner(old, old) = projected_;
    grown.block(old, old - b, b, b) = link_;
    grown.block(old - b, old, b, b) = link_.transpose();
    multiply_into(z, view(blocks_[blocks_.size() - 2]), view(converted<S>(link_)).t(),
                  Into::kSubtract);
  }
  // Of two entries that should be equal, the one from the shorter column has less rounding.
  const Small own = project_out(z, blocks_.back());
  for (Index i = 0; i < b; ++i) {
    for (Index j = 0; j <= i; ++j) {
      const double entry = own(j, j) < own(i, i) ? own(i, j) : own(j, i);
      grown(old + i, old + j) = grown(old + j, old + i) = entry;
    }
  }
  projected_ = std::move(grown);
  // One projection is enough for the first block, unless nearly all of a column cancelled.
  link_ = old > 0 ? Small(Small::Identity(b, b)) : orthonormalize(z);
  bool again = old > 0;
  for (Index j = 0; j < b; ++j) again |= !(link_(j, j) > 0.005 * own.col(j).norm());
  if (again) {
    link_ = multiply(orthonormalize<S>(z, blocks_), link_);
  }
  blocks_.push_back(std::move(z));
  return std::move(pass.residuals);
}

template <class S>
Nystrom BlockKrylov<S>::nystrom() const {
  const Index b = width();
  const Cholesky factor = shifted_cholesky(projected_, 4 * kEpsilon<S>, true);
  Nystrom result;
  result.cancelled = factor.cancelled;
  result.shifts = factor.shifts;
  result.lookahead = multiply(link_, Small(factor.inverse.bottomRightCorner(b, b)));
  for (Index j = 0; j < b; ++j) {
    const Index at = size() - b + j;
    if (!(projected_(at, at) > 0)) result.lookahead.col(j).setZero();
  }
  Small stacked = Small::Zero(size() + b, size());
  stacked.topRows(size()) = factor.upper.transpose();
  stacked.bottomRightCorner(b, b) = result.lookahead;
  result.spectrum = left_singular_pairs(std::move(stacked), kEpsilon<S>);
  return result;
}

template <class S>
Dense<S> BlockKrylov<S>::vectors(const Nystrom& nystrom, Index count) const {
  const Index b = width();
  const Dense<S> coefficients = converted<S>(left_columns(nystrom.spectrum.vectors, count));
  Dense<S> result = allocate<S>(first().rows(), count);
  parallel_ranges(result.rows(), 192, [&](Index begin, Index end) {
    for (Index t = 0; t < std::ssize(blocks_); ++t) {
      gemm(view(blocks_[t]).row_range(begin, end - begin), view(coefficients).row_range(t * b, b),
           row_of(result, begin), count, t == 0 ? Into::kOverwrite : Into::kAdd);
    }
  });
  return result;
}

}  // namespace rowspan::detail
