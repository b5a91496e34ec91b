// The block Lanczos recurrence for a symmetric positive semidefinite operator A:
//
//   A Qⱼ = Qⱼ₋₁ Bⱼ₋₁ᵀ + Qⱼ Dⱼ + Qⱼ₊₁ Bⱼ,
//
// with orthonormal blocks Qⱼ, symmetric diagonal blocks Dⱼ and upper triangular subdiagonal blocks
// Bⱼ. After j steps, with the basis K = [Q₁ … Qⱼ], the next block P = Qⱼ₊₁ and B = Bⱼ,
//
//   A K = K H + P [0 … 0 B],  where H = KᵀA K is block tridiagonal.
//
// Each new block is reorthogonalised against all of K, so no eigenvalue of A appears in H twice. A
// thick restart replaces K by some Ritz vectors: Wu and Simon, "Thick-Restart Lanczos Method for
// Large Symmetric Eigenvalue Problems".
#pragma once

#include "rowspan/linalg/lanczos/symmetric_operator.hpp"
#include "rowspan/linalg/orthonormal.hpp"

namespace rowspan::detail {

struct LanczosStep {
  Dense<double> previous, diagonal, subdiagonal;  // Bⱼ₋₁, Dⱼ and Bⱼ
  Dense<double> restart{};  // if a restart followed: the Ritz vectors that were kept, in terms of K
};

struct RitzPairs {
  Vector<double> values;    // all of H's, in descending order
  Dense<double> vectors;    // the leading ones, in terms of K
  Dense<double> residuals;  // their residuals, in terms of P
};

// With H = L Lᵀ, the Nyström approximation of A is N Nᵀ for N = [K P] [L; B L⁻ᵀ]. It is more
// accurate than the Ritz pairs at no further product, and A - N Nᵀ is positive semidefinite. See
// Tropp and Webber, "Randomized Algorithms for Low-Rank Matrix Approximation".
struct Nystrom {
  Spectrum spectrum;               // of N Nᵀ, with vectors in terms of [K P]
  Dense<double> scaled_residuals;  // B L⁻ᵀ
  Cholesky factor;
};

// `projected` is H, and `subdiagonal` is B, which lies below the last columns of H.
inline Nystrom nystrom_of(const Dense<double>& projected, const Dense<double>& subdiagonal,
                          double precision) {
  const Index size = projected.rows(), last = subdiagonal.cols();
  Nystrom result{
      .spectrum{}, .scaled_residuals{}, .factor = shifted_cholesky(projected, 4 * precision, true)};
  Dense<double>& scaled = result.scaled_residuals;
  scaled =
      multiply(subdiagonal, Dense<double>(result.factor.inverse.bottomRightCorner(last, last)));
  for (Index j = 0; j < last; ++j) {
    if (!(projected.diagonal()[size - last + j] > 0)) scaled.col(j).setZero();
  }
  Dense<double> stacked = Dense<double>::Zero(size + scaled.rows(), size);
  stacked.topRows(size) = result.factor.upper.transpose();
  stacked.bottomRightCorner(scaled.rows(), last) = scaled;
  result.spectrum = left_singular_pairs(std::move(stacked), precision);
  result.spectrum.values = result.spectrum.values.array().square();
  return result;
}

template <class S>
class BlockLanczos {
 public:
  // The iteration stays orthogonal to the orthonormal columns of `locked`, if it has any.
  BlockLanczos(SymmetricOperator<S>& a, Dense<S> start, Strided<S> locked = {})
      : a_(a), next_(std::move(start)), subdiagonal_(width(), 0) {
    if (locked.cols > 0 && is_thin<S>(width())) {
      locked_blocks_ = as_blocks(locked);
      for (const Dense<S>& block : locked_blocks_) locked_.push_back(view(block));
    } else if (locked.cols > 0) {
      locked_.push_back(locked);
    }
    orthonormalize(next_, locked_);
  }

  Index width() const { return next_.cols(); }
  Index size() const { return projected_.rows(); }  // the columns of K
  const Dense<S>& first() const { return blocks_.front(); }
  const Dense<S>& next() const { return next_; }
  const Dense<double>& projected() const { return projected_; }
  const std::vector<LanczosStep>& history() const { return history_; }

  // One product with A, which moves P into K.
  void step();

  RitzPairs ritz_pairs(Index count) const {
    Spectrum spectrum = eigenpairs(projected_, std::min(count, size()));
    Dense<double> residuals =
        multiply(view(subdiagonal_), view(spectrum.vectors).row_range(size() - width(), width()));
    return {std::move(spectrum.values), std::move(spectrum.vectors), std::move(residuals)};
  }

  Nystrom nystrom() const { return nystrom_of(projected_, subdiagonal_, kEpsilon<S>); }

