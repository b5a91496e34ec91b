// Consecutive rows that are in memory, and the loops that read them block by block.
#pragma once

#include <optional>

#include "rowspan/matrix/block_reader.hpp"

namespace rowspan::detail {

template <class S>
class Batch {
 public:
  RawRows<S> raw;
  const Frame<S>* frame = nullptr;
  Index first_row = 0;              // index in the whole matrix
  const double* weights = nullptr;  // for this batch's rows
  S* outputs = nullptr;             // for this batch's rows, if the pass has outputs

  double zero_row_weight = 0;  // total weight of the rows that skip_zero_rows() excluded

  Index rows() const { return raw.rows; }
  Index cols() const { return raw.cols; }
  double weight(Index i) const { return weights ? weights[i] : 1.0; }
  Index entries_per_row() const {
    if (!raw.sparse()) return cols();
    return std::clamp<Index>((raw.offsets[rows()] - raw.offsets[0]) / (rows() + 1), 0, cols()) + 1;
  }

  // Sets the weight of all-zero rows to zero. The new weights are kept in `storage`.
  void skip_zero_rows(Vector<double>& storage) {
    storage.resize(rows());
    for (Index i = 0; i < rows(); ++i) {
      const double w = checked_weight(i);
      const bool is_zero = raw.is_zero_row(i);
      zero_row_weight += is_zero ? w : 0;
      storage[i] = is_zero ? 0 : w;
    }
    weights = storage.data();
  }

  double checked_weight(Index i) const {
    const double w = weight(i);
    if (!(w >= 0 && w < kInfinity)) {
      require(false, "sample_weight must be finite and not negative, but is ", w, " at row ",
              first_row + i);
    }
    return w;
  }

  Block<S> read(Index first, Index count, BlockReader<S>& reader) const {
    Block<S> block = reader.read(raw.slice(first, count), *frame, first_row + first);
    block.weights = weights ? weights + first : nullptr;
    return block;
  }

  // Calls visit(block, first) in order, on sparse blocks that are large enough for `visit` to
  // divide their columns among threads.
  void for_long_blocks(FunctionRef<const Block<S>&, Index> visit) const {
    constexpr Index kMinRows = 192, kMaxRows = 8192, kMaxEntries = 1 << 20;
    const Index step = std::clamp<Index>(kMaxEntries / entries_per_row(), kMinRows, kMaxRows);
    BlockReader<S> reader;
    for (Index first = 0; first < rows(); first += step) {
      Scope::poll();
      visit(read(first, std::min(step, rows() - first), reader), first);
    }
  }

  // Runs kernel(block, first, slot) on cache-sized blocks in parallel. `first` is the block's first
  // row in the batch, and `slot` indexes per-thread storage. If given, merge(slot) is called after
  // each task, in row order. `width` is the work per entry, which sets the size of the tasks.
  void scan(Index width, FunctionRef<const Block<S>&, Index, int> kernel,
            std::optional<FunctionRef<int>> merge = {}) const;
};

template <class S>
void Batch<S>::scan(Index width, FunctionRef<const Block<S>&, Index, int> kernel,
                    std::optional<FunctionRef<int>> merge) const {
  const Index length = entries_per_row();
  // Longer rows get shorter blocks. Each size is a multiple of both tile heights of gemm().
  const Index block_rows = length > 32768 ? 24 : length > 64 ? 96 : 192;
  const Tasks tasks(rows(), length * width);
  std::vector<BlockReader<S>> readers(thread_count());
  const auto work = [&](Index task, int slot) {
    for (Index first = tasks.begin(task); first < tasks.end(task); first += block_rows) {
      Scope::poll();
      kernel(read(first, std::min(block_rows, tasks.end(task) - first), readers[slot]), first,
             slot);
    }
  };
  if (merge) {
    parallel_reduce(tasks.count(), work, [&](Index, int slot) { (*merge)(slot); });
  } else {
    parallel_for(tasks.count(), work);
  }
}

// Throws for a NaN or an infinity in row i of the block, whose first row is `first_row`.
template <class S>
void require_finite(const Block<S>& block, Index i, Index first_row, bool allows_nan = false) {
  block.for_entries(i, [&](Index j, S x) {
    if (std::isinf(x) || (std::isnan(x) && !allows_nan)) {
      require(false, "X has ", std::isnan(x) ? "NaN" : "infinity (inf)", " at row ", first_row + i,
              ", column ", j,
              std::isnan(x) ? "; with missing=\"fit\", svd fits the other entries, and with "
                              "missing=\"mean\", svd and kmeans read it as its column's mean"
                            : "");
    }
  });
}

}  // namespace rowspan::detail
