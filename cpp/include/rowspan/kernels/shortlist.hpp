// Finds a row's k nearest centres from lower bounds on its squared distances. An exact distance is
// computed only if the centre's bound does not exceed the k-th smallest distance so far.
#pragma once

#include <bit>
#include <functional>
#include <utility>

#include "rowspan/kernels/simd.hpp"

namespace rowspan::detail {

// A bit mask of the lanes that are at most `limit`.
template <class S>
[[gnu::always_inline]] inline std::uint64_t lanes_up_to(Pack<S> values, S limit) {
  [[maybe_unused]] const auto mask = values <= limit;
#if defined(__AVX512DQ__)
  return sizeof(S) == 4 ? _mm512_movepi32_mask(__m512i(mask)) : _mm512_movepi64_mask(__m512i(mask));
#elif defined(__AVX__) && !defined(__AVX512F__)
  return unsigned(sizeof(S) == 4 ? _mm256_movemask_ps(__m256(mask))
                                 : _mm256_movemask_pd(__m256d(mask)));
#elif defined(__SSE2__) && !defined(__AVX__)
  return unsigned(sizeof(S) == 4 ? _mm_movemask_ps(__m128(mask)) : _mm_movemask_pd(__m128d(mask)));
#else
  auto bits = mask;
  for (Index lane = 0; lane < kLanes<S>; ++lane) bits[lane] = 1 << lane;
  return fold<std::decay_t<decltype(bits[0])>>(bits & mask, kPlus);
#endif
}

// The minimum of the values at each position in a panel. Here and below, `size` is a multiple of
// kPanel.
template <class S>
[[gnu::always_inline]] inline void panel_minima(const S* values, Index size, Pack<S>* least) {
#pragma GCC unroll 8
  for (Index t = 0; t < kPanel / kLanes<S>; ++t) least[t] = load(values + t * kLanes<S>);
  for (Index j = kPanel; j < size; j += kPanel) {
#pragma GCC unroll 8
    for (Index t = 0; t < kPanel / kLanes<S>; ++t)
      least[t] = kMinimum(least[t], load(values + j + t * kLanes<S>));
  }
}

template <class S>
inline S min_value(const S* values, Index size) {
  Pack<S> least[kPanel / kLanes<S>];
  panel_minima(values, size, least);
#pragma GCC unroll 8
  for (Index t = 1; t < kPanel / kLanes<S>; ++t) least[0] = kMinimum(least[0], least[t]);
  return fold<S>(least[0], kMinimum);
}

// Calls visit(position) for each finite value that is at most the limit, in order.
template <class S, class Visit>
[[gnu::always_inline]] inline void for_values_up_to(const S* values, Index size, S limit,
                                                    Visit visit) {
  limit = std::min(limit, std::numeric_limits<S>::max());
  for (Index first = 0; first < size; first += 64) {
    std::uint64_t bits = 0;
    for (Index j = 0; j < std::min<Index>(size - first, 64); j += kPanel) {
#pragma GCC unroll 8
      for (Index t = 0; t < kPanel; t += kLanes<S>)
        bits |= lanes_up_to<S>(load(values + first + j + t), limit) << (j + t);
    }
    for (; bits != 0; bits &= bits - 1) visit(first + std::countr_zero(bits));
  }
}

// A cheap upper bound on the count-th smallest value, and usually a close one. The positions are
// divided into groups, and the bound is the count-th smallest of the groups' minima.
template <class S>
S kth_smallest_bound(const S* values, Index size, Index count) {
  if (count == 1) return min_value(values, size);
  if (2 * count <= kPanel) {
    // So few are selected without a branch: each round removes the least of the minima.
    Pack<S> least[kPanel / kLanes<S>];
    panel_minima(values, size, least);
    for (Index round = 1;; ++round) {
      const S smallest = min_value(reinterpret_cast<const S*>(least), kPanel);
      if (round == count) return smallest;
#pragma GCC unroll 8
      for (Pack<S>& pack : least)
        pack = pack == smallest ? Pack<S>{} + std::numeric_limits<S>::infinity() : pack;
    }
  }
  thread_local PerThread<std::vector<S>> minima_storage;
  auto& minima = *minima_storage;
  const Index groups = std::min(round_up(2 * count, kPanel), size);
  minima.assign(values, values + groups);
  S* least = minima.data();
  for (Index first = groups; first < size; first += groups) {
    for (Index j = 0; j < std::min(groups, size - first); j += kLanes<S>)
      store(least + j, kMinimum(load(least + j), load(values + first + j)));
  }
  const auto wanted = minima.begin() + std::min(count, groups) - 1;
  std::nth_element(minima.begin(), wanted, minima.end());
  return *wanted;
}

// The `size` nearest labels so far and their squared distances, nearest first. Ties go to the lower
// label.
template <class S>
struct Shortlist {
  Index size;
  Index* labels;
  S* squared;

  void clear() const {
    std::fill_n(labels, size, 0);
    std::fill_n(squared, size, std::numeric_limits<S>::infinity());
  }
  S limit() const { return squared[size - 1]; }

  // Inserts the label in order, if it is among the nearest.
  void offer(Index label, S value) const {
    Index at = size;
    for (; at > 0 && std::pair(value, label) < std::pair(squared[at - 1], labels[at - 1]); --at) {
      if (at == size) continue;
      labels[at] = labels[at - 1];
      squared[at] = squared[at - 1];
    }
    if (at == size) return;
    labels[at] = label;
    squared[at] = value;
  }

  // Offers each of the `count` centres from `first` on whose bound is at most as_bound(limit()),
  // with the distance exact(label, bound). The smallest bounds are tried in a first round, to lower
  // the limit early. Overwrites the bounds.
  template <class Bound, class AsBound, class Exact>
  void consider(Bound* bounds, Index count, Index first, AsBound as_bound, Exact exact) const {
    constexpr Bound kVisited = std::numeric_limits<Bound>::infinity();
    for (Index t = 0; t < size && squared[t] < std::numeric_limits<S>::infinity(); ++t) {
      if (labels[t] >= first && labels[t] < first + count) bounds[labels[t] - first] = kVisited;
    }
    Bound cutoff = as_bound(limit());
    const Bound first_cutoff = kth_smallest_bound(bounds, count, size);
    if (size == 1 && first_cutoff > cutoff) return;
    for (const bool second_round : {false, true}) {
      if (second_round && first_cutoff >= cutoff) return;
      for_values_up_to(bounds, count, second_round ? cutoff : std::min(first_cutoff, cutoff),
                       [&](Index j) {
                         const Bound bound = std::exchange(bounds[j], kVisited);
                         if (bound > cutoff) return;
                         const S value = exact(first + j, bound);
                         if (value > limit()) return;
                         offer(first + j, value);
                         cutoff = as_bound(limit());
                       });
    }
  }
};

}  // namespace rowspan::detail
