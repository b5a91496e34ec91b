// Transposes any matrix, one slab (a range of columns) at a time. Each slab costs a pass.
#pragma once

#include "rowspan/passes/columns/statistics.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan::detail {

// Copies columns [begin, end), with each row multiplied by the square root of its weight.
template <class S>
class ColumnSlab final : public Pass<S> {
 public:
  Index begin = 0, end = 0;

  // The slab's columns as rows.
  std::shared_ptr<RowSource<S>> take_transposed(Index rows, bool sparse) {
    if (sparse) {
      offsets_.insert(offsets_.begin(), 0);
      std::partial_sum(offsets_.begin(), offsets_.end(), offsets_.begin());
      return MemorySource<S>::owning(
          transposed_csr(RawRows<S>{rows, end - begin, values_.data(), 0, 1, offsets_.data(),
                                    columns_.data(), std::ssize(values_)}));
    }
    const auto owner = std::make_shared<const std::vector<S>>(std::move(values_));
    return std::make_shared<MemorySource<S>>(
        RawRows<S>{end - begin, rows, owner->data(), 1, end - begin}, owner);
  }

  void add(const Batch<S>& batch) override {
    constexpr Index kBlockRows = 96;
    BlockReader<S> reader;
    for (Index first = 0; first < batch.rows(); first += kBlockRows) {
      Scope::poll();
      const Block<S> x = batch.read(first, std::min(kBlockRows, batch.rows() - first), reader);
      for (Index i = 0; i < x.rows; ++i) add_row(x, i);
    }
  }

  void merge(Pass<S>& later) override {
    const auto& other = static_cast<ColumnSlab&>(later);
    offsets_.insert(offsets_.end(), other.offsets_.begin(), other.offsets_.end());
    columns_.insert(columns_.end(), other.columns_.begin(), other.columns_.end());
    values_.insert(values_.end(), other.values_.begin(), other.values_.end());
  }

  std::string_view name() const override { return "column slab"; }
  void request(Archive& archive) override { archive(begin, end); }
  void result(Archive& archive) override { archive(offsets_, columns_, values_); }

 private:
  void add_row(const Block<S>& x, Index i) {
    const S factor = S(std::sqrt(x.weight(i)));
    const Index before = std::ssize(values_);
    if (!x.sparse()) {
      values_.resize(before + end - begin);
      copy_scaled(&values_[before], factor, x.row(i) + begin, end - begin);
      return;
    }
    for_entries_in(x, i, {Column(begin), Column(end)}, [&](Index j, S value) {
      columns_.push_back(Column(j - begin));
      values_.push_back(factor * value);
    });
    offsets_.push_back(std::ssize(values_) - before);
  }

  Indices offsets_;  // each row's length, until take_transposed()
  std::vector<Column> columns_;
  std::vector<S> values_;
};

// The columns of x as a source of rows. If they fit in one slab, it is read once and cached.
template <class S>
class ColumnSource final : public RowSource<S> {
 public:
  ColumnSource(Matrix<S> x, Index entries)
      : x_(std::move(x)),
        slabs_(std::clamp<Index>(ceil_div(entries, kSlabEntries), 1, x_.cols())) {}

  Index rows() const override { return x_.cols(); }
  Index cols() const override { return x_.rows(); }
  bool sparse() const override { return x_.sparse(); }

  void for_each_batch(typename RowSource<S>::Visitor visit, bool skimming) override {
    for (Index slab = 0; slab < slabs_; ++slab) {
      if (slabs_ > 1 || !latest_) {
        latest_ = nullptr;
        ColumnSlab<S> pass;
        pass.begin = rows() * slab / slabs_;
        pass.end = rows() * (slab + 1) / slabs_;
        x_.run(pass);
        latest_ = pass.take_transposed(cols(), sparse());
      }
      latest_->for_each_batch(visit, skimming);
    }
  }

 private:
  static constexpr Index kSlabEntries = Index{1} << 25;

  Matrix<S> x_;
  Index slabs_;
  std::shared_ptr<RowSource<S>> latest_;
};

// A dense copy of the transpose of x, each row of x times the square root of its weight. One pass.
template <class S>
Matrix<S> dense_transpose(const Matrix<S>& x) {
  Statistics<S> all = sample_request<S>(x.rows(), Random());
  all.norms.uniform = true;
  x.run(all);
  const Vector<double> weights = all.norms.sample.weights();
  const Dense<S> rows = densified(std::exchange(all.norms.sample, {}).rows().block());
  Dense<S> columns = zeros<S>(x.cols(), x.rows());
  copy_rows(view(rows).t(), columns.data(), columns.cols());
  for (Index j = 0; j < columns.rows(); ++j)
    columns.row(j).head(rows.rows()).array() *=
        square_roots(weights.transpose().array()).template cast<S>();
  return local_matrix(std::move(columns));
}

// The transpose of x, with each row of x times the square root of its weight. A pass over it that
// reads x counts as a pass over x. Its frame must have no shift.
template <class S>
Matrix<S> columns_of(const Matrix<S>& x, const Statistics<S>& statistics) {
  if (std::optional<Matrix<S>> transpose = x.transposed()) return *transpose;
  Frame<S> centring = x.frame(), scaling;
  scaling.scale = std::exchange(centring.scale, 1);
  const Index entries = statistics.entries + statistics.rows * std::ssize(centring.full_columns);
  return Matrix<S>(std::make_shared<ColumnSource<S>>(x.framed(std::move(centring)), entries), false)
      .framed(std::move(scaling));
}

}  // namespace rowspan::detail
