// Block Lanczos iteration on A = XᵀX, with thick restarts (Wu and Simon, "Thick-Restart Lanczos
// Method for Large Symmetric Eigenvalue Problems"). With the space's blocks K and the next block P,
// A K = K H + P B, where B meets only K's last block.
#pragma once

#include "rowspan/linalg/orthonormal.hpp"
#include "rowspan/matrix/matrix.hpp"
#include "rowspan/passes/fused_product.hpp"

namespace rowspan::detail {

// One pass: A P = (the block before) backᵀ + P own + (the new P) link.
struct LanczosStep {
  Small back, own, link;
  Small restart{};  // if the space was cut after this step: what was kept, in terms of K
};

struct RitzPairs {
  Vector<double> values;  // all of H's, falling
  Small vectors;          // the leading ones, in terms of K
  Small residuals;        // their residuals, in terms of P
};

template <class S>
class BlockLanczos {
 public:
  // The iteration keeps clear of the orthonormal columns of `locked`.
  BlockLanczos(Dense<S> start, const Dense<S>& locked) : next_(std::move(start)), locked_(locked) {
    orthonormalize<S>(next_, {&locked_, locked_.size() > 0 ? 1U : 0U});
    clear_of_locked(next_);
    link_.resize(width(), 0);
  }

  Index width() const { return next_.cols(); }
  Index size() const { return projected_.rows(); }
  const Dense<S>& next() const { return next_; }
  const std::vector<LanczosStep>& history() const { return history_; }

  // One pass. `precision` is how far the values may be off, as a share of the largest.
  // `leading` has the latest Ritz vectors, or none.
  void step(const Matrix<S>& x, double precision, const Small& leading);

  RitzPairs ritz_pairs(Index count) const {
    Spectrum spectrum = eigenpairs(projected_, std::min(count, size()));
    Small residuals =
        multiply(view(link_), view(spectrum.vectors).row_range(size() - width(), width()));
    return {std::move(spectrum.values), std::move(spectrum.vectors), std::move(residuals)};
  }

  // Cuts the space down to the given pairs.
  void restart(const RitzPairs& kept) {
    Dense<S> vectors = combine(kept.vectors, Small(0, 0));
    blocks_.clear();
    blocks_.push_back(std::move(vectors));
    projected_ = kept.values.head(kept.vectors.cols()).asDiagonal();
    link_ = kept.residuals;
    history_.back().restart = kept.vectors;
  }

  // K inside + P outside; `outside` may be empty.
  Dense<S> combine(const Small& inside, const Small& outside) const;

 private:
  void clear_of_locked(Dense<S>& block) const {
    for (int round = 0; round < 2 && locked_.size() > 0; ++round) project_out(block, locked_);
  }
  void restore_orthogonality(double slack);

