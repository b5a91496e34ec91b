// The dense product under every pass. One operand is always thin here, so the long one is read
// where it lies: a general product, Eigen's included, spends much of its time packing it.
#pragma once

#include <algorithm>

#include "rowspan/core/memory.hpp"
#include "rowspan/kernels/simd.hpp"

namespace rowspan::detail {

enum class Into : std::uint8_t { kOverwrite, kAdd, kSubtract };

inline constexpr int kTilePacks = kVectorRegisters / 8;
template <int Packs>
inline constexpr int kTileRows = Packs == kTilePacks ? 6 : 8;

// Rows of the right operand that lie further apart crowd each other out of the cache.
template <class S>
inline constexpr Index kFarStride = 1024 / sizeof(S);

template <class S>
struct Tile {
  const S* a;
  Index a_row, a_col, ahead;  // strides, and where the next tile's data lies
  const S* b;
  Index b_row, depth;
  S* c;
  Index c_row;
  Into into;
};

template <class S, int Rows, int Packs>
void multiply_tile(const Tile<S>& t) {
  Pack<S> sums[Rows][Packs] = {};
  const S* a = t.a;
  const S* b = t.b;
  for (Index p = 0; p < t.depth; ++p, a += t.a_col, b += t.b_row) {
    __builtin_prefetch(a + t.ahead);
    Pack<S> right[Packs];
#pragma GCC unroll 4
    for (int j = 0; j < Packs; ++j) right[j] = load(b + j * kLanes<S>);
#pragma GCC unroll 8
    for (int i = 0; i < Rows; ++i) {
      const S left = a[i * t.a_row];
#pragma GCC unroll 4
      for (int j = 0; j < Packs; ++j) sums[i][j] += left * right[j];
    }
  }
  const bool keep = t.into != Into::kOverwrite;
  const S sign = t.into == Into::kSubtract ? -1 : 1;
  S* c = t.c;
  const Index c_row = t.c_row;
#pragma GCC unroll 8
  for (int i = 0; i < Rows; ++i, c += c_row) {
#pragma GCC unroll 4
    for (int j = 0; j < Packs; ++j) {
      S* target = c + j * kLanes<S>;
      store(target, keep ? load(target) + sign * sums[i][j] : sums[i][j]);
    }
  }
}

// One column panel of the product. A ragged right edge goes through a padded tile.
template <class S, int Packs>
void multiply_panel(Tile<S> tile, Index rows, Index cols) {
  constexpr Index kWidth = Packs * kLanes<S>, kRows = kTileRows<Packs>;
  for (Index done = 0; done < rows;) {
    const Index left = rows - done, height = left >= kRows ? kRows
                                             : left >= 4   ? 4
                                             : left >= 2   ? 2
                                                           : 1;
    const auto kernel = height == kRows ? multiply_tile<S, kRows, Packs>
                        : height == 4   ? multiply_tile<S, 4, Packs>
                        : height == 2   ? multiply_tile<S, 2, Packs>
                                        : multiply_tile<S, 1, Packs>;
    if (cols == kWidth) {
      kernel(tile);
    } else {
      alignas(kVectorBytes) S padded[kRows * kWidth];
      kernel({tile.a, tile.a_row, tile.a_col, tile.ahead, tile.b, tile.b_row, tile.depth, padded,
              kWidth, Into::kOverwrite});
      for (Index i = 0; i < height; ++i) {
        S* target = tile.c + i * tile.c_row;
        if (tile.into == Into::kOverwrite) {
          std::copy_n(padded + i * kWidth, cols, target);
        } else {
          add_scaled(target, tile.into == Into::kAdd ? 1 : -1, padded + i * kWidth, cols);
        }
      }
    }
    tile.a += height * tile.a_row;
    tile.c += height * tile.c_row;
    done += height;
  }
}

// Copies a matrix of any strides into rows `stride` apart, by tiles that fit the cache.
template <class S>
void copy_rows(Strided<S> source, S* target, Index stride) {
  if (source.col_stride == 1) {
    for (Index i = 0; i < source.rows; ++i) {
      std::copy_n(source.data + i * source.row_stride, source.cols, target + i * stride);
    }
    return;
  }
  using Quad = typename PackOf<S, 4 * sizeof(S)>::type;
  constexpr Index kStrip = 16;
  const Index quad_rows = source.row_stride == 1 ? source.rows / 4 * 4 : 0;
  for (Index first = 0; first < source.cols; first += kStrip) {
    const Index count = std::min(kStrip, source.cols - first), step = source.col_stride;
    const S* strip = source.data + first * step;
    Index i = 0;
    for (; count == kStrip && i < quad_rows; i += 4) {
      for (Index j = 0; j < kStrip; j += 4) {
        Quad in[4];
#pragma GCC unroll 4
        for (int c = 0; c < 4; ++c) std::memcpy(&in[c], strip + (j + c) * step + i, sizeof(Quad));
        __builtin_prefetch(strip + (j + i / 4 % 4 + kStrip) * step + i);
        const Quad low01 = __builtin_shufflevector(in[0], in[1], 0, 4, 1, 5);
        const Quad low23 = __builtin_shufflevector(in[2], in[3], 0, 4, 1, 5);
        const Quad high01 = __builtin_shufflevector(in[0], in[1], 2, 6, 3, 7);
        const Quad high23 = __builtin_shufflevector(in[2], in[3], 2, 6, 3, 7);
        const Quad out[4] = {__builtin_shufflevector(low01, low23, 0, 1, 4, 5),
                             __builtin_shufflevector(low01, low23, 2, 3, 6, 7),
                             __builtin_shufflevector(high01, high23, 0, 1, 4, 5),
                             __builtin_shufflevector(high01, high23, 2, 3, 6, 7)};
#pragma GCC unroll 4
        for (int r = 0; r < 4; ++r) {
          std::memcpy(target + (i + r) * stride + first + j, &out[r], sizeof(Quad));
        }
      }
    }
    for (; i < source.rows; ++i) {
      for (Index j = 0; j < count; ++j) {
        target[i * stride + first + j] = strip[i * source.row_stride + j * step];
      }
    }
  }
}

// c = a b, or that added to or subtracted from c, on one thread.
template <class S>
void gemm(Strided<S> a, Strided<S> b, S* c, Index c_stride, Into into = Into::kOverwrite) {
  constexpr Index kWidth = kTilePacks * kLanes<S>;
  if (a.cols == 0 && into == Into::kOverwrite) {
    for (Index i = 0; i < a.rows; ++i) std::fill_n(c + i * c_stride, b.cols, S(0));
  }
  // Along a's rows long runs suit the prefetcher; across them, a's lines must stay in the cache.
  const bool along = a.col_stride == 1;
  const Index pieces = ceil_div(a.cols, along ? 1024 : 128);
  thread_local Scratch<S> packed;
  for (Index piece = 0; piece < pieces; ++piece) {
    const Index first = a.cols * piece / pieces, depth = a.cols * (piece + 1) / pieces - first;
    for (Index j = 0; j < b.cols; j += kWidth) {
      Strided<S> panel = b.row_range(first, depth).col_range(j, std::min(kWidth, b.cols - j));
      const Index width = round_up(panel.cols, kLanes<S>);
      if (b.col_stride != 1 || width != panel.cols ||
          (b.row_stride > kFarStride<S> && a.rows > 24)) {
        S* copy = packed.get(depth * width);
        if (width != panel.cols) std::fill_n(copy, depth * width, S(0));
        copy_rows(panel, copy, width);
        panel = {copy, depth, panel.cols, width, 1};
      }
      const Into mode = piece > 0 && into == Into::kOverwrite ? Into::kAdd : into;
      const Index ahead = along ? 6 * a.row_stride : 128 / Index{sizeof(S)};
      const Tile<S> tile{a.data + first * a.col_stride,
                         a.row_stride,
                         a.col_stride,
                         ahead,
                         panel.data,
                         panel.row_stride,
                         depth,
                         c + j,
                         c_stride,
                         mode};
      with_constant<kTilePacks>(width / kLanes<S>, [&](auto packs) {
        multiply_panel<S, packs()>(tile, a.rows, panel.cols);
      });
    }
  }
}

// Adds aᵀ b to c where the product is known to be symmetric, skipping most of its upper triangle.
template <class S>
void add_lower_product(Strided<S> a, Strided<S> b, S* c, Index c_stride) {
  constexpr Index kWidth = kTilePacks * kLanes<S>;
  for (Index j = 0; j < b.cols; j += kWidth) {
    gemm(a.col_range(j, a.cols - j).t(), b.col_range(j, std::min(kWidth, b.cols - j)),
         c + j * c_stride + j, c_stride, Into::kAdd);
  }
}

template <class S>
void mirror_lower(Dense<S>& matrix) {
  constexpr Index kTile = 32;
  const Index size = matrix.rows();
  parallel_ranges(size, round_up(kTaskValues / (size + 1) + 1, kTile), [&](Index begin, Index end) {
    for (Index first = begin; first < size; first += kTile) {
      for (Index i = begin; i < end; ++i) {
        for (Index j = std::max(first, i + 1); j < std::min(first + kTile, size); ++j)
          matrix(i, j) = matrix(j, i);
      }
    }
  });
}

}  // namespace rowspan::detail
