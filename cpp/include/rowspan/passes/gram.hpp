// The lower triangle of XᵀX.
#pragma once

#include "rowspan/kernels/gram_tiles.hpp"
#include "rowspan/passes/covariance.hpp"

namespace rowspan::detail {

// One scattered addition costs about this many multiply-adds of a dense product in float.
inline constexpr double kScatterCost = 36;

// The work for one row, in those multiply-adds, from the mean square of the rows' lengths.
inline double dense_gram_work(Index cols, bool in_double) {
  return (in_double ? 1 : 0.5) * square(double(cols));
}
inline double sparse_gram_work(double squared_length) { return kScatterCost * squared_length / 2; }

template <class S>
class Gram final : public Pass<S> {
 public:
  bool in_double = false;  // multiply in double even when S is float
  bool by_pairs = false;   // add up sparse rows entry by entry, in double

  Small take(const Frame<S>& frame) {
    if (sum_.size() == 0) return narrow_.take();
    for (Index j = 0; by_pairs && j < frame.shift.size(); ++j) {
      add_scaled(row_of(sum_, j), -frame.shift[j], sums_.data(), j + 1);
      add_scaled(row_of(sum_, j), weight_ * frame.shift[j] - sums_[j], frame.shift.data(), j + 1);
    }
    return std::move(sum_);
  }

  void add(const Batch<S>& batch) override {
    if (batch.cols() <= kNarrow && !by_pairs) {
      narrow_.in_double = in_double;
      narrow_.add(batch);
      return;
    }
    if (sum_.size() == 0) {
      sum_ = zeros<double>(batch.cols(), batch.cols());
      sums_.setZero(batch.cols());
    }
    if (by_pairs) {
      batch.for_long_blocks(
          [&](const Block<S>& x, Index) { add_sparse_gram(x, sum_, sums_.data()); });
      for (Index i = 0; i < batch.rows(); ++i) weight_ += batch.weight(i);
    } else if (in_double) {
      add_dense<double>(batch);
    } else {
      add_dense<S>(batch);
    }
  }

  void merge(Pass<S>& later) override {
    auto& other = static_cast<Gram&>(later);
    narrow_.merge(other.narrow_);
    add_into(sum_, other.sum_);
    add_into(sums_, other.sums_);
    weight_ += other.weight_;
  }

  std::string_view name() const override { return "gram"; }
  void request(Archive& archive) override { archive(in_double, by_pairs); }
  void result(Archive& archive) override {
    narrow_.in_double = in_double;
    narrow_.result(archive);
    archive(sum_, sums_, weight_);
  }

 private:
  // Up to this width there are too few tiles to share out, and each thread keeps a sum of its own.
  static constexpr Index kNarrow = 256;

  template <class T>
  void add_dense(const Batch<S>& batch) {
    constexpr Index kRows = GramPanels<T>::kRows, kPiece = 16;
    GramPanels<T> panels(batch.cols());
    std::vector<BlockReader<S>> readers(thread_count());
    for (Index first = 0; first < batch.rows(); first += kRows) {
      const Index rows = std::min(kRows, batch.rows() - first);
      parallel_for(ceil_div(rows, kPiece), [&](Index piece, int slot) {
        const Index at = piece * kPiece;
        panels.store(batch.read(first + at, std::min(kPiece, rows - at), readers[slot]), at);
      });
      panels.add_to(sum_, rows);
    }
  }

  Covariance<S> narrow_;
  Small sum_;
  Vector<double> sums_;  // of the columns, and
  double weight_ = 0;    // of the weights, for a sparse matrix's shift
};

}  // namespace rowspan::detail
