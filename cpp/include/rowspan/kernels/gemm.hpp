// The dense matrix product that every pass uses. One operand is always thin here, so the large one
// is read in place. A general GEMM, Eigen's included, spends much of its time packing it.
#pragma once

#include <algorithm>

#include "rowspan/core/memory.hpp"
#include "rowspan/kernels/simd.hpp"

namespace rowspan::detail {

enum class Into : std::uint8_t { kOverwrite, kAdd, kSubtract };

// The register tile: kTileRows x kTilePacks vectors of c are accumulated in registers.
inline constexpr int kTilePacks = kVectorRegisters / 8;
template <int Packs>
inline constexpr int kTileRows = Packs == kTilePacks ? 6 : 8;

// A right operand with a larger row stride causes cache conflict misses, so it is packed.
template <class S>
inline constexpr Index kMaxUnpackedStride = 256 / sizeof(S);

// A tall operand with rows this short, as in a Lanczos basis, is fetched this many rows ahead.
inline constexpr Index kShortRow = 32, kShortRowsAhead = 64;

// The arguments of the micro-kernel: c = a b, where a has `depth` columns.
template <class S>
struct Tile {
  const S* a;
  Index a_row, a_col, prefetch_offset;  // a's strides, and the offset of the next tile's data
  const S* b;
  Index b_row, depth;
  S* c;
  Index c_row;
  Into into;
};

// The micro-kernel.
template <class S, int Rows, int Packs>
void multiply_tile(const Tile<S>& t) {
  Pack<S> sums[Rows][Packs] = {};
  const S* a = t.a;
  const S* b = t.b;
  for (Index p = 0; p < t.depth; ++p, a += t.a_col, b += t.b_row) {
    __builtin_prefetch(a + t.prefetch_offset);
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
  const bool accumulate = t.into != Into::kOverwrite;
  const S sign = t.into == Into::kSubtract ? -1 : 1;
  S* c = t.c;
  const Index c_row = t.c_row;
#pragma GCC unroll 8
  for (int i = 0; i < Rows; ++i, c += c_row) {
#pragma GCC unroll 4
    for (int j = 0; j < Packs; ++j) {
      S* target = c + j * kLanes<S>;
      store(target, accumulate ? load(target) + sign * sums[i][j] : sums[i][j]);
    }
  }
}

// One column panel of the product. A partial panel is computed in a padded buffer.
template <class S, int Packs>
void multiply_panel(Tile<S> tile, Index rows, Index cols) {
  constexpr Index kWidth = Packs * kLanes<S>, kRows = kTileRows<Packs>;
  for (Index done = 0; done < rows;) {
    const Index remaining = rows - done;
    const Index height = remaining >= kRows ? kRows : remaining >= 4 ? 4 : remaining >= 2 ? 2 : 1;
    const auto kernel = height == kRows ? multiply_tile<S, kRows, Packs>
                        : height == 4   ? multiply_tile<S, 4, Packs>
                        : height == 2   ? multiply_tile<S, 2, Packs>
                                        : multiply_tile<S, 1, Packs>;
    // The micro-kernel fetches ahead only along one row, which is no use where rows are short.
    for (Index e = 0; tile.a_col == 1 && tile.a_row <= kShortRow && e < height * tile.a_row;
         e += 64 / sizeof(S))
      __builtin_prefetch(tile.a + kShortRowsAhead * tile.a_row + e);
    if (cols == kWidth) {
      kernel(tile);
    } else {
      alignas(kVectorBytes) S padded[kRows * kWidth];
      kernel({tile.a, tile.a_row, tile.a_col, tile.prefetch_offset, tile.b, tile.b_row, tile.depth,
              padded, kWidth, Into::kOverwrite});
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
  if (source.col_stride == 1 && source.cols == kPanel) {  // a fixed-size copy is inlined
    for (Index i = 0; i < source.rows; ++i)
      std::memcpy(target + i * stride, source.data + i * source.row_stride, kPanel * sizeof(S));
    return;
  }
  if (source.col_stride == 1) {
    with_width(source.cols, [&](auto cols) {
      for (Index i = 0; cols > 0 && i < source.rows; ++i)
        std::memcpy(target + i * stride, source.data + i * source.row_stride, cols * sizeof(S));
    });
    return;
  }
  // Column-major input is transposed in 4 x 4 blocks; other strides are copied entry by entry.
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
        const Quad low01 = ROWSPAN_SHUFFLE(in[0], in[1], 0, 4, 1, 5);
        const Quad low23 = ROWSPAN_SHUFFLE(in[2], in[3], 0, 4, 1, 5);
        const Quad high01 = ROWSPAN_SHUFFLE(in[0], in[1], 2, 6, 3, 7);
        const Quad high23 = ROWSPAN_SHUFFLE(in[2], in[3], 2, 6, 3, 7);
        const Quad out[4] = {ROWSPAN_SHUFFLE(low01, low23, 0, 1, 4, 5),
                             ROWSPAN_SHUFFLE(low01, low23, 2, 3, 6, 7),
                             ROWSPAN_SHUFFLE(high01, high23, 0, 1, 4, 5),
                             ROWSPAN_SHUFFLE(high01, high23, 2, 3, 6, 7)};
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

// Copies b into panels of a tile's width, one after another, padded with zeros to whole vectors.
template <class S>
void pack_panels(Strided<S> b, S* panels) {
  constexpr Index kWidth = kTilePacks * kLanes<S>;
  const Index full_cols = b.col_stride == 1 ? b.cols / kWidth * kWidth : 0;
  for (Index i = 0; full_cols > 0 && i < b.rows; ++i) {
    for (Index j = 0; j < full_cols; j += kWidth)
      std::memcpy(panels + j * b.rows + i * kWidth, b.data + i * b.row_stride + j,
                  kWidth * sizeof(S));
  }
  for (Index j = full_cols; j < b.cols; j += kWidth) {
    const Index count = std::min(kWidth, b.cols - j);
    if (count % kLanes<S> != 0) std::fill_n(panels + j * b.rows, b.rows * kWidth, S(0));
    copy_rows(b.col_range(j, count), panels + j * b.rows, kWidth);
  }
}

// The same as gemm(), for a b that fits in a core's cache.
template <class S>
void multiply_slab(Strided<S> a, Strided<S> b, S* c, Index c_stride, Into into) {
  constexpr Index kWidth = kTilePacks * kLanes<S>;
  // These rows of a and c stay in the cache while every panel passes over them.
  const Index chunk = a.col_stride == 1 ? 96 : 24;
  const bool needs_packing = b.col_stride != 1 || b.cols % kLanes<S> != 0 ||
                             (b.row_stride > kMaxUnpackedStride<S> && a.rows > 24);
  thread_local PerThread<Scratch<S>> scratch;
  S* packed = needs_packing ? scratch->get(b.rows * round_up(b.cols, kWidth)) : nullptr;
  if (needs_packing) pack_panels(b, packed);
  const Index prefetch_offset = a.col_stride == 1           ? 6 * a.row_stride
                                : a.col_stride <= kShortRow ? a.cols * a.col_stride
                                                            : 128 / Index{sizeof(S)};
  for (Index i = 0; i < a.rows; i += chunk) {
    for (Index j = 0; j < b.cols; j += kWidth) {
      const Index cols = std::min(kWidth, b.cols - j);
      const Tile<S> tile{a.data + i * a.row_stride,
                         a.row_stride,
                         a.col_stride,
                         prefetch_offset,
                         needs_packing ? packed + j * b.rows : b.data + j,
                         needs_packing ? kWidth : b.row_stride,
                         b.rows,
                         c + i * c_stride + j,
                         c_stride,
                         into};
      with_constant<kTilePacks>(ceil_div(cols, kLanes<S>), [&](auto count) {
        multiply_panel<S, count()>(tile, std::min(chunk, a.rows - i), cols);
      });
    }
  }
}

// c = a b, or that added to or subtracted from c, on one thread.
template <class S>
void gemm(Strided<S> a, Strided<S> b, S* c, Index c_stride, Into into = Into::kOverwrite) {
  constexpr Index kSlab = 1024 / sizeof(S);
  if (a.cols == 0 && into == Into::kOverwrite) {
    for (Index i = 0; i < a.rows; ++i) std::fill_n(c + i * c_stride, b.cols, S(0));
  }
  // Split the inner dimension. Long pieces suit the prefetcher when a is row-major; otherwise they
  // must be short enough for a's cache lines to stay in the cache.
  const Index pieces = ceil_div(a.cols, a.col_stride != 1      ? 128
                                        : b.cols <= 4 * kPanel ? 1024
                                                               : 256);
  for (Index piece = 0; piece < pieces; ++piece) {
    const Index first = a.cols * piece / pieces, depth = a.cols * (piece + 1) / pieces - first;
    for (Index j = 0; j < b.cols; j += kSlab) {
      multiply_slab(a.col_range(first, depth),
                    b.row_range(first, depth).col_range(j, std::min(kSlab, b.cols - j)), c + j,
                    c_stride, piece > 0 && into == Into::kOverwrite ? Into::kAdd : into);
    }
  }
}

// c += aᵀ b for a product that is known to be symmetric, skipping most of the upper triangle (as
// BLAS's syrk). It runs on one thread; GramPanels and cross() divide larger products among threads
// and call this.
template <class S>
void add_lower_product(Strided<S> a, Strided<S> b, S* c, Index c_stride) {
  constexpr Index kWidth = kTilePacks * kLanes<S>;
  // Each strip of columns starts with a staircase of steps one vector wide.
  for (Index i = 0; i < a.cols; i += kLanes<S>) {
    const Index j = i / kWidth * kWidth, end = std::min(i + kLanes<S>, b.cols);
    const Index rows = end - j == kWidth ? a.cols - i : std::min(kLanes<S>, a.cols - i);
    gemm(a.col_range(i, rows).t(), b.col_range(j, end - j), c + i * c_stride + j, c_stride,
         Into::kAdd);
  }
}

// Copies the lower triangle to the upper one.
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
