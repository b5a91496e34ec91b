// Estimates how far a Nyström approximation is from the optimum, without another pass. It looks
// at rows that were drawn by their distance to the Krylov space's first block.
#pragma once

#include "rowspan/lowrank/krylov.hpp"

namespace rowspan::detail {

struct Shortfall {
  double excess = 0;  // the error above the optimum
  double slack = 0;   // how much the Nyström bound overstates the error
};

template <class S>
class Holdout {
 public:
  Holdout() = default;
  explicit Holdout(const RowSample<S>& sample)
      : rows_(sample.rows()), weights_(sample.weights()), quantum_(sample.quantum()) {}

  Shortfall shortfall(const BlockKrylov<S>& krylov, const Nystrom& nystrom, Index rank) const;

  // Directions outside the Krylov space's first block, and the energy that they would add to
  // the leading `rank`. A start that has missed a few rare rows shows here.
  std::pair<Dense<S>, double> missed(const BlockKrylov<S>& krylov, const Nystrom& nystrom,
                                     Index rank, Random random) const;

 private:
  Block<S> block() const {
    Block<S> rows = rows_.block();
    rows.weights = weights_.data();
    return rows;
  }

  // An estimate of directionsᵀ A directions.
  Small energy_in(const Dense<S>& directions) const {
    Dense<S> y = multiply(block(), directions);
    weigh_rows(block(), y.data(), y.cols(), 0.5);
    return cross(y, y);
  }

  RowSet<S> rows_;
  Vector<double> weights_;
  double quantum_ = 0;
};

// A = N Nᵀ + R. A Nyström vector with value v really holds v + g, where g is its energy in R. If
// R's norm is `edge`, the best that a vector near it can hold solves a 2 x 2 eigenproblem.
template <class S>
Shortfall Holdout<S>::shortfall(const BlockKrylov<S>& krylov, const Nystrom& nystrom,
                                Index rank) const {
  if (rows_.rows() == 0) return {};
  const Index b = krylov.width();
  const Small known = multiply(view(nystrom.lookahead), view(nystrom.lookahead).t());
  const Small rest = energy_in(krylov.next()) - known;
  const double mean_rest = std::max(rest.trace(), 0.0) / double(b);
  // A Lanczos recurrence that went on with these coefficients would end at this edge.
  const double lanczos = square(std::sqrt(mean_rest) + std::sqrt(known.trace() / double(b)));
  const double edge = std::max(square(nystrom.spectrum.values[b - 1]), lanczos);
  const Small parts = transposed(Small(nystrom.spectrum.vectors.bottomLeftCorner(b, rank)));
  const Small images = multiply(parts, rest);
  Shortfall result;
  for (Index j = 0; j < rank; ++j) {
    const double value = square(nystrom.spectrum.values[j]);
    const double more = std::max(dot(row_of(parts, j), row_of(images, j), b),
                                 0.5 * mean_rest * squared_norm(row_of(parts, j), b));
    const double gap = value - edge, root = std::hypot(gap, 2 * std::sqrt(value) * std::sqrt(more));
    const double rise = gap > 0 ? 2 * value / (root + gap) * more : (root - gap) / 2;
    result.excess += std::max(rise - more, 0.0);
    result.slack += more;
  }
  // An excess well above the slack means a cluster of values wider than the block. There the
  // model was measured up to 2.5 times low, before later blocks have resolved the cluster.
  if (krylov.size() <= 2 * b && result.slack > 0) {
    result.excess *= std::clamp(1.5 * result.excess / result.slack - 0.8, 1.0, 3.0);
  }
  return result;
}

template <class S>
std::pair<Dense<S>, double> Holdout<S>::missed(const BlockKrylov<S>& krylov, const Nystrom& nystrom,
                                               Index rank, Random random) const {
  if (rows_.rows() == 0) return {};
  const Block<S> rows = block();
  Dense<S> y = noise_matrix<S>(rows.rows, kPanel, random), directions;
  for (int step = 0; step < 2; ++step) {
    if (step > 0) y = multiply(rows, directions);
    weigh_rows(rows, y.data(), kPanel, step > 0 ? 1 : 0.5);
    directions = multiply_transposed(rows, y);
    const Vector<S> sums = y.colwise().sum();
    for (Index j = 0; rows.shift && j < rows.cols; ++j) {
      add_scaled(row_of(directions, j), -rows.shift[j], sums.data(), kPanel);
    }
    orthonormalize<S>(directions, {&krylov.first(), 1});
  }
  // Sampling alone lifts eigenvalues up to `chance`; a true one above it is lifted by a quantum.
  const Vector<double> found = eigenpairs(energy_in(directions)).values;
  const double chance = square(std::sqrt(quantum_) + nystrom.spectrum.values[rank - 1]);
  double gain = 0;
  for (Index j = 0; j < std::min(kPanel, rank) && found[j] > chance; ++j) {
    gain += std::max(found[j] - quantum_ - square(nystrom.spectrum.values[rank - 1 - j]), 0.0);
  }
  return {std::move(directions), gain};
}

}  // namespace rowspan::detail
