// Each dense row's nearest centre, with the rows laid across the vector lanes. A centre's values
// are broadcast, and each lane keeps its least distance and that centre's number. So no table of
// centres is built, no row needs a horizontal step, and the sums of squared differences cannot
// cancel. This suits narrow rows and few centres.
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
    // A sum along one row costs about this many steps more than its length.
    constexpr Index kFoldSteps = 8;
    if (2 * std::ssize(rows) * (cols_ / kLanes<S> + kFoldSteps) < cols_)
      return find_row_by_row(rows, labels, least);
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

  // For so few rows that most lanes would be idle.
  void find_row_by_row(std::span<const S* const> rows, Index* labels, S* least) const {
    std::fill_n(labels, rows.size(), 0);
    std::fill_n(least, rows.size(), std::numeric_limits<S>::infinity());
    for (Index f = 0; f < std::ssize(centers_); ++f) {
      for (Index i = 0; i < std::ssize(rows); ++i) {
        const S value = factor(f) * squared_distance(rows[i], centers_[f], cols_);
        labels[i] = value < least[i] ? f : labels[i];
        least[i] = std::min(least[i], value);
      }
    }
  }

  // Column j becomes the packs from j x `packs` on. Idle lanes repeat the last row.
  void transpose(std::span<const S* const> rows, Index packs, S* panel) const;

  template <int Packs>
  void find_in_lanes(std::span<const S* const> rows, Index* labels, S* least) const;

  std::span<const S* const> centers_;
  Index cols_;
  const S* factors_;
};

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
