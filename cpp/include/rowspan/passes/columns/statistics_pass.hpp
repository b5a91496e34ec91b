// The pass that validates the values and computes row norms, column moments, a sample and a sketch.
// Algorithms run it through compute_statistics(), in statistics.hpp.
#pragma once

#include "rowspan/passes/products/transposed_product.hpp"
#include "rowspan/passes/samples/distance_accumulator.hpp"

namespace rowspan::detail {

template <class S>
class Statistics final : public Pass<S> {
 public:
  // Request.
  DistanceAccumulator<S> norms;  // the caller sets its p and its sample
  int moments = 0;               // 1 for `sums`, 2 for `squares` as well
  Index sketch_rows = 0;         // rows of the random sign matrix in `sketch`
  Random sketch_random;

  // Result.
  Index rows = 0, weighted_rows = 0;  // all rows, and those of positive weight
  Index entries = 0;                  // the approximate number of stored entries
  double weight = 0, total = 0;       // total is the weighted squared Frobenius norm
  double zero_row_weight = 0;         // total weight of the all-zero rows, if they are skipped
  Index value_bytes = 0;              // bytes per stored value
  double magnitude = 0;               // about the largest weighted entry
  Index largest_row = 0;              // the row that holds it
  Vector<double> sums, squares;       // each column's Σ w x and Σ w x², over the stored entries
  Vector<S> lows, highs;              // each column's range, for dense rows with moments = 2
  bool has_weights = false;
  TransposedProduct<S> sketch;  // (signs · X)ᵀ

  void add(const Batch<S>& batch) override;

  void merge(Pass<S>& later) override {
    auto& other = static_cast<Statistics&>(later);
    norms.merge(other.norms);
    rows += other.rows;
    entries += other.entries;
    weighted_rows += other.weighted_rows;
    weight += other.weight;
    total += other.total;
    zero_row_weight += other.zero_row_weight;
    value_bytes = std::max(value_bytes, other.value_bytes);
    note_magnitude(other.magnitude, other.largest_row);
    add_into(sums, other.sums);
    add_into(squares, other.squares);
    widen_ranges(other.lows, other.highs);
    has_weights |= other.has_weights;
    sketch.merge(other.sketch);
  }

  bool sample_too_small() const override { return norms.sample.sample_too_small(); }
  std::string_view name() const override { return "statistics"; }
  void request(Archive& archive) override {
    norms.request(archive);
    archive(moments, sketch_rows, sketch_random);
  }
  void result(Archive& archive) override {
    archive(norms, rows, entries, weighted_rows, weight, total, zero_row_weight, value_bytes,
            magnitude, largest_row, sums, squares, lows, highs, has_weights, sketch);
  }

