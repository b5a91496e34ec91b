// X·Q and Xᵀ·Y for one dense or sparse block, on one thread.
#pragma once

#include <bit>

#include "rowspan/kernels/block.hpp"
#include "rowspan/kernels/thin_products.hpp"

namespace rowspan::detail {

// The width of a sparse product's column panel, in vectors. That many sums fit in registers.
inline constexpr int kSparsePacks = 8;

// One column panel of y = x q for a sparse x. The last vector starts at column `last`, and may
// overlap the one before it. `Prefetch` is for a q that is too large for the cache.
template <class S, int Packs, bool Prefetch>
void gather_panel(const Block<S>& x, const S* q, Index q_stride, Index last, S* y, Index y_stride) {
  constexpr Index kPrefetchDistance = std::max(2048 / (Packs * kVectorBytes), 6);
  // A narrow panel uses two sets of accumulators, to hide the latency of the additions.
  constexpr int kSets = Packs <= 4 && !Prefetch ? 2 : 1;
  const auto column_of = [=](int j) { return j + 1 < Packs ? j * kLanes<S> : last; };
  const Column* columns = x.columns;
  const S* values = x.values;
  const Index final_entry = x.offsets[x.rows] - 1;
  for (Index i = 0; i < x.rows; ++i) {
    Pack<S> sums[2][Packs] = {};
    const auto add = [&](Index e, int set) __attribute__((always_inline)) {
      const S* source = q + columns[e] * q_stride;
      const S* next =
          Prefetch ? q + columns[std::min(e + kPrefetchDistance, final_entry)] * q_stride : nullptr;
#pragma GCC unroll 8
      for (int j = 0; j < Packs; ++j) {
        if (Prefetch && j * kVectorBytes % 64 == 0) __builtin_prefetch(next + j * kLanes<S>);
        sums[set][j] += values[e] * load(source + column_of(j));
      }
    };
    Index e = x.offsets[i];
    const Index end = x.offsets[i + 1];
    for (; kSets == 2 && e + 1 < end; e += 2) {
      add(e, 0);
      add(e + 1, 1);
    }
    for (; e < end; ++e) add(e, 0);
#pragma GCC unroll 8
    for (int j = 0; j < Packs; ++j)
      store(y + i * y_stride + column_of(j), kSets == 2 ? sums[0][j] + sums[1][j] : sums[0][j]);
  }
}

// Fewer values than a vector holds.
template <class S, int Width>
using ShortPack = std::conditional_t<Width == 1, S, typename PackOf<S, Width * sizeof(S)>::type>;

template <class S, int Width>
[[gnu::always_inline]] inline ShortPack<S, Width> load_short(const S* source) {
  ShortPack<S, Width> pack;
  std::memcpy(&pack, source, sizeof pack);
  return pack;
}

// The same as gather_panel(), for fewer columns than a vector holds.
template <class S, int Width>
void gather_short_panel(const Block<S>& x, const S* q, Index q_stride, S* y, Index y_stride) {
  const Index* offsets = x.offsets;
  const Column* columns = x.columns;
  const S* values = x.values;
  const auto term = [=](Index e) {
    return values[e] * load_short<S, Width>(q + columns[e] * q_stride);
  };
  for (Index i = 0, rows = x.rows; i < rows; ++i) {
    Index e = offsets[i];
    const Index end = offsets[i + 1];
    ShortPack<S, Width> even{}, odd{};
    for (; e + 1 < end; e += 2) {
      even += term(e);
      odd += term(e + 1);
    }
    if (e < end) even += term(e);
    even += odd;
    std::memcpy(y + i * y_stride, &even, sizeof even);
  }
}

// y = x q, for the stored entries of x.
template <class S>
void multiply_stored(const Block<S>& x, Strided<S> q, S* y, Index y_stride) {
  constexpr Index kCachedBytes = 512 << 10;
  if (!x.sparse() && suits_long_by_thin<S>(x.cols, q.cols) && q.row_stride == q.cols &&
      q.col_stride == 1) {
    return with_power_of_two<kMaxSpreadWidth<S>>(
        q.cols, [&](auto width) { long_times_thin<S, width()>(x.dense(), q.data, y, y_stride); });
  }
  if (!x.sparse()) return gemm(x.dense(), q, y, y_stride);
  const bool prefetch = q.rows * q.row_stride * Index{sizeof(S)} > kCachedBytes;
  for (Index done = 0; q.cols >= kLanes<S> && done < q.cols; done += kSparsePacks * kLanes<S>) {
    const Index count = std::min(kSparsePacks * kLanes<S>, q.cols - done);
    with_constant<kSparsePacks>(ceil_div(count, kLanes<S>), [&](auto packs) {
      (prefetch ? gather_panel<S, packs(), true>
                : gather_panel<S, packs(), false>)(x, q.data + done, q.row_stride,
                                                   count - kLanes<S>, y + done, y_stride);
    });
  }
  if (q.cols == 0 || q.cols >= kLanes<S>) return;
  with_power_of_two<kLanes<S> / 2>(Index(std::bit_floor(std::size_t(q.cols))), [&](auto width) {
    gather_short_panel<S, width()>(x, q.data, q.row_stride, y, y_stride);
    if (const Index last = q.cols - width(); last > 0)
      gather_short_panel<S, width()>(x, q.data + last, q.row_stride, y + last, y_stride);
  });
}

// shiftᵀ q, which is subtracted from every row of x q. Empty when there is no shift.
template <class S>
Vector<S> shift_times(const S* shift, const Dense<S>& q) {
  if (!shift) return {};
  Vector<double> sum = Vector<double>::Zero(q.cols());
  add_over_rows(q.rows(), q.cols(), sum.data(), [shift, values = q.data()](Index j, Index e) {
    return double(shift[j]) * values[e];
  });
  return sum.cast<S>();
}

template <class S>
Vector<S> shift_times(const Vector<S>& shift, const Dense<S>& q) {
  return shift_times(shift.size() > 0 ? shift.data() : nullptr, q);
}

// y = x q, given shift_times(x.shift, q).
template <class S>
void multiply_block(const Block<S>& x, const Dense<S>& q, const Vector<S>& shifted, S* y) {
  multiply_stored(x, view(q), y, q.cols());
  with_width(q.cols(), [&](auto width) {
    for (Index i = 0; x.shift && i < x.rows; ++i)
      add_scaled(y + i * width, -1, shifted.data(), width);
  });
}

// Multiplies each row of y by its weight to the given power, 1 or 1/2. A row of weight zero
// becomes zero even if it overflowed.
template <class S, class T>
void apply_row_weights(const Block<S>& x, T* y, Index width, double power) {
  for (Index i = 0; x.weights && i < x.rows; ++i) {
    const double w = power == 1 ? x.weights[i] : std::sqrt(x.weights[i]);
    T* row = y + i * width;
    if (w > 0) {
#pragma omp simd
      for (Index j = 0; j < width; ++j) row[j] = T(w * row[j]);
    } else {
      std::fill_n(row, width, T(0));
    }
  }
}

// A half-open range of a sparse block's columns.
struct ColumnRange {
  Column begin = 0, end = std::numeric_limits<Column>::max();
};

// Calls visit(column, value) for the entries of a sparse row within the range.
template <class S, class Visit>
[[gnu::always_inline]] inline void for_entries_in(const Block<S>& x, Index i, ColumnRange range,
                                                  Visit visit) {
  const Column* first = x.columns_of(i);
  const Column* last = first + x.length(i);
  if (range.begin > 0) first = std::lower_bound(first, last, range.begin);
  if (range.end < x.cols) last = std::lower_bound(first, last, range.end);
  for (const S* value = x.values + (first - x.columns); first != last; ++first, ++value)
    visit(Index{*first}, *value);
}

// One column panel of z += xᵀ y for a sparse x.
template <class S, int Packs>
void scatter_panel(const Block<S>& x, ColumnRange range, const S* y, S* z, Index stride) {
  for (Index i = 0; i < x.rows; ++i) {
    Pack<S> source[Packs];
#pragma GCC unroll 8
    for (int j = 0; j < Packs; ++j) source[j] = load(y + i * stride + j * kLanes<S>);
    for_entries_in(x, i, range, [&](Index column, S value) {
      S* target = z + column * stride;
#pragma GCC unroll 8
      for (int j = 0; j < Packs; ++j) {
        store(target + j * kLanes<S>, load(target + j * kLanes<S>) + value * source[j]);
      }
    });
  }
}

// The same for fewer columns than a vector holds.
template <class S, int Width>
void scatter_short_panel(const Block<S>& x, ColumnRange range, const S* y, S* z, Index stride) {
  for (Index i = 0; i < x.rows; ++i) {
    const ShortPack<S, Width> source = load_short<S, Width>(y + i * stride);
    for_entries_in(x, i, range, [&](Index column, S value) {
      S* target = z + column * stride;
      const ShortPack<S, Width> sum = load_short<S, Width>(target) + value * source;
      std::memcpy(target, &sum, sizeof sum);
    });
  }
}

// z += xᵀ y, for the stored entries of x. y and z have `width` columns.
template <class S>
void add_transposed(const Block<S>& x, const S* y, Index width, S* z, ColumnRange range = {}) {
  if (!x.sparse() && suits_long_by_thin<S>(x.cols, width)) {
    return with_power_of_two<kMaxSpreadWidth<S>>(
        width, [&](auto constant) { add_long_transposed<S, constant()>(x.dense(), y, z); });
  }
  if (!x.sparse()) {
    gemm(x.dense().t(), Strided<S>{y, x.rows, width, width, 1}, z, width, Into::kAdd);
    return;
  }
  Index done = 0;
  while (const Index packs = std::min<Index>(kSparsePacks, (width - done) / kLanes<S>)) {
    with_constant<kSparsePacks>(
        packs, [&](auto count) { scatter_panel<S, count()>(x, range, y + done, z + done, width); });
    done += packs * kLanes<S>;
  }
  while (const auto count = Index(std::bit_floor(std::size_t(width - done)))) {
    with_power_of_two<kLanes<S> / 2>(count, [&](auto constant) {
      scatter_short_panel<S, constant()>(x, range, y + done, z + done, width);
    });
    done += count;
  }
}

// Calls `work` on one column range per thread, with about equally many entries in each. Every
// output column is then updated by one thread, in row order, so the result does not depend on the
// split.
template <class S>
void for_column_ranges(const Block<S>& x, FunctionRef<ColumnRange> work) {
  // The boundaries are quantiles of a sample of the column indices.
  constexpr Index kSamples = 1024, kMinEntriesPerThread = 4096;
  const Index first = x.offsets[0], entries = x.offsets[x.rows] - first;
  const Index parts = std::clamp<Index>(entries / kMinEntriesPerThread, 1, thread_count());
  std::vector<Column> sampled_columns(parts > 1 ? kSamples : 0);
  for (Index p = 0; p < std::ssize(sampled_columns); ++p)
    sampled_columns[p] = x.columns[first + entries * p / kSamples];
  std::sort(sampled_columns.begin(), sampled_columns.end());
  parallel_for(parts, [&](Index part, int) {
    ColumnRange range;
    if (part > 0) range.begin = sampled_columns[kSamples * part / parts];
    if (part + 1 < parts) range.end = sampled_columns[kSamples * (part + 1) / parts];
    work(range);
  });
}

// A squared residual ‖x‖² - ‖y‖² below this fraction of ‖x‖² has lost too many digits to
// cancellation.
template <class S>
inline constexpr double kCancellation = 8192 * kEpsilon<S>;

// Below this fraction, the rounding of y itself shows in x - y qᵀ. That error lies in the span of
// q, so projecting a second time removes it, which keeps small columns accurate beside a huge one.
template <class S>
inline constexpr double kNearRounding = square(128 * kEpsilon<S>);

// rows -= y qᵀ, for `count` dense rows. If given, `support` lists the nonzero rows of q.
template <class S>
void subtract_projection(S* rows, Index count, const Dense<S>& q, const S* y,
                         const Indices& support) {
  const Index width = q.cols();
  if (support.empty())
    return gemm(Strided<S>{y, count, width, width, 1}, view(q).t(), rows, q.rows(),
                Into::kSubtract);
  for (const Index j : support) {
    for (Index c = 0; c < count; ++c)
      rows[c * q.rows() + j] -= dot(row_of(q, j), y + c * width, width);
  }
}

// Squared distances from the rows of x to the span of q's orthonormal columns, given y = x q.
// Returns a bound on the rounding error in their weighted sum.
template <class S>
double residuals_of(const Block<S>& x, const Dense<S>& q, const S* y, double* residuals,
                    const Indices& support = {}) {
  const Index width = q.cols();
  Indices cancelled;
  double rounding = 0;
  for (Index i = 0; i < x.rows; ++i) {
    const double norm = x.squared_norm_of(i);
    residuals[i] = norm - squared_norm(y + i * width, width);
    if (residuals[i] < kCancellation<S> * norm) {
      cancelled.push_back(i);
    } else if (x.weight(i) > 0) {
      rounding += 4 * kEpsilon<S> * norm * x.weight(i);
    }
  }
  // Recompute the cancelled residuals as ‖x - y qᵀ‖², in groups of about 2²⁰ values.
  thread_local PerThread<Scratch<S>> scratch;
  const Index group = std::clamp<Index>((Index{1} << 20) / x.cols, 6, 96);
  for (Index first = 0; first < std::ssize(cancelled); first += group) {
    const Index count = std::min(group, std::ssize(cancelled) - first);
    S* rows = scratch->get(count * (x.cols + width));
    S* coordinates = rows + count * x.cols;
    for (Index c = 0; c < count; ++c) {
      x.copy_row(cancelled[first + c], rows + c * x.cols);
      std::copy_n(y + cancelled[first + c] * width, width, coordinates + c * width);
    }
    subtract_projection(rows, count, q, coordinates, support);
    bool near_rounding = false;
    for (Index c = 0; c < count; ++c) {
      const Index i = cancelled[first + c];
      residuals[i] = squared_norm(rows + c * x.cols, x.cols);
      near_rounding |= residuals[i] > 0 && residuals[i] < kNearRounding<S> * x.squared_norm_of(i);
    }
    if (!near_rounding || !support.empty()) continue;
    gemm(Strided<S>{rows, count, x.cols, x.cols, 1}, view(q), coordinates, width);
    subtract_projection(rows, count, q, coordinates, support);
    for (Index c = 0; c < count; ++c)
      residuals[cancelled[first + c]] = squared_norm(rows + c * x.cols, x.cols);
  }
  return rounding;
}

}  // namespace rowspan::detail
