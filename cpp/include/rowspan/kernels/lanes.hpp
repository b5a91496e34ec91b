// Fast random projections of dense rows. kLanes rows at a time are transposed so that each row
// occupies one SIMD lane. Adding an input column to any output is then one vector instruction.
#pragma once

#include "rowspan/kernels/block.hpp"
#include "rowspan/kernels/gemm.hpp"
#include "rowspan/kernels/projection.hpp"

namespace rowspan::detail {

// Transposes a kLanes x kLanes matrix held in vectors, in log2(kLanes) rounds of interleaving.
template <class S, std::size_t... Lane>
[[gnu::always_inline]] inline void transpose_square(Pack<S>* square, std::index_sequence<Lane...>) {
  constexpr int kCount = kLanes<S>, kHalf = kCount / 2, kRun = 16 / sizeof(S);
  // Shuffle within runs of kRun lanes (16 bytes) first, where it is cheapest; then move whole runs.
#pragma GCC unroll 4
  for (int step = 1; step < kCount; step *= 2) {
    Pack<S> mixed[kCount];
    const int group = step < kRun ? kRun : kCount, distance = step < kRun ? kRun / 2 : kHalf;
#pragma GCC unroll 8
    for (int pair = 0; pair < kHalf; ++pair) {
      const int base = pair / distance * group, at = pair % distance;
      const Pack<S> a = square[base + at], b = square[base + at + distance];
      if (step < kRun) {
        mixed[base + 2 * at] =
            ROWSPAN_SHUFFLE(a, b, (Lane / kRun * kRun + Lane % kRun / 2 + Lane % 2 * kCount)...);
        mixed[base + 2 * at + 1] = ROWSPAN_SHUFFLE(
            a, b, (Lane / kRun * kRun + Lane % kRun / 2 + kRun / 2 + Lane % 2 * kCount)...);
      } else {
        const int to = at / kRun * 2 * kRun + at % kRun;
        mixed[to] = ROWSPAN_SHUFFLE(
            a, b, (Lane / kRun / 2 * kRun + Lane % kRun + Lane / kRun % 2 * kCount)...);
        mixed[(to + kRun) % kCount] = ROWSPAN_SHUFFLE(
            a, b, (Lane / kRun / 2 * kRun + Lane % kRun + kHalf + Lane / kRun % 2 * kCount)...);
      }
    }
#pragma GCC unroll 16
    for (int i = 0; i < kCount; ++i) square[i] = mixed[i];
  }
}

// Calls visit(j, column j) for columns [begin, end) of a dense block of at most kLanes rows.
template <class S, class Visit>
[[gnu::always_inline]] inline void for_columns(const Block<S>& x, Index begin, Index end,
                                               Visit visit) {
  constexpr Index kCount = kLanes<S>;
  const S* values = x.values;
  const Index stride = x.stride;
  Index j = begin;
  for (; x.rows == kCount && j + kCount <= end; j += kCount) {
    Pack<S> square[kCount];
#pragma GCC unroll 16
    for (int i = 0; i < kCount; ++i) square[i] = load(values + i * stride + j);
    transpose_square<S>(square, std::make_index_sequence<kCount>());
#pragma GCC unroll 16
    for (int i = 0; i < kCount; ++i) visit(j + i, square[i]);
  }
  for (; j < end; ++j) {
    Pack<S> column{};
    for (Index i = 0; i < x.rows; ++i) column[i] = values[i * stride + j];
    visit(j, column);
  }
}

// Calls fill(rows, sums) on each group of kLanes rows. `sums` starts as `workspace` zero vectors,
// and `fill` leaves the outputs in the first `size` of them. These are scaled and written to y.
template <class S, class Fill>
void map_in_lanes(const Block<S>& x, Index size, Index workspace, S scale, S* y, Fill fill) {
  thread_local PerThread<Scratch<S>> scratch;
  S* raw = scratch->get((workspace + 1) * kLanes<S>);
  const auto skip = -reinterpret_cast<std::uintptr_t>(raw) % kVectorBytes / sizeof(S);
  auto* sums = reinterpret_cast<Pack<S>*>(raw + skip);
  for (Index first = 0; first < x.rows; first += kLanes<S>) {
    const Block<S> rows = x.slice(first, std::min(kLanes<S>, x.rows - first));
    std::fill_n(sums, workspace, Pack<S>{});
    fill(rows, sums);
    for (Index t = 0; t < size; ++t) sums[t] *= scale;
    copy_rows(Strided<S>{reinterpret_cast<S*>(sums), rows.rows, size, 1, kLanes<S>},
              y + first * size, size);
  }
}

// CountSketch or OSNAP. Positive and negative terms are summed separately, so an input column costs
// one addition for each of its `Count` targets.
template <class S, int Count>
void hash_dense(const Block<S>& x, const Target* targets, Index size, S scale, S* y) {
  map_in_lanes(x, size, 2 * size, scale, y, [&](const Block<S>& rows, Pack<S>* sums) {
    for_columns(rows, 0, rows.cols, [=](Index j, Pack<S> column) {
#pragma GCC unroll 4
      for (int t = 0; t < Count; ++t) sums[targets[j * Count + t].bits] += column;
    });
    for (Index t = 0; t < size; ++t) sums[t] = sums[2 * t] - sums[2 * t + 1];
  });
}

// Liberty and Zucker's mailman algorithm. Eight outputs at a time, columns are added to one of
// 256 buckets by their pattern of signs; halving the buckets then gives one output each time.
template <class S>
void mailman_dense(const Block<S>& x, const std::uint8_t* patterns, Index size, S scale, S* y) {
  const Index groups = ceil_div(size, 8);
  map_in_lanes(
      x, size, 8 * groups + 256 + x.cols, scale, y, [&](const Block<S>& rows, Pack<S>* sums) {
        Pack<S>* buckets = sums + 8 * groups;
        Pack<S>* columns = buckets + 256;
        for_columns(rows, 0, rows.cols, [=](Index j, Pack<S> column) { columns[j] = column; });
        for (Index group = 0; group < groups; ++group) {
          std::fill_n(buckets, 256, Pack<S>{});
          const std::uint8_t* pattern = patterns + group * rows.cols;
          for (Index j = 0; j < rows.cols; ++j) buckets[pattern[j]] += columns[j];
          for (Index bit = 7, half = 128; bit >= 0; --bit, half /= 2) {
            Pack<S> sum{};
            for (Index b = 0; b < half; ++b) {
              sum += buckets[b] - buckets[b + half];
              buckets[b] += buckets[b + half];
            }
            sums[8 * group + bit] = sum;
          }
        }
      });
}

// The radix-4 Walsh-Hadamard transform of `count` vectors. `count` is a power of four.
template <class S>
void hadamard_in_place(Pack<S>* values, Index count) {
  for (Index step = 1; step < count; step *= 4) {
    for (Index base = 0; base < count; base += 4 * step) {
      for (Pack<S>* v = values + base; v < values + base + step; ++v) {
        const Pack<S> a = v[0] + v[step], b = v[0] - v[step];
        const Pack<S> c = v[2 * step] + v[3 * step], d = v[2 * step] - v[3 * step];
        v[0] = a + c;
        v[step] = b + d;
        v[2 * step] = a - c;
        v[3 * step] = b - d;
      }
    }
  }
}

// The subsampled randomised Hadamard transform (SRHT). The full transform is computed only within
// chunks that fit in the cache. Across chunks, only the outputs in `sampled_rows` are accumulated.
template <class S>
void hadamard_dense(const Block<S>& x, const S* signs, const Indices& sampled_rows, S scale, S* y) {
  const Index size = std::ssize(sampled_rows);
  Index chunk = 16;
  while (2 * chunk <= size && chunk < x.cols) chunk *= 4;
  map_in_lanes(x, size, size + chunk, scale, y, [&](const Block<S>& rows, Pack<S>* sums) {
    Pack<S>* work = sums + size;
    for (Index begin = 0; begin < rows.cols; begin += chunk) {
      const Index end = std::min(rows.cols, begin + chunk);
      for_columns(rows, begin, end,
                  [=](Index j, Pack<S> column) { work[j - begin] = signs[j] * column; });
      std::fill(work + (end - begin), work + chunk, Pack<S>{});
      hadamard_in_place<S>(work, chunk);
      for (Index t = 0; t < size; ++t) {
        sums[t] += S(parity_sign(sampled_rows[t] & begin)) * work[sampled_rows[t] & (chunk - 1)];
      }
    }
  });
}

}  // namespace rowspan::detail