  // A thick restart: K becomes these Ritz vectors, and H the diagonal matrix of their values.
  void restart(const RitzPairs& kept) {
    Dense<S> vectors = combine(view(kept.vectors));
    blocks_.clear();
    if (is_thin<S>(width()) && vectors.cols() % width() == 0) {
      blocks_ = as_blocks(view(vectors));
    } else {
      blocks_.push_back(std::move(vectors));
    }
    projected_ = kept.values.head(kept.vectors.cols()).asDiagonal();
    subdiagonal_ = kept.residuals;
    history_.back().restart = kept.vectors;
  }

  // K times the coefficients, or [K P] times them if they have rows for P too.
  Dense<S> combine(Strided<double> coefficients) const {
    Panels<S> basis = basis_after({});
    if (coefficients.rows > size()) basis.push_back(view(next_));
    Dense<S> result = allocate<S>(next_.rows(), coefficients.cols);
    multiply_into(result, basis, converted<S>(copy_of(coefficients)), Into::kOverwrite);
    return result;
  }

 private:
  // The kernels for thin blocks need one width throughout. The last block is padded with zeros.
  std::vector<Dense<S>> as_blocks(Strided<S> columns) const {
    std::vector<Dense<S>> blocks(ceil_div(columns.cols, width()));
    for (Dense<S>& block : blocks) block = allocate<S>(columns.rows, width());
    if (columns.cols % width() != 0) blocks.back().setZero();
    parallel_ranges(columns.rows, 1 + (1 << 15) / columns.cols, [&](Index begin, Index end) {
      for (Index first = 0; Dense<S>& block : blocks) {
        const Index count = std::min(width(), columns.cols - first);
        copy_rows(columns.row_range(begin, end - begin).col_range(first, count),
                  row_of(block, begin), width());
        first += count;
      }
    });
    return blocks;
  }

  // The last blocks of K, which hold this many columns.
  Panels<S> last_blocks(Index count) const {
    auto first = blocks_.end();
    while (count > 0) count -= (--first)->cols();
    Panels<S> panels;
    for (; first != blocks_.end(); ++first) panels.push_back(view(*first));
    return panels;
  }

  // The given panels, followed by the blocks of K.
  Panels<S> basis_after(Panels<S> panels) const {
    for (const Dense<S>& block : blocks_) panels.push_back(view(block));
    return panels;
  }

  // Projects twice, because A multiplies any remnant of a locked vector by its large eigenvalue.
  void deflate(Dense<S>& block) const {
    for (int round = 0; round < 2 && !locked_.empty(); ++round) project_out(block, locked_);
  }

  SymmetricOperator<S>& a_;
  Panels<S> locked_;
  std::vector<Dense<S>> locked_blocks_;    // what `locked_` shows, if the blocks are thin
  std::vector<Dense<S>> blocks_;           // K
  Dense<S> next_;                          // P
  Dense<double> projected_, subdiagonal_;  // H and B
  std::vector<LanczosStep> history_;
};

template <class S>
void BlockLanczos<S>::step() {
  // Asking for orthogonality to only this many epsilons usually saves a round of Cholesky QR.
  constexpr double kMaxGrowth = 16;
  // The first block is reorthogonalised only if a column keeps less than this fraction of its norm.
  constexpr double kMinRetained = 0.005;
  const Index b = width(), old = size();
  deflate(next_);
  Dense<S> image = a_.apply(next_);
  deflate(image);
  if (old > 0)
    multiply_into(image, last_blocks(subdiagonal_.cols()), converted<S>(transposed(subdiagonal_)),
                  Into::kSubtract);
  blocks_.push_back(std::exchange(next_, std::move(image)));
  const Dense<double> coefficients = project_out(next_, {view(blocks_.back())});

  // Dⱼ = Qⱼᵀ A Qⱼ. Of two mirrored entries, the one from the shorter column has less rounding
  // error.
  Dense<double> diagonal(b, b);
  for (Index i = 0; i < b; ++i) {
    for (Index j = 0; j <= i; ++j)
      diagonal(i, j) = diagonal(j, i) =
          coefficients(j, j) < coefficients(i, i) ? coefficients(i, j) : coefficients(j, i);
  }
  Dense<double> factor =
      old > 0 ? Dense<double>(Dense<double>::Identity(b, b)) : orthonormalize(next_);
  bool reorthogonalize = old > 0 || !locked_.empty();
  for (Index j = 0; j < b; ++j)
    reorthogonalize |= !(factor(j, j) > kMinRetained * coefficients.col(j).norm());
  if (reorthogonalize)
    factor = multiply(orthonormalize(next_, basis_after(locked_), kMaxGrowth), factor);

  // Append Bⱼ₋₁ and Dⱼ to H.
  const Index before = subdiagonal_.cols();
  Dense<double> grown = zeros<double>(old + b, old + b);
  copy_rows(view(projected_), grown.data(), old + b);
  grown.block(old, old - before, b, before) = subdiagonal_;
  grown.block(old - before, old, before, b) = subdiagonal_.transpose();
  grown.bottomRightCorner(b, b) = diagonal;
  projected_ = std::move(grown);
  history_.push_back({std::exchange(subdiagonal_, factor), std::move(diagonal), factor});
}

}  // namespace rowspan::detail