  std::vector<Dense<S>> blocks_;
  Dense<S> next_;
  const Dense<S>& locked_;
  Small projected_, link_;  // H and B
  std::vector<LanczosStep> history_;
};

// H is as good as exact while the blocks are orthogonal to the root of the precision (Simon, "The
// Lanczos Algorithm with Partial Reorthogonalization"). A few random mixtures of P show whether
// they are, for a fraction of the cost of making them so.
template <class S>
void BlockLanczos<S>::restore_orthogonality(double slack) {
  const Dense<S> probes =
      multiply(next_, noise_matrix<S>(width(), kPanel, Random(history_.size())));
  double lost = 0;
  for (const Dense<S>& block : blocks_) lost += squared_sum(cross(block, probes));
  if (lost <= slack * kEpsilon<S> * kPanel / 12) return;
  link_ = multiply(orthonormalize<S>(next_, blocks_, slack), link_);
}

template <class S>
void BlockLanczos<S>::step(const Matrix<S>& x, double precision, const Small& leading) {
  // Skew within a block enters H as it is, and that between blocks squared.
  const double slack = std::clamp(precision / kEpsilon<S> / 16, 4.0, 1024.0);
  const Index b = width(), old = size();
  if (old > 0) {
    restore_orthogonality(slack);
    if (locked_.size() > 0) {
      link_ = multiply(orthonormalize<S>(next_, {&locked_, 1}), link_);
      clear_of_locked(next_);
    }
  }
  FusedProduct<S> pass;
  pass.basis = std::move(next_);
  x.run(pass);
  next_ = pass.product.take(x.frame());
  clear_of_locked(next_);
  if (old > 0)
    multiply_into(next_, view(blocks_.back()), view(converted<S>(link_)).t(), Into::kSubtract);
  Small own = project_out(next_, pass.basis);
  own = (own + own.transpose()).eval() / 2;
  // Orthogonality is lost along the vectors that have converged, and they are the first few:
  // Parlett and Scott, "The Lanczos Algorithm with Selective Orthogonalization".
  if (leading.size() > 0 && b > 2 * kPanel)
    project_out(next_, combine(left_columns(leading, round_up(b / 8, kPanel)), Small(0, 0)));
  blocks_.push_back(std::move(pass.basis));

  projected_.conservativeResize(old + b, old + b);
  projected_.rightCols(b).setZero();
  projected_.bottomRows(b).setZero();
  projected_.block(old, old - link_.cols(), b, link_.cols()) = link_;
  projected_.bottomRightCorner(b, b) = own;
  history_.push_back({std::move(link_), std::move(own), orthonormalize<S>(next_, {}, slack)});
  link_ = history_.back().link;
}

template <class S>
Dense<S> BlockLanczos<S>::combine(const Small& inside, const Small& outside) const {
  const Dense<S> first = converted<S>(inside), second = converted<S>(outside);
  Dense<S> result = allocate<S>(next_.rows(), inside.cols());
  parallel_ranges(result.rows(), 192, [&](Index begin, Index end) {
    const auto add = [&](const Dense<S>& block, Strided<S> factors, Into into) {
      gemm(view(block).row_range(begin, end - begin), factors, row_of(result, begin), result.cols(),
           into);
    };
    Index at = 0;
    for (const Dense<S>& block : blocks_) {
      add(block, view(first).row_range(at, block.cols()), at == 0 ? Into::kOverwrite : Into::kAdd);
      at += block.cols();
    }
    if (second.size() > 0) add(next_, view(second), Into::kAdd);
  });
  return result;
}

// The Nyström approximation from the Ritz pairs: half a step better than they are, for no pass.
// Its values never overstate the energy of its vectors.
struct HalfStep {
  Vector<double> values;
  Small inside, outside;  // its vectors, in terms of K and of P
};

// Each residual over the root of its value. Pairs with values under `noise` stay as they are.
inline Small reach_of(const RitzPairs& ritz, double noise) {
  const Eigen::ArrayXd values = ritz.values.head(ritz.vectors.cols());
  const Vector<double> factors = (values > noise).select(values.rsqrt(), 0);
  return ritz.residuals * factors.asDiagonal();
}

inline HalfStep half_step(const RitzPairs& ritz, Index count, double noise) {
  const Index size = ritz.vectors.cols();
  const Vector<double> roots = ritz.values.head(size).cwiseMax(std::max(noise, 1e-300)).cwiseSqrt();
  const Small reach = reach_of(ritz, noise);
  Small energies = cross(reach, reach);
  energies.diagonal() += ritz.values.head(size);
  Spectrum spectrum = eigenpairs(std::move(energies), count);
  Small& mix = spectrum.vectors;
  for (Index t = 0; t < count; ++t)
    mix.col(t) /= std::sqrt(std::max(spectrum.values[t], square(roots[size - 1])));
  Small outside = multiply(reach, mix);
  for (Index j = 0; j < size; ++j) mix.row(j) *= roots[j];
  return {spectrum.values.head(count), multiply(ritz.vectors, mix), std::move(outside)};
}

}  // namespace rowspan::detail
