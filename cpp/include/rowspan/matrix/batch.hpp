// A run of rows that is at hand, and how it is read into blocks for the kernels.
#pragma once

#include <optional>

#include "rowspan/kernels/gemm.hpp"
#include "rowspan/matrix/raw_rows.hpp"

namespace rowspan::detail {

// Space for a block that cannot be read where it lies.
template <class S>
struct ReadBuffer {
  Scratch<S> dense;
  Indices offsets;
  std::vector<Column> columns;
  std::vector<S> values;
  std::vector<std::pair<Column, S>> row;
};

template <class S>
class Batch {
 public:
  RawRows<S> raw;
  const Frame<S>* frame = nullptr;
  Index first_row = 0;              // of the whole matrix
  const double* weights = nullptr;  // for this batch's rows
  S* outputs = nullptr;             // likewise, for a pass that maps rows

  Index rows() const { return raw.rows; }
  Index cols() const { return raw.cols; }
  double weight(Index i) const { return weights ? weights[i] : 1.0; }
  Index entries_per_row() const {
    if (!raw.sparse()) return cols();
    return std::clamp<Index>((raw.offsets[rows()] - raw.offsets[0]) / (rows() + 1), 0, cols()) + 1;
  }

  Block<S> read(Index first, Index count, ReadBuffer<S>& buffer) const;

  // Runs kernel(block, first, slot) on cache-sized blocks in parallel. If given, merge(slot)
  // follows each task, in row order. `width` is the work for each entry.
  void scan(Index width, FunctionRef<const Block<S>&, Index, int> kernel,
            std::optional<FunctionRef<int>> merge = {}) const;

