// Defines transform() for landmarks. It is one pass, and checks the values.
#pragma once

#include "rowspan/passes/samples/gather.hpp"
#include "rowspan/sampling/nystroem/kernel_table.hpp"

namespace rowspan {
namespace detail {

template <class S>
class KernelFeatures final : public LocalPass<S> {
 public:
  // `points` are the landmarks' rows, stored as the batches will be.
  KernelFeatures(const Landmarks<S>& landmarks, const Block<S>& points)
      : count_(landmarks.normalization.rows()) {
    const Dense<S>& normalization = landmarks.normalization;
    Index used = 1;
    for (Index first = 0; first < count_; first += kSlab) {
      const Index width = std::min(kSlab, count_ - first);
      Index depth = 0;
      for (Index t = first; t < first + width; ++t) {
        Index end = normalization.cols();
        while (end > depth && normalization(t, end - 1) == 0) --end;
        depth = end;
      }
      slabs_.push_back({depth, {}});
      if (depth > 0)
        slabs_.back().columns =
            PackedColumns<S>(view(normalization).row_range(first, width).col_range(0, depth).t());
      used = std::max(used, depth);
    }
    table_ = std::make_unique<KernelTable<S>>(landmarks.kernel, points.slice(0, used));
  }

  void add(const Batch<S>& batch) override {
    std::vector<Scratch<S>> scratch(thread_count());
    const Index stride = table_->stride();
    batch.scan(stride + stride * stride / batch.entries_per_row(), [&](const Block<S>& block,
                                                                       Index first, int slot) {
      for (Index i = 0; i < block.rows; ++i) {
        if (!std::isfinite(squared_norm(block.row(i), block.length(i))))
          require_finite(block, i, batch.first_row + first);
      }
      S* values = scratch[slot].get(block.rows * (stride + kSlab));
      S *product = values + block.rows * stride, *out = batch.outputs + first * count_;
      table_->measure(block, values);
      for (Index done = 0; const Slab& slab : slabs_) {
        if (slab.depth == 0) std::fill_n(product, block.rows * kSlab, S(0));
        slab.columns.multiply({values, block.rows, slab.depth, stride, 1}, product, kSlab);
        copy_rows(Strided<S>{product, block.rows, std::min(kSlab, count_ - done), kSlab, 1},
                  out + done, count_);
        done += kSlab;
      }
      for (Index i = 0; i < block.rows; ++i, out += count_) {
        require(std::isfinite(squared_norm(out, count_)),
                "the kernel is NaN or too large for the type of X at row ",
                batch.first_row + first + i);
      }
    });
  }

  Index outputs() const override { return count_; }
  bool expensive() const override { return true; }

 private:
  // The normalization is triangular, so a slab of features needs only the first `depth` landmarks.
  static constexpr Index kSlab = 64;
  struct Slab {
    Index depth;
    PackedColumns<S> columns;
  };

  Index count_;
  std::vector<Slab> slabs_;
  std::unique_ptr<KernelTable<S>> table_;
};

}  // namespace detail

template <class S>
Dense<S> transform(const Matrix<S>& x, const Landmarks<S>& landmarks) {
  using namespace detail;
  const RowSet<S>& rows = landmarks.rows;
  require_kernel(landmarks.kernel);
  require_columns(x.cols(), rows.cols);
  require(rows.rows() > 0 && landmarks.normalization.rows() > 0 &&
              landmarks.normalization.cols() == rows.rows(),
          "the normalization needs a column for each landmark");
  RowSet<S> restored;
  if (x.sparse() != rows.sparse())
    restored = x.sparse() ? with_sparse_storage(rows.block())
                          : RowSet<S>{rows.cols, densified(rows.block())};
  KernelFeatures<S> pass(landmarks, (x.sparse() == rows.sparse() ? rows : restored).block());
  return x.map(pass).take();
}

}  // namespace rowspan
