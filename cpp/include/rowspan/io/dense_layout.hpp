// Where a dense matrix lies in a file, and the layouts of the files of nearest-neighbour
// benchmarks.
#pragma once

#include <cstring>
#include <optional>

#include "rowspan/io/mapped_file.hpp"
#include "rowspan/matrix/raw_rows.hpp"

namespace rowspan::detail {

// Mapped files are read, and given back to the system, this many bytes at a time.
inline constexpr Index kWindowBytes = Index{64} << 20;

// From NumPy's name of a type. It has none for bfloat16.
inline Stored stored_as(std::string_view type) {
  return type == "<f2"        ? Stored::kFloat16
         : type == "bfloat16" ? Stored::kBfloat16
         : type == "|i1"      ? Stored::kInt8
         : type == "|u1"      ? Stored::kUint8
         : type == "|b1"      ? Stored::kBool
         : type == "<i4"      ? Stored::kInt32
                              : Stored::kAsComputed;
}

// Points `rows` at values that have type S or a small one. `name` is for errors.
template <class S>
void point_at_values(RawRows<S>& rows, const void* values, std::string_view type,
                     std::string_view name) {
  rows.small = {stored_as(type), values};
  if (rows.small) return;
  const std::string_view expected = sizeof(S) == 4 ? "<f4" : "<f8";
  require(type == expected, name, ": holds ", type, " where ", expected, " was expected");
  rows.values = static_cast<const S*>(values);
}

struct DenseLayout {
  std::string type;
  Index start = 0;  // the byte of the first value
  Index rows = 0, cols = 0;
  Index row_stride = 0, col_stride = 1;  // in values
};

inline Index integer_at(const MappedFile& file, Index byte) {
  std::int32_t value = 0;
  std::memcpy(&value, file.bytes().data() + byte, sizeof value);
  return value;
}

// The format of Jégou's TEXMEX corpus: each row is its width, as an int32, and then its values.
inline DenseLayout vecs_layout(const MappedFile& file, const char* type, Index value_bytes) {
  const Index size = std::ssize(file.bytes()), cols = size >= 4 ? integer_at(file, 0) : 0;
  require(cols > 0, file.name(), ": it does not start with the width of a row");
  const Index row_bytes = 4 + cols * value_bytes;
  for (Index byte = 0, released = 0; byte + 4 <= size; byte += row_bytes) {
    if (integer_at(file, byte) != cols) {
      require(false, file.name(), ": row ", byte / row_bytes, ", at byte ", byte,
              ", has the width ", integer_at(file, byte), ", and the first row has ", cols);
    }
    if (byte - released < kWindowBytes) continue;
    Scope::poll();
    file.release(std::exchange(released, byte), byte);
  }
  require(size % row_bytes == 0, file.name(), ": the file is truncated in row ", size / row_bytes,
          ", which has ", size % row_bytes, " of its ", row_bytes, " bytes");
  return {type, 4, size / row_bytes, cols, row_bytes / value_bytes};
}

// The format of the Big ANN benchmarks: the rows and the columns, as uint32, and then the values.
// Some tools write the two as uint64, so that the second uint32 is 0.
inline DenseLayout bin_layout(const MappedFile& file, const char* type, Index value_bytes) {
  const Index size = std::ssize(file.bytes());
  require(size >= 8, file.name(), ": the file is truncated in its header");
  const bool wide = size >= 16 && integer_at(file, 4) == 0 && integer_at(file, 12) == 0;
  const Index start = wide ? 16 : 8, held = size - start;
  const Index rows = std::uint32_t(integer_at(file, 0));
  const Index cols = std::uint32_t(integer_at(file, start / 2));
  require(cols > 0, file.name(), ": its header says that it has no columns");
  const Index row_bytes = cols * value_bytes;
  require(held / row_bytes >= rows, file.name(), ": the file is truncated in row ",
          held / row_bytes, " of the ", rows, " x ", cols, " that its header claims");
  require(held == rows * row_bytes, file.name(), ": the file goes on past byte ",
          start + rows * row_bytes, ", where the ", rows, " x ", cols,
          " values that its header claims end");
  return {type, start, rows, cols, cols};
}

// Such a file says nothing of its type, so that comes from the suffix. Empty for any other suffix.
inline std::optional<DenseLayout> vector_layout(const MappedFile& file, std::string_view suffix) {
  if (suffix == ".fvecs") return vecs_layout(file, "<f4", 4);
  if (suffix == ".ivecs") return vecs_layout(file, "<i4", 4);
  if (suffix == ".bvecs") return vecs_layout(file, "|u1", 1);
  if (suffix == ".fbin") return bin_layout(file, "<f4", 4);
  if (suffix == ".f16bin") return bin_layout(file, "<f2", 2);
  if (suffix == ".ibin") return bin_layout(file, "<i4", 4);
  if (suffix == ".u8bin") return bin_layout(file, "|u1", 1);
  if (suffix == ".i8bin") return bin_layout(file, "|i1", 1);
  return {};
}

}  // namespace rowspan::detail
