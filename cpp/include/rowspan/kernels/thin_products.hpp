// Products of tall matrices with 1, 2, 4 or 8 columns, whose rows are too short to fill a vector.
//
// Such a matrix is read as one flat array, several rows to a vector. Exchanging lane l with lane
// l ^ r, for each r below the width, brings every column of a row opposite every other. So all
// lanes do useful work.
#pragma once

#include <bit>

#include "rowspan/kernels/gemm.hpp"

namespace rowspan::detail {

template <class S>
constexpr bool is_thin(Index width) {
  return std::has_single_bit(std::size_t(width)) && width <= std::min(kMaxThinWidth, kLanes<S>);
}

template <int R, class S, std::size_t... Lane>
[[gnu::always_inline]] inline Pack<S> exchanged(Pack<S> pack, std::index_sequence<Lane...>) {
  return ROWSPAN_SHUFFLE(pack, pack, (Lane ^ R)...);
}

// Calls visit(r, the pack with its lanes exchanged by r) for each r below Width.
template <class S, int Width, class Visit>
[[gnu::always_inline]] inline void for_exchanges(Pack<S> pack, Visit visit) {
  [&]<int... R>(std::integer_sequence<int, R...>) __attribute__((always_inline)) {
    (visit(R, exchanged<R, S>(pack, std::make_index_sequence<kLanes<S>>())), ...);
  }(std::make_integer_sequence<int, Width>());
}

// c += aᵀ b, where c is Width x Width.
template <class S, int Width>
void add_thin_cross(const S* a, const S* b, Index rows, double* c) {
  constexpr int kSets = 8 / Width;  // eight sums hide the latency of the additions
  const Index size = rows * Width;
  Pack<S> sums[kSets][Width] = {};
  Index e = 0;
  for (; e + kSets * kLanes<S> <= size; e += kSets * kLanes<S>) {
#pragma GCC unroll 8
    for (int set = 0; set < kSets; ++set) {
      const Pack<S> right = load(b + e + set * kLanes<S>);
      for_exchanges<S, Width>(load(a + e + set * kLanes<S>),
                              [&](int r, Pack<S> left) { sums[set][r] += left * right; });
    }
  }
  S lanes[Width][kLanes<S>];
#pragma GCC unroll 8
  for (int r = 0; r < Width; ++r) {
#pragma GCC unroll 8
    for (int set = 1; set < kSets; ++set) sums[0][r] += sums[set][r];
    store(lanes[r], sums[0][r]);
  }
  for (; e < size; ++e) {
    for (int r = 0; r < Width; ++r) lanes[r][e % kLanes<S>] += a[e ^ r] * b[e];
  }
  for (int r = 0; r < Width; ++r) {
    for (int j = 0; j < Width; ++j) {
      S sum = 0;
      for (int lane = j; lane < kLanes<S>; lane += Width) sum += lanes[r][lane];
      c[(j ^ r) * Width + j] += sum;
    }
  }
}

// c = a b, or that added to or subtracted from c, where b is Width x Width. c may be a.
template <class S, int Width>
void thin_product(const S* a, const S* b, Index rows, S* c, Into into) {
  const S sign = into == Into::kSubtract ? -1 : 1;
  const bool accumulate = into != Into::kOverwrite;
  S lanes[Width][kLanes<S>];
  Pack<S> factors[Width];
#pragma GCC unroll 8
  for (int r = 0; r < Width; ++r) {
    for (int lane = 0; lane < kLanes<S>; ++lane)
      lanes[r][lane] = sign * b[(lane % Width ^ r) * Width + lane % Width];
    factors[r] = load(lanes[r]);
  }
  const auto one_vector = [&](const S* from, S* to) __attribute__((always_inline)) {
    Pack<S> sum = accumulate ? load(to) : Pack<S>{};
    for_exchanges<S, Width>(load(from), [&](int r, Pack<S> left) { sum += left * factors[r]; });
    store(to, sum);
  };
  const Index size = rows * Width, whole = size / kLanes<S> * kLanes<S>;
  for (Index e = 0; e < whole; e += kLanes<S>) one_vector(a + e, c + e);
  if (whole == size) return;
  S last_a[kLanes<S>] = {}, last_c[kLanes<S>] = {};
  std::copy(a + whole, a + size, last_a);
  if (accumulate) std::copy(c + whole, c + size, last_c);
  one_vector(last_a, last_c);
  std::copy_n(last_c, size - whole, c + whole);
}

// The next two kernels multiply long, contiguous rows X by a thin matrix. Each value of X is spread
// over as many lanes as that has columns.
template <class S>
inline constexpr int kMaxSpreadWidth = std::min<int>(4, kLanes<S> / 2);

template <class S>
constexpr bool suits_long_by_thin(Index length, Index width) {
  return is_thin<S>(width) && width <= kMaxSpreadWidth<S> && length >= 2 * kLanes<S>;
}

template <int Width, int Part, class S, std::size_t... Lane>
[[gnu::always_inline]] inline Pack<S> spread(Pack<S> pack, std::index_sequence<Lane...>) {
  return ROWSPAN_SHUFFLE(pack, pack, ((Part * kLanes<S> + Lane) / Width)...);
}

// Calls visit(part, the pack's values for that part) for each of the Width vectors that they spread
// to.
template <class S, int Width, class Visit>
[[gnu::always_inline]] inline void for_spread_parts(Pack<S> pack, Visit visit) {
  [&]<int... Part>(std::integer_sequence<int, Part...>) __attribute__((always_inline)) {
    (visit(Part, spread<Width, Part, S>(pack, std::make_index_sequence<kLanes<S>>())), ...);
  }(std::make_integer_sequence<int, Width>());
}

// Width values, again and again across a vector.
template <class S, int Width, std::size_t... Lane>
[[gnu::always_inline]] inline Pack<S> repeated(const S* values, std::index_sequence<Lane...>) {
  return Pack<S>{values[Lane % Width]...};
}

// Writes the sum of a pack's groups of Width lanes.
template <class S, int Width, int Step = Width>
[[gnu::always_inline]] inline void sum_groups(Pack<S> pack, S* target) {
  if constexpr (Step == kLanes<S>) {
    std::memcpy(target, &pack, Width * sizeof(S));
  } else {
    sum_groups<S, Width, 2 * Step>(
        pack + exchanged<Step, S>(pack, std::make_index_sequence<kLanes<S>>()), target);
  }
}

// Calls body(i, rows) on groups of rows, with their number as a compile-time constant.
template <class Body>
[[gnu::always_inline]] inline void for_row_groups(Index rows, Body body) {
  constexpr int kGroup = 4;
  Index i = 0;
  for (; i + kGroup <= rows; i += kGroup) body(i, std::integral_constant<int, kGroup>());
  for (; i < rows; ++i) body(i, std::integral_constant<int, 1>());
}

// y = x q. A row's last vector overlaps the one before it, and meets zeros there.
template <class S, int Width>
void long_times_thin(Strided<S> x, const S* q, S* y, Index y_stride) {
  const Index whole = x.cols / kLanes<S> * kLanes<S>, last = x.cols - kLanes<S>;
  S last_q[kLanes<S> * Width] = {};
  std::copy(q + whole * Width, q + x.cols * Width, last_q + (whole - last) * Width);
  for_row_groups(x.rows, [&]<int Rows>(Index i, std::integral_constant<int, Rows>) {
    const S* first = x.data + i * x.row_stride;
    Pack<S> sums[Rows][2] = {};
    const auto add = [&](Index j, const S* factors) __attribute__((always_inline)) {
#pragma GCC unroll 4
      for (int r = 0; r < Rows; ++r) {
        __builtin_prefetch(first + (r + Rows) * x.row_stride + j);
        for_spread_parts<S, Width>(load(first + r * x.row_stride + j),
                                   [&](int part, Pack<S> values) {
                                     sums[r][part % 2] += values * load(factors + part * kLanes<S>);
                                   });
      }
    };
    for (Index j = 0; j < whole; j += kLanes<S>) add(j, q + j * Width);
    if (whole < x.cols) add(last, last_q);
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r)
      sum_groups<S, Width>(sums[r][0] + sums[r][1], y + (i + r) * y_stride);
  });
}

