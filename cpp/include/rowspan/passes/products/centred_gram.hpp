// The mean and the centred Gram matrix of dense rows of weight 0 or 1, in one pass.
//
// Each task subtracts an origin near its own rows, so nothing cancels even if they are sorted or
// far from zero. The tasks' results merge as in Chan, Golub and LeVeque, "Algorithms for Computing
// the Sample Variance". The values are not checked: a NaN or an overflow shows on the diagonal.
#pragma once

#include "rowspan/matrix/pass.hpp"

namespace rowspan::detail {

// The mean is origin + offset, which keeps the digits of a small spread far from zero.
struct RowMoments {
  double rows = 0;
  Vector<double> origin, offset;
  Dense<double> scatter;  // the lower triangle of Σ (x - mean)(x - mean)ᵀ

  // Overwrites `other.offset`.
  void merge(RowMoments& other) {
    if (rows == 0 || other.rows == 0) {
      if (rows == 0) *this = other;
      return;
    }
    Vector<double>& difference = other.offset;
    difference += (other.origin - origin) - offset;
    const double fraction = other.rows / (rows + other.rows);
    for (Index j = 0; j < scatter.rows(); ++j) {
      add_scaled(row_of(scatter, j), 1, row_of(other.scatter, j), j + 1);
      add_scaled(row_of(scatter, j), rows * fraction * difference[j], difference.data(), j + 1);
    }
    offset += fraction * difference;
    rows += other.rows;
  }

  void fields(Archive& archive) { archive(rows, origin, offset, scatter); }
};

// One task's sums about its origin. T is the type of the products.
template <class S, class T>
class ShiftedGram {
 public:
  explicit ShiftedGram(Index cols)
      : cols_(cols),
        padded_(round_up(cols, kLanes<T>)),
        origin_(Vector<S>::Zero(padded_)),
        sums_(Vector<T>::Zero(padded_)),
        gram_(Dense<T>::Zero(cols, padded_)) {}

  void add(const Block<S>& block) {
    const Block<S> x = block.weights ? counted_rows(block) : block;
    if (x.rows == 0) return;
    if (rows_ == 0) choose_origin(x);
    T* shifted = scratch_.get(x.rows * padded_);
    const Index done = shift_by_vectors(x, shifted);
    for (Index i = done; i < x.rows; ++i) {
      T* row = shifted + i * padded_;
      for (Index j = 0; j < padded_; ++j)
        row[j] = j < cols_ ? difference(x.row(i)[j], origin_[j]) : 0;
      add_scaled(sums_.data(), 1, row, cols_);
    }
    const Strided<T> rows{shifted, x.rows, padded_, padded_, 1};
    add_lower_product(rows.col_range(0, cols_), rows, gram_.data(), padded_);
    rows_ += x.rows;
  }

  // Merges the rows so far into `total`, and starts again.
  void flush(RowMoments& total) {
    if (rows_ == 0) return;
    moments_.rows = double(std::exchange(rows_, 0));
    moments_.origin = origin_.head(cols_).template cast<double>();
    moments_.offset = sums_.head(cols_).template cast<double>() / moments_.rows;
    if (moments_.scatter.size() == 0) moments_.scatter.setZero(cols_, cols_);
    for (Index j = 0; j < cols_; ++j) {
      copy_scaled(row_of(moments_.scatter, j), 1, row_of(gram_, j), j + 1);
      add_scaled(row_of(moments_.scatter, j), -sums_[j], moments_.offset.data(), j + 1);
    }
    total.merge(moments_);
    sums_.setZero();
    gram_.setZero();
  }

 private:
  static T difference(S value, S origin) { return T(std::common_type_t<S, T>(value) - origin); }

  Block<S> counted_rows(const Block<S>& x) {
    S* copy = counted_.get(x.rows * cols_);
    Index count = 0;
    for (Index first = 0, end = 0; first < x.rows; first = ++end) {
      while (end < x.rows && x.weights[end] > 0) ++end;
      const Index step = x.stride == cols_ ? end - first : 1;
      for (Index i = first; i < end; i += step, count += step)
        std::copy_n(x.row(i), step * cols_, copy + count * cols_);
    }
    return {count, cols_, copy, cols_};
  }

  // The mean of a few rows. It is exact in a constant column.
  void choose_origin(const Block<S>& x) {
    constexpr Index kRows = 16;
    S* origin = origin_.data();
    std::fill_n(origin, cols_, S(0));
    for (Index t = 1; t < kRows; ++t) {
      const S *row = x.row(t * x.rows / kRows), *first = x.row(0);
#pragma omp simd
      for (Index j = 0; j < cols_; ++j) origin[j] += (row[j] - first[j]) / kRows;
    }
    add_scaled(origin, 1, x.row(0), cols_);
  }

  // Copies four rows at a time by whole vectors, which run on into the next row. What they read
  // there only reaches the padding. Returns how many rows were far enough from the block's end.
  Index shift_by_vectors(const Block<S>& x, T* __restrict shifted) {
    constexpr int kRows = 4;
    if (x.stride < cols_) return 0;
    const Index safe =
        std::max<Index>(x.rows - ceil_div(padded_ - cols_, x.stride), 0) / kRows * kRows;
    const Index stride = x.stride, padded = padded_;
    const S* __restrict origin = origin_.data();
    T* __restrict sums = sums_.data();
    for (Index i = 0; i < safe; i += kRows) {
      const S* __restrict from = x.row(i);
      T* __restrict to = shifted + i * padded;
      for (Index first = 0; first < padded; first += kLanes<T>) {
#pragma omp simd
        for (Index j = first; j < first + kLanes<T>; ++j) {
          T sum = 0;
#pragma GCC unroll 4
          for (int r = 0; r < kRows; ++r)
            sum += to[r * padded + j] = difference(from[r * stride + j], origin[j]);
          sums[j] += sum;
        }
      }
    }
    return safe;
  }

  Index cols_, padded_, rows_ = 0;
  Vector<S> origin_;
  Vector<T> sums_;
  Dense<T> gram_;
  Scratch<T> scratch_;
  Scratch<S> counted_;
  RowMoments moments_;
};

template <class S>
class CentredGram final : public Pass<S> {
 public:
  bool in_double = false;  // request: the type of the products, whatever S is
  RowMoments moments;      // result

  void add(const Batch<S>& batch) override {
    in_double ? add_in<double>(batch) : add_in<float>(batch);
  }

  void merge(Pass<S>& later) override { moments.merge(static_cast<CentredGram&>(later).moments); }

  std::string_view name() const override { return "centred gram"; }
  void request(Archive& archive) override { archive(in_double); }
  void result(Archive& archive) override { archive(moments); }

 private:
  template <class T>
  void add_in(const Batch<S>& batch) {
    std::vector<std::unique_ptr<ShiftedGram<S, T>>> partials(thread_count());
    batch.scan(
        batch.cols() + kPanel,
        [&](const Block<S>& block, Index, int slot) {
          if (!partials[slot]) partials[slot] = std::make_unique<ShiftedGram<S, T>>(batch.cols());
          partials[slot]->add(block);
        },
        [&](int slot) { partials[slot]->flush(moments); });
  }
};

}  // namespace rowspan::detail