 private:
  void read_dense(const RawRows<S>& part, Block<S>& block, ReadBuffer<S>& buffer) const;
  void read_sparse(const RawRows<S>& part, Index first, Block<S>& block,
                   ReadBuffer<S>& buffer) const;
  void rewrite_sparse(const RawRows<S>& part, ReadBuffer<S>& buffer) const;
};

template <class S>
Block<S> Batch<S>::read(Index first, Index count, ReadBuffer<S>& buffer) const {
  Block<S> block{.rows = count, .cols = cols(), .weights = weights ? weights + first : nullptr};
  if (raw.sparse()) {
    read_sparse(raw.slice(first, count), first_row + first, block, buffer);
  } else {
    read_dense(raw.slice(first, count), block, buffer);
  }
  return block;
}

template <class S>
void Batch<S>::scan(Index width, FunctionRef<const Block<S>&, Index, int> kernel,
                    std::optional<FunctionRef<int>> merge) const {
  const Index length = entries_per_row();
  const Index block_rows = length > 32768 ? 24 : length > 64 ? 96 : 192;
  const Tasks tasks(rows(), length * width);
  std::vector<ReadBuffer<S>> buffers(thread_count());
  const auto work = [&](Index task, int slot) {
    for (Index first = tasks.begin(task); first < tasks.end(task); first += block_rows) {
      if (slot == 0) Scope::poll();
      kernel(read(first, std::min(block_rows, tasks.end(task) - first), buffers[slot]), first,
             slot);
    }
  };
  if (merge) {
    parallel_reduce(tasks.count(), work, [&](Index, int slot) { (*merge)(slot); });
  } else {
    parallel_for(tasks.count(), work);
  }
}

template <class S>
void Batch<S>::read_dense(const RawRows<S>& part, Block<S>& block, ReadBuffer<S>& buffer) const {
  const bool changes = frame->centred() || frame->scale != 1 || part.row_shift;
  const Index width = part.cols;
  block.values = part.values;
  block.stride = part.row_stride;
  if (part.col_stride == 1 && !changes) return;

  // An odd number of cache lines between rows spreads a column over all the cache's sets.
  constexpr Index kLine = 64 / sizeof(S);
  const Index stride = (ceil_div(width, kLine) | 1) * kLine;
  S* copy = buffer.dense.get(part.rows * stride);
  if (part.col_stride != 1) {
    copy_rows(Strided<S>{part.values, part.rows, width, part.row_stride, part.col_stride}, copy,
              stride);
    block.values = copy;
    block.stride = stride;
  }
  const S scale = S(frame->scale);
  const S* mean = frame->mean.data();
  for (Index i = 0; changes && i < part.rows; ++i) {
    const S* x = block.row(i);
    S* target = copy + i * stride;
    if (frame->centred()) {
#pragma omp simd
      for (Index j = 0; j < width; ++j) target[j] = scale * x[j] - scale * mean[j];
    } else {
      const S shift = part.row_shift ? scale * part.row_shift[i] : 0;
#pragma omp simd
      for (Index j = 0; j < width; ++j) target[j] = scale * x[j] - shift;
    }
  }
  block.values = copy;
  block.stride = stride;
}

// Throws unless the offsets rise within the stored entries.
template <class S>
void check_offsets(const RawRows<S>& part, Index first_row) {
  for (Index i = 0; i < part.rows; ++i) {
    const Index begin = part.offsets[i], end = part.offsets[i + 1];
    if (begin < 0 || end < begin || end > part.entries) {
      require(false, "X has a broken indptr at row ", first_row + i, ": it goes from ", begin,
              " to ", end, ", with ", part.entries, " stored entries");
    }
  }
}

// Throws unless every column index is in range.
template <class S>
void check_columns(const RawRows<S>& part, Index first_row) {
  for (Index i = 0; i < part.rows; ++i) {
    for (Index e = part.offsets[i], end = part.offsets[i + 1]; e < end; ++e) {
      if (part.columns[e] < 0 || part.columns[e] >= part.cols) {
        require(false, "X has column index ", part.columns[e], " in row ", first_row + i,
                ", out of range for ", part.cols, " columns");
      }
    }
  }
}

// True when the columns are in range and strictly rise within each row. Counting the falls over
// the whole block, less those between rows, keeps the loop vectorised.
inline bool is_canonical(const Index* offsets, Index rows, const Column* columns, Index cols) {
  const Index size = offsets[rows];
  if (size == 0) return true;
  const auto limit = static_cast<std::uint32_t>(cols);
  Index falls = 0;
  std::uint32_t outside = static_cast<std::uint32_t>(columns[0]) >= limit;
#pragma omp simd reduction(+ : falls) reduction(| : outside)
  for (Index e = 1; e < size; ++e) {
    falls += columns[e] <= columns[e - 1];
    outside |= static_cast<std::uint32_t>(columns[e]) >= limit;
  }
  for (Index i = 1; i < rows; ++i) {
    const Index e = offsets[i];
    falls -= e > 0 && e < offsets[i + 1] && columns[e] <= columns[e - 1];
  }
  return falls == 0 && outside == 0;
}

template <class S>
void Batch<S>::read_sparse(const RawRows<S>& part, Index first, Block<S>& block,
                           ReadBuffer<S>& buffer) const {
  check_offsets(part, first);
  const Index start = part.offsets[0];
  buffer.offsets.resize(part.rows + 1);
  for (Index i = 0; i <= part.rows; ++i) buffer.offsets[i] = part.offsets[i] - start;
  block.values = part.values + start;
  block.columns = (part.columns + start).narrow();
  if (part.columns.wide()) {
    buffer.columns.resize(buffer.offsets.back());
    for (Index e = 0; e < buffer.offsets.back(); ++e) {
      buffer.columns[e] = Column(std::clamp<Index>(part.columns[start + e], -1, part.cols));
    }
    block.columns = buffer.columns.data();
  }
  if (frame->scale != 1 || !frame->full_columns.empty() ||
      !is_canonical(buffer.offsets.data(), part.rows, block.columns, part.cols)) {
    check_columns(part, first);
    rewrite_sparse(part, buffer);
    block.values = buffer.values.data();
    block.columns = buffer.columns.data();
  }
  block.offsets = buffer.offsets.data();
  block.shift = frame->centred() ? frame->shift.data() : nullptr;
  block.shift_norm = frame->shift_norm;
}

// Sorts each row, adds up repeated columns, scales, and centres the full columns.
template <class S>
void Batch<S>::rewrite_sparse(const RawRows<S>& part, ReadBuffer<S>& buffer) const {
  const S scale = S(frame->scale);
  buffer.columns.clear();
  buffer.values.clear();
  for (Index i = 0; i < part.rows; ++i) {
    buffer.row.clear();
    for (Index e = part.offsets[i], end = part.offsets[i + 1]; e < end; ++e) {
      buffer.row.emplace_back(Column(part.columns[e]), scale * part.values[e]);
    }
    for (const Column j : frame->full_columns) buffer.row.emplace_back(j, -scale * frame->mean[j]);
    std::sort(buffer.row.begin(), buffer.row.end(),
              [](const auto& a, const auto& b) { return a.first < b.first; });
    Column previous = -1;
    for (const auto& [column, value] : buffer.row) {
      if (column == previous) {
        buffer.values.back() += value;
      } else {
        buffer.columns.push_back(previous = column);
        buffer.values.push_back(value);
      }
    }
    buffer.offsets[i + 1] = std::ssize(buffer.columns);
  }
}

// Throws for a NaN or an infinity in row i of the block, whose first row is `first_row`.
template <class S>
void require_finite(const Block<S>& block, Index i, Index first_row) {
  block.for_entries(i, [&](Index j, S x) {
    if (!std::isfinite(x)) {
      require(false, "X has ", std::isnan(x) ? "NaN" : "infinity (inf)", " at row ", first_row + i,
              ", column ", j);
    }
  });
}

}  // namespace rowspan::detail
