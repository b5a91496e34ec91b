// All the rows of a matrix, for an algorithm that reads them in any order.
#pragma once

#include <memory>
#include <span>

#include "rowspan/matrix/batch.hpp"

namespace rowspan::detail {

using Weights = std::shared_ptr<const Vector<double>>;

// One batch that keeps its frame and its weights alive. The rows themselves stay the matrix's.
template <class S>
class RandomAccessRows : public Batch<S> {
 public:
  RandomAccessRows() = default;
  RandomAccessRows(const RawRows<S>& rows, std::shared_ptr<const Frame<S>> view, Weights given)
      : Batch<S>{rows, view.get(), 0, given ? given->data() : nullptr},
        frame_(std::move(view)),
        weights_(std::move(given)) {
    if (!frame_->preparation.spherical) return;
    auto without_zero_rows = std::make_shared<Vector<double>>();
    this->skip_zero_rows(*without_zero_rows);
    weights_ = std::move(without_zero_rows);
  }

  // Points located[c] at the values of row chosen[c], dense and in the frame. Rows that are not
  // stored so are written to `buffer`, which needs room for them all.
  void locate(std::span<const Index> chosen, const S** located, S* buffer) const {
    const RawRows<S>& stored = this->raw;
    for (const Index row : chosen) stored.prefetch(row);
    if (readable_in_place(stored, *frame_)) {
      for (const Index row : chosen) *located++ = stored.values + row * stored.row_stride;
      return;
    }
    thread_local PerThread<BlockReader<S>> reader;
    for (const Index row : chosen) {
      this->read(row, 1, *reader).copy_row(0, buffer);
      *located++ = std::exchange(buffer, buffer + stored.cols);
    }
  }

 private:
  std::shared_ptr<const Frame<S>> frame_;
  Weights weights_;
};

}  // namespace rowspan::detail
