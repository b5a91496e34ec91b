// Each dense row's nearest centre, by sums of squared differences, which cannot cancel. No table of
// centres is built, so this suits narrow rows and few centres.
//
// Narrow rows are laid across the vector lanes. A centre's values are broadcast, and each lane
// keeps its least distance and that centre's number, so no row needs a horizontal step. Rows that
// are too wide or too few to repay that transposition are summed along their length.
#pragma once

#include <span>

#include "rowspan/core/memory.hpp"
#include "rowspan/kernels/lanes.hpp"

namespace rowspan::detail {

template <class S>
std::vector<const S*> row_pointers(Strided<S> rows) {
  std::vector<const S*> pointers(rows.rows);
  for (Index i = 0; i < rows.rows; ++i) pointers[i] = rows.row_range(i, 1).data;
  return pointers;
}

template <class S>
class LaneSearch {
 public:
  // The most rows that find() takes. Their sums for four centres fill half of the registers.
  static constexpr Index kMaxPacks = kVectorRegisters / 8, kMaxRows = kMaxPacks * kLanes<S>;

  // The search minimises factor x squared distance. Null factors are all 1.
  LaneSearch(std::span<const S* const> centers, Index cols, const S* factors = nullptr)
      : centers_(centers), cols_(cols), factors_(factors) {}

  // Writes each row's least value, and the position of the first centre that has it.
  void find(std::span<const S* const> rows, Index* labels, S* least) const {
    if (!repays_transposing(std::ssize(rows))) {
      for (std::size_t i = 0; i < rows.size(); i += 2) {
        with_constant<2>(Index(rows.size() - i), [&](auto count) {
          find_along_rows<count()>(&rows[i], labels + i, least + i);
        });
      }
      return;
    }
    with_constant<kMaxPacks>(ceil_div(std::ssize(rows), kLanes<S>),
                             [&](auto packs) { find_in_lanes<packs()>(rows, labels, least); });
  }

  // The same for any number of evenly spaced rows.
  void find(Strided<S> rows, Index* labels, S* least) const {
    const S* located[kMaxRows];
    for (Index first = 0; first < rows.rows; first += kMaxRows) {
      const Index size = std::min(kMaxRows, rows.rows - first);
      for (Index i = 0; i < size; ++i) located[i] = rows.row_range(first + i, 1).data;
      find(std::span(located, size), labels + first, least + first);
    }
  }

 private:
  using Numbers = decltype(Pack<S>() < Pack<S>());  // integers as wide as S

  S factor(Index f) const { return factors_ ? factors_[f] : 1; }

  bool repays_transposing(Index rows) const {
    // In vector steps: the horizontal sum of a distance, and transposing a pack of values.
    constexpr Index kFoldSteps = 6, kTransposeSteps = 8;
    constexpr Index kMaxCols = 1024;  // beyond this, the transposed rows leave the cache
    const Index packs = ceil_div(cols_, kLanes<S>), count = std::ssize(centers_);
    return cols_ <= kMaxCols &&
           ceil_div(rows, kLanes<S>) * (count * cols_ + kTransposeSteps * packs * kLanes<S>) <
               rows * count * (packs + kFoldSteps);
  }

  template <int Rows>
  void find_along_rows(const S* const* rows, Index* labels, S* least) const;

  // Column j becomes the packs from j x `packs` on. Idle lanes repeat the last row.
  void transpose(std::span<const S* const> rows, Index packs, S* panel) const;

  template <int Packs>
  void find_in_lanes(std::span<const S* const> rows, Index* labels, S* least) const;

