// Many small positive definite systems, solved side by side: each lane of a vector holds one.
#pragma once

#include "rowspan/core/memory.hpp"
#include "rowspan/kernels/simd.hpp"

namespace rowspan::detail {

// Where row `row` starts in a lower triangle that is stored row by row. It is also the length of a
// triangle of that size.
constexpr Index triangle(Index row) { return row * (row + 1) / 2; }

class LaneCholesky {
 public:
  static constexpr Index kSystems = kLanes<double>;
  using Lanes = Pack<double>;

  // Factors `count` matrices of this size, at most kSystems, whose lower triangles are `stride`
  // apart. A pivot that rounding has put under `min_pivot` is raised to it.
  void factor(const double* triangles, Index stride, Index count, Index size, double min_pivot) {
    size_ = size;
    count_ = count;
    lower_ = storage_.get((triangle(size) + size) * kSystems);
    vector_ = lower_ + triangle(size) * kSystems;
    to_lanes(triangles, stride, triangle(size), lower_);
    for (Index i = 0; i < size; ++i) {
      double* row = row_at(i);
      for (Index j = 0; j < i; ++j)
        put(row, j, (at(row, j) - dot_of(row, row_at(j), j)) * at(row_at(j), j));
      Lanes pivot = kMaximum(at(row, i) - dot_of(row, row, i), Lanes{} + min_pivot);
      for (Index lane = 0; lane < kSystems; ++lane) pivot[lane] = std::sqrt(pivot[lane]);
      put(row, i, 1 / pivot);
    }
  }

  double log_determinant(Index system) const {
    constexpr double kSmall = 1e-100;  // a logarithm is taken only before the product underflows
    double sum = 0, product = 1;
    for (Index i = 0; i < size_; ++i) {
      product *= row_at(i)[i * kSystems + system];
      if (product < kSmall) sum += std::log(std::exchange(product, 1));
    }
    return -2 * (sum + std::log(product));
  }

  // Overwrites each right-hand side b with A⁻¹b, and returns bᵀA⁻¹b.
  Lanes solve(double* sides, Index stride) {
    to_lanes(sides, stride, size_, vector_);
    for (Index i = 0; i < size_; ++i)
      put(vector_, i, (at(vector_, i) - dot_of(row_at(i), vector_, i)) * at(row_at(i), i));
    const Lanes form = dot_of(vector_, vector_, size_);
    for (Index i = size_ - 1; i >= 0; --i) {
      put(vector_, i, at(vector_, i) * at(row_at(i), i));
      add_multiple(vector_, -at(vector_, i), row_at(i), i);
    }
    from_lanes(vector_, size_, sides, stride);
    return form;
  }

  // Writes the lower triangles of the inverses, L⁻ᵀL⁻¹. The factors are used up.
  void invert(double* triangles, Index stride) {
    for (Index i = 0; i < size_; ++i) {
      double* row = row_at(i);
      for (Index j = 0; j < i; ++j) {
        const Lanes multiplier = -at(row, j) * at(row, i);
        put(row, j, Lanes{});
        add_multiple(row, multiplier, row_at(j), j + 1);
      }
    }
    for (Index i = 0; i < size_; ++i) {
      double* row = row_at(i);
      for (Index j = 0; j < i; ++j) add_multiple(row_at(j), at(row, j), row, j + 1);
      const Lanes diagonal = at(row, i);
      for (Index j = 0; j <= i; ++j) put(row, j, at(row, j) * diagonal);
    }
    from_lanes(lower_, triangle(size_), triangles, stride);
  }

 private:
  double* row_at(Index i) const { return lower_ + triangle(i) * kSystems; }
  static Lanes at(const double* row, Index j) { return load(row + j * kSystems); }
  static void put(double* row, Index j, Lanes value) { store(row + j * kSystems, value); }

  static Lanes dot_of(const double* a, const double* b, Index size) {
    Lanes even{}, odd{};
    for (Index j = 0; j + 1 < size; j += 2) {
      even += at(a, j) * at(b, j);
      odd += at(a, j + 1) * at(b, j + 1);
    }
    if (size % 2 == 1) even += at(a, size - 1) * at(b, size - 1);
    return even + odd;
  }

  static void add_multiple(double* sum, Lanes factor, const double* row, Index size) {
    for (Index j = 0; j < size; ++j) put(sum, j, at(sum, j) + factor * at(row, j));
  }

  // Spare lanes repeat the last system.
  void to_lanes(const double* rows, Index stride, Index length, double* lanes) const {
    for (Index lane = 0; lane < kSystems; ++lane) {
      const double* row = rows + std::min(lane, count_ - 1) * stride;
      for (Index e = 0; e < length; ++e) lanes[e * kSystems + lane] = row[e];
    }
  }

  void from_lanes(const double* lanes, Index length, double* rows, Index stride) const {
    for (Index lane = 0; lane < count_; ++lane) {
      for (Index e = 0; e < length; ++e) rows[lane * stride + e] = lanes[e * kSystems + lane];
    }
  }

  Scratch<double> storage_;
  double* lower_ = nullptr;  // L, with the reciprocals of its diagonal
  double* vector_ = nullptr;
  Index size_ = 0, count_ = 0;
};

}  // namespace rowspan::detail
