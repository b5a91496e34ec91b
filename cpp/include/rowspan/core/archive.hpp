// Turns a pass's request or result into bytes and back, so that it can run in another process of
// the same build. Pickled streams hold these bytes too, so fields may only be added at their end.
#pragma once

#include <cstring>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "rowspan/core/errors.hpp"

namespace rowspan::detail {

class Archive {
 public:
  Archive() = default;                                                       // writes
  explicit Archive(std::string_view bytes) : input_(bytes), reads_(true) {}  // reads

  template <class... Fields>
  void operator()(Fields&... fields) {
    (field(fields), ...);
  }
  // True when a reader has no bytes left: what follows was added by a later release.
  bool ended() const { return reads_ && input_.empty(); }
  const std::string& bytes() const { return output_; }

 private:
  [[gnu::noinline]] void raw(void* data, std::size_t size) {
    if (size == 0) return;
    if (!reads_) {
      output_.append(static_cast<const char*>(data), size);
      return;
    }
    require(size <= input_.size(), "a message between workers is cut short");
    std::memcpy(data, input_.data(), size);
    input_.remove_prefix(size);
  }

  template <class T>
  void field(T& value) {
    if constexpr (std::is_trivially_copyable_v<T>) {
      raw(&value, sizeof(T));
    } else {
      value.fields(*this);
    }
  }

  template <class T>
  void field(std::vector<T>& values) {
    std::size_t size = values.size();
    field(size);
    values.resize(size);
    if constexpr (std::is_trivially_copyable_v<T>) {
      raw(values.data(), size * sizeof(T));
    } else {
      for (T& value : values) field(value);
    }
  }

  template <class T, int Rows, int Cols, int Order>
  void field(Eigen::Matrix<T, Rows, Cols, Order>& matrix) {
    Index rows = matrix.rows(), cols = matrix.cols();
    (*this)(rows, cols);
    matrix.resize(rows, cols);
    raw(matrix.data(), matrix.size() * sizeof(T));
  }

  std::string output_;
  std::string_view input_;
  bool reads_ = false;
};

}  // namespace rowspan::detail
