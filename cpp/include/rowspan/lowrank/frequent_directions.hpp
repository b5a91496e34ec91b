// A few rows B whose Gram matrix stays within a known amount of a stream's: Liberty, "Simple and
// Deterministic Matrix Sketching". Where d is near the sketch's size, the Gram matrix itself is
// kept, which is exact and cheaper.
#pragma once

#include "rowspan/lowrank/span_fit.hpp"
#include "rowspan/passes/gather.hpp"

namespace rowspan::detail {

template <class = void>
class FrequentDirections {
 public:
  FrequentDirections() = default;
  FrequentDirections(Index size, Index cols)
      : size_(size),
        exact_(cols <= std::max(2 * size, std::min<Index>(8 * size, 1536))),
        state_(zeros<double>(exact_ ? cols : 2 * size, cols)) {}

  // Adds the rows of a matrix that has had its first pass, divided by its frame's scale.
  template <class S>
  void add(const Matrix<S>& x) {
    const double scale = x.frame().scale;
    if (exact_) {
      Covariance<S> pass;
      x.run(pass);
      state_ += pass.take() / scale / scale;
      precision_ = std::max(precision_, kEpsilon<S>);
      return;
    }
    for (Index first = 0; first < x.rows(); first += size_) {
      Indices rows = first_indices(std::min(size_, x.rows() - first));
      for (Index& row : rows) row += first;
      add_rows(converted<double>(densified(gather(x, rows).block()), 1 / scale));
    }
  }

  // `lost` is the energy that these rows lack already.
  void add_rows(const Small& rows, double lost = 0) {
    lost_ += lost;
    if (exact_) state_ += cross(rows, rows);
    for (Index i = 0; !exact_ && i < rows.rows(); ++i) {
      if (filled_ == state_.rows()) shrink();
      state_.row(filled_++) = rows.row(i);
    }
  }

  void merge(const FrequentDirections& other) {
    precision_ = std::max(precision_, other.precision_);
    lost_ += other.lost_;
    if (exact_) {
      state_ += other.state_;
    } else {
      add_rows(top_rows(other.state_, other.filled_));
    }
  }

  // Its error is a bound: the sketch never overstates the energy in any direction.
  Fit<double> fit(Index rank) const {
    if (!exact_) {
      Small rows = top_rows(state_, std::max(filled_, rank));
      rows.bottomRows(rows.rows() - filled_).setZero();
      Small basis = transposed(rows);
      const Vector<double> values = to_left_singular_vectors(basis, rank);
      return {std::move(basis), values.head(rank), tail_energy(values, rank) + lost_};
    }
    const Spectrum spectrum = eigenpairs(state_);
    const Vector<double> values = spectrum.values.cwiseMax(0).cwiseSqrt();
    return {left_columns(spectrum.vectors, rank), values.head(rank),
            tail_energy(values, rank) + lost_ + 8 * precision_ * state_.trace()};
  }

  void fields(Archive& archive) { archive(size_, exact_, state_, filled_, lost_, precision_); }

 private:
  // Takes the energy of the first direction that is dropped off all those that are kept.
  void shrink() {
    const Strided<double> columns = view(state_).t();
    const Spectrum spectrum = eigenpairs(cross(columns, columns));
    const double cut = std::max(spectrum.values[size_], 0.0);
    Small mix = left_columns(spectrum.vectors, size_);
    for (Index t = 0; t < size_; ++t)
      mix.col(t) *= spectrum.values[t] > cut ? std::sqrt(1 - cut / spectrum.values[t]) : 0;
    lost_ += double(size_) * cut + spectrum.values.tail(size_).cwiseMax(0).sum();
    state_.topRows(size_) = multiply(view(mix).t(), view(state_));
    filled_ = size_;
  }

  Index size_ = 0;
  bool exact_ = false;
  Small state_;
  Index filled_ = 0;
  double lost_ = 0, precision_ = kEpsilon<double>;
};

}  // namespace rowspan::detail
