// Pack<S>, a SIMD vector of the target's native width, and level-1 BLAS operations built on it.
#pragma once

#if defined(__SSE2__)
#include <immintrin.h>
#endif

#include <cmath>
#include <cstring>
#include <type_traits>

#include "rowspan/core/types.hpp"

namespace rowspan::detail {

#if defined(__AVX512F__)
inline constexpr int kVectorBytes = 64, kVectorRegisters = 32;
#elif defined(__AVX__)
inline constexpr int kVectorBytes = 32, kVectorRegisters = 16;
#elif defined(__aarch64__)
inline constexpr int kVectorBytes = 16, kVectorRegisters = 32;
#else
inline constexpr int kVectorBytes = 16, kVectorRegisters = 16;
#endif

template <class S, int Bytes = kVectorBytes>
struct PackOf {
  typedef S type __attribute__((vector_size(Bytes)));  // NOLINT(modernize-use-using)
};
template <class S>
using Pack = typename PackOf<S>::type;

template <class S>
inline constexpr Index kLanes = kVectorBytes / sizeof(S);

template <class S>
[[gnu::always_inline]] inline Pack<S> load(const S* source) {
  Pack<S> pack;
  std::memcpy(&pack, source, sizeof pack);
  return pack;
}

template <class S>
[[gnu::always_inline]] inline void store(S* target, Pack<S> pack) {
  std::memcpy(target, &pack, sizeof pack);
}

// As many values as a pack of doubles holds.
template <class S>
[[gnu::always_inline]] inline Pack<double> load_as_doubles(const S* source) {
  typename PackOf<S, kLanes<double> * sizeof(S)>::type stored;
  std::memcpy(&stored, source, sizeof stored);
  return __builtin_convertvector(stored, Pack<double>);
}

// The first `count` values, up to kLanes, followed by zeros. Nothing past them is read.
template <class S>
[[gnu::always_inline]] inline Pack<S> load_first(const S* source, Index count) {
#if defined(__AVX512F__)
  const unsigned wanted = (1U << count) - 1;
  if constexpr (sizeof(S) == 4) {
    return _mm512_maskz_loadu_ps(__mmask16(wanted), source);
  } else {
    return _mm512_maskz_loadu_pd(__mmask8(wanted), source);
  }
#elif defined(__AVX__)
  if constexpr (sizeof(S) == 4) {
    return _mm256_maskload_ps(source, __m256i(Pack<S>{0, 1, 2, 3, 4, 5, 6, 7} < S(count)));
  } else {
    return _mm256_maskload_pd(source, __m256i(Pack<S>{0, 1, 2, 3} < S(count)));
  }
#else
  Pack<S> pack{};
#pragma GCC unroll 4
  for (Index lane = 0; lane < kLanes<S>; ++lane) pack[lane] = lane < count ? source[lane] : 0;
  return pack;
#endif
}

// The chosen lanes of a and b, numbered through both. GCC 11 lacks __builtin_shufflevector. This is
// a macro, since a function cannot return a vector that is wider than the registers.
#ifdef __clang__
#define ROWSPAN_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define ROWSPAN_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, decltype((a) < (b)){__VA_ARGS__})
#endif

// Horizontal reduction: combines the lanes of a pack pairwise.
template <class S, int Bytes = kVectorBytes, class Combine>
[[gnu::always_inline]] inline S fold(typename PackOf<S, Bytes>::type pack, Combine combine) {
  if constexpr (Bytes == 2 * sizeof(S)) {
    return combine(S(pack[0]), S(pack[1]));
  } else {
    typename PackOf<S, Bytes / 2>::type halves[2];
    std::memcpy(halves, &pack, sizeof pack);
    return fold<S, Bytes / 2>(combine(halves[0], halves[1]), combine);
  }
}

inline constexpr auto kPlus = [](auto a, auto b) { return a + b; };
inline constexpr auto kMinimum = [](auto a, auto b) { return a < b ? a : b; };
inline constexpr auto kMaximum = [](auto a, auto b) { return a > b ? a : b; };

// The sum of term(x[j], y[j]).
template <class S, class Term>
[[gnu::always_inline]] inline S sum_pairs(const S* x, const S* y, Index size, Term term) {
  constexpr Index kStep = kLanes<S>;
  Pack<S> even{}, odd{};
  Index j = 0;
  for (; j + 2 * kStep <= size; j += 2 * kStep) {
    even += term(load(x + j), load(y + j));
    odd += term(load(x + j + kStep), load(y + j + kStep));
  }
  if (j + kStep <= size) {
    even += term(load(x + j), load(y + j));
    j += kStep;
  }
  S sum = fold<S>(even + odd, kPlus);
  for (; j < size; ++j) sum += term(x[j], y[j]);
  return sum;
}

template <class S>
inline S dot(const S* x, const S* y, Index size) {
  return sum_pairs(x, y, size, [](auto a, auto b) { return a * b; });
}

template <class S>
inline S squared_norm(const S* x, Index size) {
  return dot(x, x, size);
}

template <class S>
inline S squared_distance(const S* x, const S* y, Index size) {
  return sum_pairs(x, y, size, [](auto a, auto b) { return (a - b) * (a - b); });
}

template <class S>
inline S largest_magnitude(const S* x, Index size) {
  Pack<S> maxima{};
  Index j = 0;
  for (; j + kLanes<S> <= size; j += kLanes<S>)
    maxima = kMaximum(maxima, kMaximum(load(x + j), -load(x + j)));
  S largest = fold<S>(maxima, kMaximum);
  for (; j < size; ++j) largest = std::max(largest, std::abs(x[j]));
  return largest;
}

// y += factor * x, in y's precision.
template <class T, class S>
inline void add_scaled(T* __restrict y, std::type_identity_t<T> factor, const S* __restrict x,
                       Index size) {
#pragma omp simd
  for (Index j = 0; j < size; ++j) y[j] += factor * T(x[j]);
}

// y += factor * x², entry by entry.
template <class S>
inline void add_squares(double* __restrict y, double factor, const S* __restrict x, Index size) {
#pragma omp simd
  for (Index j = 0; j < size; ++j) y[j] += factor * x[j] * x[j];
}

// y = factor * x, in y's precision; y may be x.
template <class T, class S>
inline void copy_scaled(T* y, std::type_identity_t<T> factor, const S* x, Index size) {
#pragma omp simd
  for (Index j = 0; j < size; ++j) y[j] = factor * T(x[j]);
}

// out = x - y; out may be either.
template <class S>
inline void subtract(S* out, const S* x, const S* y, Index size) {
#pragma omp simd
  for (Index j = 0; j < size; ++j) out[j] = x[j] - y[j];
}

// sum += factor * (x - y). `sum` has room for a whole number of packs, so that a short row takes
// one step.
template <class S>
[[gnu::always_inline]] inline void add_difference(S* sum, S factor, const S* x, const S* y,
                                                  Index size) {
  Index j = 0;
  for (; j + kLanes<S> < size; j += kLanes<S>)
    store(sum + j, load(sum + j) + factor * (load(x + j) - load(y + j)));
  store(sum + j,
        load(sum + j) + factor * (load_first(x + j, size - j) - load_first(y + j, size - j)));
}

// Calls body(count) with `count`, from 1 to Max, as a compile-time constant.
template <int Max, class Body>
[[gnu::always_inline]] inline void with_constant(Index count, Body body) {
  if constexpr (Max > 1) {
    if (count < Max) {
      with_constant<Max - 1>(count, body);
      return;
    }
  }
  body(std::integral_constant<int, Max>{});
}

// The same for a power of two from 1 to Max.
template <int Max, class Body>
[[gnu::always_inline]] inline void with_power_of_two(Index count, Body body) {
  if constexpr (Max > 1) {
    if (count < Max) {
      with_power_of_two<Max / 2>(count, body);
      return;
    }
  }
  body(std::integral_constant<int, Max>{});
}

// A thin block has 1, 2, 4 or 8 columns.
inline constexpr Index kMaxThinWidth = 8;

// Calls body(width), with the width of a thin block as a compile-time constant. A loop over so
// short a row would otherwise cost more than its work.
template <class Body>
[[gnu::always_inline]] inline void with_width(Index width, Body body) {
  if (width > 0 && width <= kMaxThinWidth && (width & (width - 1)) == 0) {
    with_power_of_two<kMaxThinWidth>(width, body);
  } else {
    body(width);
  }
}

// sums[j] += Σᵢ term(i, i * cols + j), over the rows of a contiguous matrix.
template <class Term>
void add_over_rows(Index rows, Index cols, double* __restrict sums, Term term) {
  with_width(cols, [&](auto width) {
    Index i = 0;
    if constexpr (!std::is_same_v<decltype(width), Index>) {
      // Eight separate sums hide the latency of the additions.
      double partial[kMaxThinWidth] = {};
      for (; i + kMaxThinWidth / width <= rows; i += kMaxThinWidth / width) {
#pragma GCC unroll 8
        for (Index e = 0; e < kMaxThinWidth; ++e) partial[e] += term(i + e / width, i * width + e);
      }
      for (Index e = 0; e < kMaxThinWidth; ++e) sums[e % width] += partial[e];
    }
    const Index length = width;
    for (; i < rows; ++i) {
#pragma omp simd
      for (Index j = 0; j < length; ++j) sums[j] += term(i, i * length + j);
    }
  });
}

}  // namespace rowspan::detail
