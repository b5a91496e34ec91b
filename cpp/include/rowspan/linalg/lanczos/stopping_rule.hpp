// The interface between LanczosIteration and its stopping rules.
#pragma once

#include "rowspan/linalg/accuracy.hpp"
#include "rowspan/linalg/lanczos/recurrence.hpp"

namespace rowspan::detail {

// The state of the iteration at a convergence test.
struct LanczosState {
  Index wanted = 0;          // components that are not locked yet
  double locked_energy = 0;  // the sum of the locked values
  Index restart_size = 0;    // Ritz pairs to keep if the basis is full; else zero
  int passes_left = 0;
};

// The sum of the eigenvalues that are not wanted: for XᵀX, the error of the low-rank fit.
struct Remainder {
  double trace = 0;
  double error = 0;
  double uncertainty = 0;  // how much `error` may overstate
};

// The outcome of a convergence test.
template <class S>
struct Decision {
  enum Next : std::uint8_t {
    kContinue,
    kLock,        // `values` and `vectors` are final
    kStartAgain,  // from `start`, which may be narrower than the new block
    kGiveUp,      // this rule cannot judge this operator
  };
  Next next = kContinue;
  double error_ratio = kInfinity;  // the estimated error over the tolerance
  Remainder remainder{};
  Vector<double> values{};
  Dense<S> vectors{};
  Dense<S> start{};  // approximate vectors from which the next run starts
  RitzPairs ritz{};  // the pairs that a thick restart keeps
};

template <class S>
class StoppingRule {
 public:
  virtual ~StoppingRule() = default;

  // Turns columns near the leading directions into a starting block.
  virtual void prepare(Dense<S>& start, const LanczosState& state) = 0;

  virtual Decision<S> test_convergence(const BlockLanczos<S>& lanczos,
                                       const LanczosState& state) = 0;
};

// Gives the columns unit length, and adds noise of the given length to those from `first` on, so
// that the block is orthogonal to no eigenvector. A column of zeros becomes noise alone.
template <class S>
void perturb(Dense<S>& block, Index first, double length, Random random) {
  const Index count = block.cols() - first;
  const Dense<S> noise = noise_matrix<S>(block.rows(), count, random);
  const Eigen::ArrayXd norms =
      square_roots(weighted_squares(block, Vector<double>::Ones(block.rows())));
  const Vector<S> factors = (norms > 1e-30).select(norms.inverse(), 0).template cast<S>();
  const S size = S(length * std::sqrt(3 / double(block.rows())));
  parallel_ranges(block.rows(), 2048, [&](Index begin, Index end) {
    for (Index j = begin; j < end; ++j) {
      block.row(j).array() *= factors.transpose().array();
      add_scaled(row_of(block, j) + first, size, row_of(noise, j), count);
    }
  });
}

}  // namespace rowspan::detail
