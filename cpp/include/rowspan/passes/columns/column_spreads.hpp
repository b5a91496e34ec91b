// Each column's mean and variance, ignoring NaNs. It may run first, so it checks the values.
//
// The Statistics pass also has column moments, but as raw sums Σ w x and Σ w x². Those are cheaper,
// and enough for centring, but they cannot skip NaNs, and a variance formed from them suffers
// cancellation. Standardising divides by the standard deviation, so it needs this stable form.
#pragma once

#include "rowspan/kernels/block_products.hpp"
#include "rowspan/matrix/pass.hpp"

namespace rowspan::detail {

// The moments of a weighted set of values. merge() is the pairwise update of Chan, Golub and
// LeVeque, "Algorithms for Computing the Sample Variance".
struct Spread {
  double weight = 0, mean = 0;
  double scatter = 0;    // Σ w (x - mean)²
  double magnitude = 0;  // about the largest absolute value
  double missing = 0;    // the weight of the NaNs

  void merge(const Spread& other) {
    missing += other.missing;
    if (other.weight == 0) return;
    const double delta = other.mean - mean, fraction = other.weight / (weight + other.weight);
    scatter += other.scatter + (weight > 0 ? square(delta) * weight * fraction : 0);
    mean += delta * fraction;
    weight += other.weight;
    magnitude = std::max(magnitude, other.magnitude);
  }
};

template <class S>
class ColumnSpreads final : public Pass<S> {
 public:
  bool allows_nan = false;  // request

  // Result. For a sparse matrix, `columns` covers only the stored entries.
  std::vector<Spread> columns;
  double weight = 0;
  Index rows = 0;

  void add(const Batch<S>& batch) override;

  void merge(Pass<S>& later) override {
    const auto& other = static_cast<ColumnSpreads&>(later);
    merge_columns(other.columns);
    weight += other.weight;
    rows += other.rows;
  }

  std::string_view name() const override { return "column spreads"; }
  void request(Archive& archive) override { archive(allows_nan); }
  void result(Archive& archive) override { archive(columns, weight, rows); }

 private:
  void merge_columns(const std::vector<Spread>& part) {
    columns.resize(std::max(columns.size(), part.size()));
    for (std::size_t j = 0; j < part.size(); ++j) columns[j].merge(part[j]);
  }
  static void add_dense(const Block<S>& block, std::vector<Spread>& part);
  void add_sparse(const Block<S>& block);
};

// The shifted-data algorithm: each column's first value is subtracted before summing, so a constant
// column has a variance of exactly zero.
template <class S>
void ColumnSpreads<S>::add_dense(const Block<S>& block, std::vector<Spread>& part) {
  const Index cols = block.cols;
  thread_local PerThread<Scratch<double>> scratch;
  double* origin = scratch->get(5 * cols);
  double *observed = origin + cols, *sum = observed + cols, *squares = sum + cols,
         *magnitude = squares + cols;
  std::fill_n(origin, 5 * cols, 0.0);
  double block_weight = 0;
  for (Index i = 0; i < block.rows; ++i) {
    const double w = block.weight(i);
    if (w == 0) continue;
    block_weight += w;
    const S* x = block.row(i);
    // V is a double or a pack of them. `seen` is the weight of the non-NaN values so far.
    const auto step = [&]<class V>(V value, V& shift, V& seen, V& s1, V& s2, V& largest) {
      const auto is_number = value == value;  // NOLINT(misc-redundant-expression)
      shift = seen == 0 ? (is_number ? value : shift) : shift;
      const V delta = is_number ? value - shift : V{};
      seen += is_number ? V{} + w : V{};
      s1 += w * delta;
      s2 += w * delta * delta;
      largest = kMaximum(kMaximum(delta, -delta), largest);
    };
    Index j = 0;
    for (; j + kLanes<double> <= cols; j += kLanes<double>) {
      Pack<double> state[5];
#pragma GCC unroll 5
      for (int t = 0; t < 5; ++t) state[t] = load(origin + t * cols + j);
      step(load_as_doubles(x + j), state[0], state[1], state[2], state[3], state[4]);
#pragma GCC unroll 5
      for (int t = 0; t < 5; ++t) store(origin + t * cols + j, state[t]);
    }
    for (; j < cols; ++j)
      step(double(x[j]), origin[j], observed[j], sum[j], squares[j], magnitude[j]);
  }
  part.resize(cols);
  for (Index j = 0; j < cols; ++j) {
    const double delta = observed[j] > 0 ? sum[j] / observed[j] : 0;
    part[j].merge({observed[j], origin[j] + delta, std::max(squares[j] - delta * sum[j], 0.0),
                   std::max(magnitude[j], std::abs(origin[j])), block_weight - observed[j]});
  }
}

template <class S>
void ColumnSpreads<S>::add_sparse(const Block<S>& block) {
  for_column_ranges(block, [&](ColumnRange range) {
    for (Index i = 0; i < block.rows; ++i) {
      const double w = block.weight(i);
      for_entries_in(block, i, range, [&](Index j, double x) {
        columns[j].merge(std::isnan(x) ? Spread{.missing = w} : Spread{w, x, 0, std::abs(x)});
      });
    }
  });
}

template <class S>
void ColumnSpreads<S>::add(const Batch<S>& batch) {
  require_memory(batch.cols(), thread_count() + 1, sizeof(Spread));
  columns.resize(batch.cols());
  for (Index i = 0; i < batch.rows(); ++i) weight += batch.checked_weight(i);
  rows += batch.rows();
  std::vector<std::vector<Spread>> parts(thread_count());
  const auto kernel = [&](const Block<S>& block, Index first, int slot) {
    for (Index i = 0; i < block.rows; ++i) {
      if (!std::isfinite(squared_norm(block.row(i), block.length(i))))
        require_finite(block, i, batch.first_row + first, allows_nan);
    }
    if (!block.sparse()) add_dense(block, parts[slot]);
  };
  batch.scan(8, kernel, [&](int slot) { merge_columns(std::exchange(parts[slot], {})); });
  if (batch.raw.sparse())
    batch.for_long_blocks([&](const Block<S>& block, Index) { add_sparse(block); });
}

}  // namespace rowspan::detail
