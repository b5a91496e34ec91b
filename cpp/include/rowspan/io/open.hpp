// Matrices on disk: a .npy file, or a folder with the CSR arrays data.npy, indices.npy, indptr.npy
// and shape.npy. While one batch is computed on, the system reads the next.
#pragma once

#include "rowspan/io/npy_file.hpp"
#include "rowspan/matrix/matrix.hpp"

namespace rowspan {

namespace detail {

inline constexpr Index kWindowBytes = Index{64} << 20;

template <class S>
class NpySource final : public RowSource<S> {
 public:
  explicit NpySource(const std::filesystem::path& path) : file_(path, 2) {
    const bool fortran = file_.header().fortran;
    raw_ = {file_.extent(0), file_.extent(1), nullptr, fortran ? 1 : file_.extent(1),
            fortran ? file_.extent(0) : 1};
    file_.lend_values(raw_);
  }

  Index rows() const override { return raw_.rows; }
  Index cols() const override { return raw_.cols; }
  bool sparse() const override { return false; }
  bool random_access() const override { return true; }

  // A file that takes a quarter of the memory can be expected to stay in the system's cache.
  std::optional<RawRows<S>> whole() const override {
    file_.require_unchanged();
    const bool cached = 4 * double(rows() * cols() * raw_.value_bytes()) <= installed_memory();
    return cached && raw_.col_stride == 1 ? std::optional(raw_) : std::nullopt;
  }

  void for_each_batch(typename RowSource<S>::Visitor visit, bool skimming) override {
    const Index step =
        std::max<Index>(kWindowBytes / Index{sizeof(S)} / std::max<Index>(cols(), 1), 1);
    const bool fortran = file_.header().fortran;
    for (Index first = 0; first < rows(); first += step) {
      const Index end = std::min(rows(), first + step);
      file_.require_unchanged();
      if (!skimming && !fortran) file_.read_ahead(end * cols(), (end + step) * cols());
      visit(raw_.slice(first, end - first));
      file_.release(fortran ? 0 : first * cols(), (fortran ? rows() : end) * cols());
    }
  }

 private:
  NpyFile file_;
  RawRows<S> raw_;
};

inline IndexArray indices_in(const NpyFile& file) {
  if (file.header().item_bytes() == 4) return file.values<std::int32_t>();
  return file.values<std::int64_t>();
}

template <class S>
class CsrSource final : public RowSource<S> {
 public:
  explicit CsrSource(const std::filesystem::path& folder)
      : values_(folder / "data.npy", 1),
        columns_(folder / "indices.npy", 1),
        offsets_(folder / "indptr.npy", 1) {
    const NpyFile shape(folder / "shape.npy", 1);
    require(shape.extent(0) == 2, folder.string(), ": shape.npy must hold two numbers");
    raw_ = {indices_in(shape)[0], indices_in(shape)[1], nullptr,          0, 1,
            indices_in(offsets_), indices_in(columns_), values_.extent(0)};
    values_.lend_values(raw_);
    require(raw_.rows >= 0 && raw_.cols >= 0 && offsets_.extent(0) - 1 == raw_.rows,
            folder.string(), ": indptr.npy has ", offsets_.extent(0), " values for a shape of ",
            raw_.rows, " x ", raw_.cols);
    require(columns_.extent(0) == raw_.entries, folder.string(),
            ": data.npy and indices.npy differ in length");
  }

  Index rows() const override { return raw_.rows; }
  Index cols() const override { return raw_.cols; }
  bool sparse() const override { return true; }
  bool random_access() const override { return true; }

  void for_each_batch(typename RowSource<S>::Visitor visit, bool skimming) override {
    const Index step = kWindowBytes / (Index{sizeof(S)} + columns_.header().item_bytes());
    const auto position = [&](Index row) {
      return std::clamp<Index>(raw_.offsets[row], 0, raw_.entries);
    };
    for (Index first = 0, end = 0; first < rows(); first = end) {
      for (const NpyFile* file : {&values_, &columns_, &offsets_}) file->require_unchanged();
      do {
        ++end;
      } while (end < rows() && end - first < kBatchRows && position(end) - position(first) < step);
      for (const NpyFile* file : {&values_, &columns_}) {
        if (!skimming) file->read_ahead(position(end), position(end) + step);
      }
      visit(raw_.slice(first, end - first));
      for (const NpyFile* file : {&values_, &columns_})
        file->release(position(first), position(end));
      offsets_.release(first, end);
    }
  }

 private:
  NpyFile values_, columns_, offsets_;
  RawRows<S> raw_;
};

}  // namespace detail

// The values on disk must have type S, or be float16, int8, uint8 or bool.
template <class S>
Matrix<S> open(const std::filesystem::path& path) {
  if (std::filesystem::is_directory(path))
    return Matrix<S>(std::make_shared<detail::CsrSource<S>>(path));
  return Matrix<S>(std::make_shared<detail::NpySource<S>>(path));
}

}  // namespace rowspan