 private:
  void note_magnitude(double value, Index row) {
    if (value > magnitude) std::tie(magnitude, largest_row) = std::pair(value, row);
  }
  void widen_ranges(const Vector<S>& low, const Vector<S>& high) {
    if (low.size() == 0) return;
    lows = lows.size() > 0 ? lows.cwiseMin(low) : low;
    highs = highs.size() > 0 ? highs.cwiseMax(high) : high;
  }
  static void add_dense_moments(const Block<S>& block, double* sum, double* square_sum, S* low,
                                S* high);
  void add_sparse_moments(const Block<S>& block);
};

// Processes several rows at a time, to amortise the loads and stores of the results.
template <class S>
void Statistics<S>::add_dense_moments(const Block<S>& block, double* sum, double* square_sum,
                                      S* low, S* high) {
  constexpr int kRows = 4;
  for (Index first = 0; first < block.rows; first += kRows) {
    const S* rows[kRows];
    double weights[kRows];
    for (int t = 0; t < kRows; ++t) {
      rows[t] = block.row(std::min(first + t, block.rows - 1));
      weights[t] = first + t < block.rows ? block.weight(first + t) : 0;
    }
#pragma omp simd
    for (Index j = 0; j < block.cols; ++j) {
      double values = 0, squared = 0;
      S smallest = low[j], largest = high[j];
#pragma GCC unroll 4
      for (int t = 0; t < kRows; ++t) {
        const S x = rows[t][j];
        values += weights[t] * x;
        squared += weights[t] * x * x;
        smallest = x < smallest ? x : smallest;
        largest = x > largest ? x : largest;
      }
      sum[j] += values;
      square_sum[j] += squared;
      low[j] = smallest;
      high[j] = largest;
    }
  }
}

template <class S>
void Statistics<S>::add_sparse_moments(const Block<S>& block) {
  for_column_ranges(block, [&](ColumnRange range) {
    for (Index i = 0; i < block.rows; ++i) {
      const double w = block.weight(i);
      if (w == 0) continue;
      for_entries_in(block, i, range, [&](Index j, double x) {
        sums[j] += w * x;
        if (moments > 1) squares[j] += w * x * x;
      });
    }
  });
}

template <class S>
void Statistics<S>::add(const Batch<S>& batch) {
  const Index cols = moments > 0 ? batch.cols() : 0;
  require_memory(cols, 2 * thread_count() + 2, sizeof(double));
  if (sums.size() == 0) {
    sums.setZero(cols);
    squares.setZero(moments > 1 ? cols : 0);
  }
  std::vector<double> squared(batch.rows()), largest(batch.rows());
  const auto measure = [&](const Block<S>& block, Index first) {
    for (Index i = 0; i < block.rows; ++i) {
      const double norm = squared[first + i] = block.squared_norm_of(i);
      largest[first + i] = std::sqrt(norm);
      // The norm stands in for the largest entry, unless it is near underflow or overflow, or NaN.
      if (norm > 1e-30 && norm < 1e37) continue;
      require_finite(block, i, batch.first_row + first);
      double max_entry = 0;
      block.for_entries(i, [&](Index, double x) { max_entry = std::max(max_entry, std::abs(x)); });
      largest[first + i] = max_entry;
    }
  };
  if (batch.raw.sparse() || moments == 0) {
    batch.scan(8, [&](const Block<S>& block, Index first, int) { measure(block, first); });
    if (moments > 0)
      batch.for_long_blocks([&](const Block<S>& block, Index) { add_sparse_moments(block); });
  } else {
    // One row per thread, padded by a cache line to avoid false sharing.
    Dense<double> partial = Dense<double>::Zero(thread_count(), round_up(2 * cols + 8, 8));
    const Vector<S> infinities =
        Vector<S>::Constant(squares.size(), std::numeric_limits<S>::infinity());
    std::vector<Vector<S>> low(thread_count(), infinities), high(thread_count(), -infinities);
    const auto kernel = [&](const Block<S>& block, Index first, int slot) {
      double* sum = row_of(partial, slot);
      if (moments > 1)
        add_dense_moments(block, sum, sum + cols, low[slot].data(), high[slot].data());
      for (Index i = 0; moments == 1 && i < block.rows; ++i) {
        if (block.weight(i) > 0) add_scaled(sum, block.weight(i), block.row(i), cols);
      }
      measure(block, first);
    };
    const auto flush = [&](int slot) {
      add_scaled(sums.data(), 1, row_of(partial, slot), cols);
      add_scaled(squares.data(), 1, row_of(partial, slot) + cols, squares.size());
      partial.row(slot).setZero();
    };
    batch.scan(8, kernel, flush);
    for (std::size_t slot = 0; slot < low.size(); ++slot) widen_ranges(low[slot], high[slot]);
  }
  for (Index i = 0; i < batch.rows(); ++i) {
    const double w = batch.checked_weight(i);
    if (w == 0) continue;
    ++weighted_rows;
    weight += w;
    total += w * squared[i];
    note_magnitude(batch.weights ? largest[i] * std::sqrt(w) : largest[i], batch.first_row + i);
  }
  rows += batch.rows();
  has_weights |= batch.weights != nullptr;
  zero_row_weight += batch.zero_row_weight;
  value_bytes = batch.raw.value_bytes();
  entries += batch.rows() * batch.entries_per_row();
  norms.add(batch, std::move(squared));
  if (sketch_rows == 0) return;
  sketch.add(batch, sketch_rows, [&](const Block<S>& block, Index first, S* y) {
    for (Index i = 0; i < block.rows; ++i) {
      sketch_random.signs(batch.first_row + first + i, y + i * sketch_rows, sketch_rows,
                          S(std::sqrt(block.weight(i))));
    }
  });
}

}  // namespace rowspan::detail
