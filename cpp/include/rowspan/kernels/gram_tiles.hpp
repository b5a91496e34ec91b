// The lower triangle of XᵀX, added to one matrix that all threads share. Each entry has one owner,
// so memory does not grow with the threads and they leave no trace in the result.
#pragma once

#include "rowspan/kernels/block_products.hpp"

namespace rowspan::detail {

// A run of dense rows, kept as panels of a few columns each. T is the type of the products.
template <class T>
class GramPanels {
 public:
  static constexpr Index kWidth = 256 / sizeof(T);
  // Two panels of this many rows fit in a core's own cache, and their sums stay accurate in float.
  static constexpr Index kRows = 768;

  explicit GramPanels(Index cols) : cols_(cols), panels_(zeros<T>(ceil_div(cols, kWidth), kSize)) {}

  // Stores the block from row `at` on, each row times the root of its weight. On any thread.
  template <class S>
  void store(const Block<S>& x, Index at) {
    thread_local Scratch<S> scratch;
    for (Index i = 0; i < x.rows; ++i) {
      const S* row = x.row(i);
      if (x.sparse() || x.weight(i) == 0) {
        S* whole = scratch.get(cols_);
        x.copy_row(i, whole);
        if (x.weight(i) == 0) std::fill_n(whole, cols_, S(0));
        row = whole;
      }
      const T factor = x.weights ? T(std::sqrt(x.weights[i])) : 1;
      T* target = panels_.data() + (at + i) * kWidth;
      Index j = 0;
      for (; j + kWidth <= cols_; j += kWidth, target += kSize)
        copy_scaled(target, factor, row + j, kWidth);
      if (j < cols_) copy_scaled(target, factor, row + j, cols_ - j);
    }
  }

  void add_to(Small& gram, Index rows) const {
    const Index count = panels_.rows();
    parallel_for(count * (count + 1) / 2, [&](Index task, int) {
      const auto down = Index((std::sqrt(8 * double(task) + 1) - 1) / 2);
      add_tile(gram, down, task - down * (down + 1) / 2, rows);
    });
  }

 private:
  static constexpr Index kSize = (kRows + 1) * kWidth;  // the spare row staggers the cache sets

  void add_tile(Small& gram, Index down, Index across, Index rows) const {
    const Index height = std::min(kWidth, cols_ - down * kWidth);
    const Strided<T> left{row_of(panels_, down), height, rows, 1, kWidth};
    const Strided<T> right{row_of(panels_, across), rows, kWidth, kWidth, 1};
    alignas(64) T tile[kWidth * kWidth];
    // On the diagonal, the upper half of the rows needs only the left half of the columns.
    const Index upper = down == across ? std::min(height, kWidth / 2) : 0;
    if (upper > 0) gemm(left.row_range(0, upper), right.col_range(0, kWidth / 2), tile, kWidth);
    if (upper < height)
      gemm(left.row_range(upper, height - upper), right, tile + upper * kWidth, kWidth);
    for (Index i = 0; i < height; ++i) {
      add_scaled(row_of(gram, down * kWidth + i) + across * kWidth, 1, tile + i * kWidth,
                 down == across ? i + 1 : kWidth);
    }
  }

  Index cols_;
  Dense<T> panels_;
};

// The same from the stored entries of a sparse block, pair by pair in double. `sums` gets each
// column's weighted sum.
template <class S>
void add_sparse_gram(const Block<S>& x, Small& gram, double* sums) {
  // A band of the result's rows stays in the cache while the block passes over it.
  constexpr Index kBandBytes = 1 << 19, kEntriesInABand = 4;
  const Index per_row = (x.offsets[x.rows] - x.offsets[0]) / std::max<Index>(x.rows, 1);
  const Index bands =
      std::clamp<Index>(gram.size() * 4 / kBandBytes, 1,
                        std::max<Index>(per_row / kEntriesInABand, 4 * Index{thread_count()}));
  parallel_for(bands, [&](Index task, int) {
    const Index band = bands - 1 - task;
    const ColumnRange range{Column(x.cols * band / bands), Column(x.cols * (band + 1) / bands)};
    for (Index i = 0; i < x.rows; ++i) {
      if (x.weight(i) == 0) continue;
      const Column* columns = x.columns_of(i);
      const S* values = x.row(i);
      Index e = std::lower_bound(columns, columns + x.length(i), range.begin) - columns;
      for (; e < x.length(i) && columns[e] < range.end; ++e) {
        const double factor = x.weight(i) * values[e];
        double* target = row_of(gram, columns[e]);
        sums[columns[e]] += factor;
        for (Index f = 0; f <= e; ++f) target[columns[f]] += factor * values[f];
      }
    }
  });
}

}  // namespace rowspan::detail
