// A sparse matrix without some of its columns, such as the empty ones among hashed features.
#pragma once

#include "rowspan/matrix/matrix.hpp"

namespace rowspan::detail {

// The rows of a local, sparse x, with its frame applied but for the shift, and its columns
// renumbered.
template <class S>
class CompactSource final : public RowSource<S> {
 public:
  CompactSource(Matrix<S> x, const Indices& kept)
      : x_(std::move(x)), cols_(std::ssize(kept)), numbers_(x_.cols(), kLeftOut) {
    for (Index j = 0; j < cols_; ++j) numbers_[kept[j]] = Column(j);
  }

  Index rows() const override { return x_.rows(); }
  Index cols() const override { return cols_; }
  bool sparse() const override { return true; }
  bool random_access() const override { return x_.skims_cheaply(); }

  void for_each_batch(typename RowSource<S>::Visitor visit, bool /*skimming*/) override {
    RowSet<S> rows{.cols = cols_};
    for_blocks([&](const Block<S>& block) {
      rows.offsets.assign(1, 0);
      append(block, rows);
      visit(rows.raw());
    });
  }

  // A copy of all the rows.
  RowSet<S> copied(Index entries) const {
    RowSet<S> rows{.cols = cols_, .offsets = {0}};
    rows.columns.reserve(entries);
    rows.values.reserve(entries);
    for_blocks([&](const Block<S>& block) { append(block, rows); });
    return rows;
  }

 private:
  static constexpr Column kLeftOut = -1;

  // The pass over this source is the one that counts and reports.
  void for_blocks(FunctionRef<const Block<S>&> visit) const {
    detail::for_each_batch<S>(x_.silent(), [&](const Batch<S>& batch) {
      batch.for_long_blocks([&](const Block<S>& block, Index) { visit(block); });
    });
  }

  void append(const Block<S>& block, RowSet<S>& rows) const {
    Index size = rows.offsets.back();
    rows.columns.resize(size + block.offsets[block.rows] - block.offsets[0]);
    rows.values.resize(rows.columns.size());
    for (Index i = 0; i < block.rows; ++i) {
      block.for_entries(i, [&](Index j, S value) {
        rows.columns[size] = numbers_[j];
        rows.values[size] = value;
        size += numbers_[j] != kLeftOut;
      });
      rows.offsets.push_back(size);
    }
    rows.columns.resize(size);
    rows.values.resize(size);
  }

  Matrix<S> x_;
  Index cols_;
  std::vector<Column> numbers_;
};

// The columns in which a sparse x in memory stores entries. Empty unless they are at most half of
// all. It rejects values that are not finite, since a later error would name a renumbered column.
template <class S>
Indices few_used_columns(const Matrix<S>& x) {
  if (!x.sparse() || !x.has_random_access()) return {};
  std::vector<std::uint8_t> is_used(x.cols());
  Index count = 0;
  const RandomAccessRows<S> rows = x.random_access_rows();
  rows.for_long_blocks([&](const Block<S>& block, Index first) {
    for (Index i = 0; i < block.rows && 2 * count <= x.cols(); ++i) {
      require_finite(block, i, first);
      block.for_entries(i, [&](Index j, S) { count += 1 - std::exchange(is_used[j], 1); });
    }
  });
  Indices used;
  for (Index j = 0; j < x.cols() && 2 * count <= x.cols(); ++j) {
    if (is_used[j]) used.push_back(j);
  }
  return used;
}

// The `kept` columns of a local, sparse x, as its frame presents them. Rows in memory are copied
// once, and others are renumbered in each pass.
template <class S>
Matrix<S> with_only_columns(const Matrix<S>& x, const Indices& kept) {
  Frame<S> frame;
  if (x.frame().shift.size() > 0) frame.shift = x.frame().shift(kept);
  frame.shift_norm = frame.shift.template cast<double>().squaredNorm();
  const auto source = std::make_shared<CompactSource<S>>(x, kept);
  if (!x.has_random_access()) return x.with_source(source, std::move(frame));
  RowSet<S> rows = source->copied(x.random_access_rows().raw.entries);
  return x.with_source(MemorySource<S>::owning(std::move(rows)), std::move(frame));
}

}  // namespace rowspan::detail
