// Rows as their owner stores them, and the view of them (centred, scaled) that a pass asks for.
#pragma once

#include <memory>

#include "rowspan/core/archive.hpp"
#include "rowspan/kernels/block.hpp"

namespace rowspan {

// A borrowed array of 32- or 64-bit integers.
class IndexArray {
 public:
  IndexArray() = default;
  template <class T>
    requires(std::is_integral_v<T> && std::is_signed_v<T> && sizeof(T) >= 4)
  IndexArray(const T* data)  // NOLINT(google-explicit-constructor)
      : data_(reinterpret_cast<const char*>(data)), bytes_(sizeof(T)) {}

  explicit operator bool() const { return bytes_ != 0; }
  Index operator[](Index i) const {
    return wide() ? reinterpret_cast<const std::int64_t*>(data_)[i] : narrow()[i];
  }
  IndexArray operator+(Index count) const {
    IndexArray moved = *this;
    moved.data_ += count * bytes_;
    return moved;
  }
  bool wide() const { return bytes_ == 8; }
  const std::int32_t* narrow() const { return reinterpret_cast<const std::int32_t*>(data_); }

 private:
  const char* data_ = nullptr;
  Index bytes_ = 0;
};

// Borrowed rows: dense with any strides (in elements), or CSR. Nothing is trusted until read.
template <class S>
struct RawRows {
  Index rows = 0, cols = 0;
  const S* values = nullptr;
  Index row_stride = 0, col_stride = 1;  // dense
  IndexArray offsets{}, columns{};       // CSR
  Index entries = 0;                     // CSR: the length of values and columns
  const S* row_shift = nullptr;          // dense: one value to take off each row

  bool sparse() const { return static_cast<bool>(offsets); }

  RawRows slice(Index first, Index count) const {
    RawRows part = *this;
    part.rows = count;
    if (sparse()) {
      part.offsets = offsets + first;
    } else {
      part.values += first * row_stride;
    }
    if (row_shift) part.row_shift += first;
    return part;
  }
};

namespace detail {

// Rows are read as scale * (row - mean).
template <class S>
struct Frame {
  double scale = 1;
  Vector<S> mean;  // empty when not centred
  // Sparse rows stay sparse: kernels subtract `shift`, the scaled mean, after multiplying. That
  // cancels where a mean dwarfs its column's spread, so such columns, nearly full anyway, are
  // centred entry by entry and are zero in `shift`.
  Vector<S> shift;
  double shift_norm = 0;
  std::vector<Column> full_columns;
  // If positive, a batch offers only this share of a sample's capacity for each of its rows.
  double sample_share = 0;

  bool centred() const { return mean.size() > 0; }
  void fields(Archive& archive) {
    archive(scale, mean, shift, shift_norm, full_columns, sample_share);
  }
};

}  // namespace detail

// Owned rows, dense or canonical CSR.
template <class S>
struct RowSet {
  Index cols = 0;
  Dense<S> dense{};
  Indices offsets{};  // empty when dense
  std::vector<std::int32_t> columns{};
  std::vector<S> values{};
  Vector<S> shift{};  // as in Frame
  double shift_norm = 0;

  bool sparse() const { return !offsets.empty(); }
  Index rows() const { return sparse() ? std::ssize(offsets) - 1 : dense.rows(); }

  detail::Block<S> block() const {
    if (!sparse()) return detail::block_of(dense);
    return {.rows = rows(),
            .cols = cols,
            .values = values.data(),
            .offsets = offsets.data(),
            .columns = columns.data(),
            .shift = shift.size() > 0 ? shift.data() : nullptr,
            .shift_norm = shift_norm};
  }

  // The stored entries, without the shift.
  RawRows<S> raw() const {
    if (!sparse()) return {rows(), cols, dense.data(), cols};
    return {rows(), cols, values.data(), 0, 1, offsets.data(), columns.data(), std::ssize(values)};
  }
};

}  // namespace rowspan
