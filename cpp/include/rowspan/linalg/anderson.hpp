// Anderson acceleration of an iteration x <- g(x). See Walker and Ni, "Anderson Acceleration for
// Fixed-Point Iterations".
#pragma once

#include <deque>

#include "rowspan/linalg/cholesky.hpp"

namespace rowspan::detail {

class Anderson {
 public:
  // The next point, given a point and its image: the combination of the latest images whose steps
  // most nearly cancel.
  Vector<double> next(const Vector<double>& point, const Vector<double>& image) {
    // The ridge keeps nearly parallel steps from giving huge coefficients.
    constexpr double kRidge = 1e-8;
    constexpr std::size_t kMemory = 6;
    history_.push_back({image, image - point});
    if (history_.size() > kMemory) history_.pop_front();
    const Index count = std::ssize(history_) - 1;
    if (count == 0) return image;
    const Vector<double>& step = history_.back().step;
    Dense<double> changes(count, step.size());
    for (Index t = 0; t < count; ++t) changes.row(t) = step - history_[t].step;
    Dense<double> gram(count, count);
    Vector<double> side(count);
    for (Index t = 0; t < count; ++t) {
      side[t] = dot(row_of(changes, t), step.data(), step.size());
      for (Index s = 0; s < count; ++s)
        gram(t, s) = dot(row_of(changes, t), row_of(changes, s), step.size());
    }
    if (!(gram.diagonal().minCoeff() > 0) || !gram.allFinite()) return image;
    gram.diagonal() *= 1 + kRidge;
    const Dense<double> inverse = shifted_cholesky(gram, kRidge).inverse;
    const Vector<double> mixture =
        inverse.lazyProduct(inverse.transpose().lazyProduct(side).eval());
    Vector<double> result = image;
    for (Index t = 0; t < count; ++t) result -= mixture[t] * (image - history_[t].image);
    return result;
  }

  // Whether the last next() gave more than the image.
  bool extrapolated() const { return history_.size() > 1; }
  void restart() { history_.clear(); }

 private:
  struct Iterate {
    Vector<double> image, step;
  };
  std::deque<Iterate> history_;
};

}  // namespace rowspan::detail
