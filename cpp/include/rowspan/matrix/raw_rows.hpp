// Rows in their storage format: RawRows borrows them, and RowSet owns them.
#pragma once

#include <memory>

#include "rowspan/core/archive.hpp"
#include "rowspan/core/errors.hpp"
#include "rowspan/kernels/block.hpp"
#include "rowspan/matrix/small_types.hpp"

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

// Borrowed rows: dense with any strides (in elements), or CSR. They are validated as they are read.
template <class S>
struct RawRows {
  Index rows = 0, cols = 0;
  const S* values = nullptr;
  Index row_stride = 0, col_stride = 1;  // dense
  IndexArray offsets{}, columns{};       // CSR
  Index entries = 0;                     // CSR: the length of values and columns
  const S* row_shift = nullptr;          // dense: a scalar to subtract from each row
  detail::SmallValues small{};           // replaces `values` if the stored type is not S

  bool sparse() const { return static_cast<bool>(offsets); }

  // Prefetches the start of dense row i. The hardware prefetcher continues from there.
  void prefetch(Index i) const {
    constexpr Index kPrefetchBytes = 512, kCacheLine = 64;
    if (sparse()) return;
    const auto* start =
        static_cast<const char*>(small ? (small + i * row_stride).data : values + i * row_stride);
    for (Index byte = 0; byte < std::min<Index>(cols * value_bytes(), kPrefetchBytes);
         byte += kCacheLine)
      __builtin_prefetch(start + byte);
  }

  Index value_bytes() const { return small ? small.bytes() : Index{sizeof(S)}; }

  // True if row i stores only zeros. Most rows return at their first value.
  bool is_zero_row(Index i) const {
    const Index first = sparse() ? std::clamp<Index>(offsets[i], 0, entries) : i * row_stride;
    const Index count = sparse() ? std::min(offsets[i + 1], entries) - first : cols;
    for (Index e = 0, at = first; e < count; ++e, at += sparse() ? 1 : col_stride) {
      S value = small ? 0 : values[at];
      if (small) (small + at).widen(1, 1, &value);
      if (value != 0) return false;
    }
    return true;
  }

  RawRows slice(Index first, Index count) const {
    RawRows part = *this;
    part.rows = count;
    if (sparse()) {
      part.offsets = offsets + first;
    } else if (small) {
      part.small = small + first * row_stride;
    } else {
      part.values += first * row_stride;
    }
    if (row_shift) part.row_shift += first;
    return part;
  }
};

namespace detail {

// The same rows, to be read in double.
inline RawRows<double> widened(const RawRows<float>& x) {
  const SmallValues values = x.small ? x.small : SmallValues{Stored::kFloat32, x.values};
  return {x.rows,    x.cols,    nullptr,   x.row_stride, x.col_stride,
          x.offsets, x.columns, x.entries, nullptr,      values};
}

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

  void fields(detail::Archive& archive) {
    archive(cols, dense, offsets, columns, values, shift, shift_norm);
  }
};

}  // namespace rowspan
