// M A and Mᵀ B, for a sparse block M whose entries are all 1. They are sums of whole rows of A or
// B.
//
// When M uses each row of A several times, a tile of A or B is copied into the first-level cache,
// and all the sums that need it are updated. That is twice as fast as a general sparse product.
#pragma once

#include "rowspan/kernels/block_products.hpp"

namespace rowspan::detail {

class MarkedSums {
 public:
  // y = M a.
  void multiply(const Block<double>& marks, Strided<double> a, double* y, Index y_stride) {
    if (!reuses_rows(marks)) return multiply_stored(marks, a, y, y_stride);
    std::fill_n(y, marks.rows * y_stride, 0);
    add_product(marks, a, y, y_stride);
  }

  // z += Mᵀ b, where z has the stride of b.
  void add_transposed_product(const Block<double>& marks, const Dense<double>& b, double* z) {
    if (!reuses_rows(marks)) return add_transposed(marks, b.data(), b.cols(), z);
    offsets_.assign(marks.cols + 2, 0);
    const Index count = marks.offsets[marks.rows];
    for (Index e = 0; e < count; ++e) ++offsets_[marks.columns[e] + 2];
    std::partial_sum(offsets_.begin(), offsets_.end(), offsets_.begin());
    Column* rows = rows_.get(count);
    for (Index i = 0; i < marks.rows; ++i)
      marks.for_entries(i, [&](Index j, double) { rows[offsets_[j + 1]++] = Column(i); });
    add_product({marks.cols, marks.rows, nullptr, 0, offsets_.data(), rows}, view(b), z, b.cols());
  }

 private:
  static constexpr Index kTileRows = 96, kTileWidth = kSparsePacks * kLanes<double>;

  static bool reuses_rows(const Block<double>& marks) {
    constexpr Index kMinUses = 6;  // of each row, to pay for its copy
    return marks.offsets[marks.rows] >= kMinUses * marks.cols * ceil_div(marks.rows, kTileRows);
  }

  void add_product(const Block<double>& marks, Strided<double> a, double* y, Index y_stride) {
    double* tile = tile_.get(kTileRows * kTileWidth);
    ends_.assign(marks.offsets, marks.offsets + marks.rows);
    for (Index top = 0; top < a.rows; top += kTileRows) {
      const Index height = std::min(kTileRows, a.rows - top);
      begins_ = ends_;
      for (Index i = 0; i < marks.rows; ++i) {
        ends_[i] = std::lower_bound(marks.columns + begins_[i],
                                    marks.columns + marks.offsets[i + 1], top + height) -
                   marks.columns;
      }
      for (Index left = 0; left < a.cols; left += kTileWidth) {
        const Index width = std::min(kTileWidth, a.cols - left);
        if (width % kLanes<double> != 0) std::fill_n(tile, height * kTileWidth, 0);
        copy_rows(a.row_range(top, height).col_range(left, width), tile, kTileWidth);
        with_constant<kSparsePacks>(ceil_div(width, kLanes<double>), [&](auto packs) {
          add_tile<packs()>(marks, tile, top, width, y + left, y_stride);
        });
      }
    }
  }

  template <int Packs>
  void add_tile(const Block<double>& marks, const double* tile, Index top, Index width, double* y,
                Index y_stride) const {
    constexpr Index kLast = (Packs - 1) * kLanes<double>;
    for (Index i = 0; i < marks.rows; ++i, y += y_stride) {
      if (begins_[i] == ends_[i]) continue;
      Pack<double> sums[Packs] = {};
      for (Index e = begins_[i], end = ends_[i]; e < end; ++e) {
        const double* row = tile + (marks.columns[e] - top) * kTileWidth;
#pragma GCC unroll 8
        for (int p = 0; p < Packs; ++p) sums[p] += load(row + p * kLanes<double>);
      }
      const bool whole = width == Packs * kLanes<double>;
#pragma GCC unroll 8
      for (int p = 0; p < Packs; ++p) {
        double* target = y + p * kLanes<double>;
        if (whole || p + 1 < Packs) store(target, load(target) + sums[p]);
      }
      const Pack<double> last = sums[Packs - 1];
      for (Index j = kLast; !whole && j < width; ++j) y[j] += last[j - kLast];
    }
  }

  Scratch<double> tile_;
  Scratch<Column> rows_;
  Indices offsets_, begins_, ends_;  // the last two: each row's marks within the tile
};

}  // namespace rowspan::detail