// z += xᵀ y.
template <class S, int Width>
void add_long_transposed(Strided<S> x, const S* y, S* z) {
  const Index whole = x.cols / kLanes<S> * kLanes<S>, last = x.cols - kLanes<S>;
  S last_z[kLanes<S> * Width] = {};
  for_row_groups(x.rows, [&]<int Rows>(Index i, std::integral_constant<int, Rows>) {
    const S* first = x.data + i * x.row_stride;
    const Index stride = x.row_stride;
    Pack<S> factors[Rows];
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r)
      factors[r] = repeated<S, Width>(y + (i + r) * Width, std::make_index_sequence<kLanes<S>>());
    const auto add = [&](Index j, S* target) __attribute__((always_inline)) {
      Pack<S> sums[Width] = {};
#pragma GCC unroll 4
      for (int r = 0; r < Rows; ++r) {
        for_spread_parts<S, Width>(load(first + r * stride + j), [&](int part, Pack<S> values) {
          sums[part] += values * factors[r];
        });
      }
#pragma GCC unroll 4
      for (int part = 0; part < Width; ++part)
        store(target + part * kLanes<S>, load(target + part * kLanes<S>) + sums[part]);
    };
    for (Index j = 0, end = whole; j < end; j += kLanes<S>) add(j, z + j * Width);
    if (whole < x.cols) add(last, last_z);
  });
  add_scaled(z + whole * Width, 1, last_z + (whole - last) * Width, (x.cols - whole) * Width);
}

}  // namespace rowspan::detail