  std::span<const S* const> centers_;
  Index cols_;
  const S* factors_;
};

template <class S>
template <int Rows>
void LaneSearch<S>::find_along_rows(const S* const* rows, Index* labels, S* least) const {
  constexpr int kCenters = 4;
  const Index cols = cols_, count = std::ssize(centers_);
  std::fill_n(labels, Rows, 0);
  std::fill_n(least, Rows, std::numeric_limits<S>::infinity());
  for (Index first = 0; first < count; first += kCenters) {
    const S* centers[kCenters];
    Pack<S> sums[kCenters][Rows];
#pragma GCC unroll 8
    for (int t = 0; t < kCenters * Rows; ++t) {
      centers[t / Rows] = centers_[std::min(first + t / Rows, count - 1)];
      sums[t / Rows][t % Rows] = Pack<S>{};
    }
    Index j = 0;
    for (; j + kLanes<S> <= cols; j += kLanes<S>) {
#pragma GCC unroll 8
      for (int t = 0; t < kCenters * Rows; ++t) {
        const Pack<S> difference = load(rows[t % Rows] + j) - load(centers[t / Rows] + j);
        sums[t / Rows][t % Rows] += difference * difference;
      }
    }
    if (j < cols) {
#pragma GCC unroll 8
      for (int t = 0; t < kCenters * Rows; ++t) {
        const Pack<S> difference =
            load_first(rows[t % Rows] + j, cols - j) - load_first(centers[t / Rows] + j, cols - j);
        sums[t / Rows][t % Rows] += difference * difference;
      }
    }
#pragma GCC unroll 8
    for (int t = 0; t < kCenters * Rows; ++t) {
      const Index f = std::min(first + t / Rows, count - 1), i = t % Rows;
      const S value = factor(f) * fold<S>(sums[t / Rows][i], kPlus);
      labels[i] = value < least[i] ? f : labels[i];
      least[i] = std::min(least[i], value);
    }
  }
}

template <class S>
void LaneSearch<S>::transpose(std::span<const S* const> rows, Index packs, S* panel) const {
  constexpr Index kCount = kLanes<S>;
  for (Index p = 0; p < packs; ++p) {
    const S* sources[kCount];
    for (Index i = 0; i < kCount; ++i)
      sources[i] = rows[std::min(p * kCount + i, std::ssize(rows) - 1)];
    for (Index j = 0; j < cols_; j += kCount) {
      Pack<S> square[kCount];
      if (j + kCount <= cols_) {
#pragma GCC unroll 16
        for (Index i = 0; i < kCount; ++i) square[i] = load(sources[i] + j);
      } else {
#pragma GCC unroll 16
        for (Index i = 0; i < kCount; ++i) square[i] = load_first(sources[i] + j, cols_ - j);
      }
      transpose_square<S>(square, std::make_index_sequence<kCount>());
#pragma GCC unroll 16
      for (Index t = 0; t < kCount; ++t) store(panel + ((j + t) * packs + p) * kCount, square[t]);
    }
  }
}

template <class S>
template <int Packs>
void LaneSearch<S>::find_in_lanes(std::span<const S* const> rows, Index* labels, S* least) const {
  // Enough independent sums to hide the latency of an addition.
  constexpr int kCenters = Packs == 1 ? 8 : 4;
  thread_local PerThread<Scratch<S>> scratch;
  const Index cols = cols_, count = std::ssize(centers_);
  S* panel = scratch->get(round_up(cols, kLanes<S>) * Packs * kLanes<S>);
  transpose(rows, Packs, panel);

  Pack<S> best[Packs];
  Numbers chosen[Packs] = {}, number{};
#pragma GCC unroll 4
  for (int p = 0; p < Packs; ++p) best[p] = Pack<S>{} + std::numeric_limits<S>::infinity();
  for (Index first = 0; first < count; first += kCenters) {
    const S* centers[kCenters];
#pragma GCC unroll 8
    for (int c = 0; c < kCenters; ++c) centers[c] = centers_[std::min(first + c, count - 1)];
    Pack<S> sums[kCenters][Packs];
#pragma GCC unroll 16
    for (int t = 0; t < kCenters * Packs; ++t) sums[t / Packs][t % Packs] = Pack<S>{};
    for (Index j = 0; j < cols; ++j) {
#pragma GCC unroll 8
      for (int c = 0; c < kCenters; ++c) {
#pragma GCC unroll 4
        for (int p = 0; p < Packs; ++p) {
          const Pack<S> difference = load(panel + (j * Packs + p) * kLanes<S>) - centers[c][j];
          sums[c][p] += difference * difference;
        }
      }
    }
    // A repeat of the last centre is never strictly nearer, so it is never chosen.
#pragma GCC unroll 8
    for (int c = 0; c < kCenters; ++c, number += 1) {
      if (factors_) {
#pragma GCC unroll 4
        for (int p = 0; p < Packs; ++p) sums[c][p] *= factors_[std::min(first + c, count - 1)];
      }
#pragma GCC unroll 4
      for (int p = 0; p < Packs; ++p) {
        const Numbers nearer = sums[c][p] < best[p];
        chosen[p] = nearer ? number : chosen[p];
        best[p] = nearer ? sums[c][p] : best[p];
      }
    }
  }
  S values[Packs * kLanes<S>];
  std::decay_t<decltype(number[0])> numbers[Packs * kLanes<S>];
#pragma GCC unroll 4
  for (int p = 0; p < Packs; ++p) {
    store(values + p * kLanes<S>, best[p]);
    const Numbers pack = chosen[p];
    std::memcpy(numbers + p * kLanes<S>, &pack, sizeof pack);
  }
  const Index size = std::ssize(rows);
#pragma omp simd
  for (Index i = 0; i < size; ++i) {
    labels[i] = numbers[i];
    least[i] = values[i];
  }
}

}  // namespace rowspan::detail
