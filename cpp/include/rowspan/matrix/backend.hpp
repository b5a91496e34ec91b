// A back end runs passes in the process that holds the rows. The local one is here; Dask's is in
// the bindings.
#pragma once

#include "rowspan/matrix/pass.hpp"
#include "rowspan/matrix/random_access.hpp"
#include "rowspan/matrix/row_source.hpp"

namespace rowspan::detail {

template <class S>
class Backend {
 public:
  using Pointer = std::shared_ptr<Backend>;

  virtual ~Backend() = default;
  virtual Index rows() const = 0;  // kUnknownRows until a stream's first pass has ended
  virtual Index cols() const = 0;
  virtual bool sparse() const = 0;
  virtual bool random_access() const = 0;
  virtual bool local() const = 0;
  virtual bool has_weights() const = 0;

  // Returns the pass's outputs, with these rows' weights, or null when it has none. Progress is
  // reported as pass `number`, unless that is zero.
  virtual Pointer run(Pass<S>& pass, const Frame<S>& frame, int number) = 0;

  // Returns how many passes run() has had to repeat since the last call, and resets that count.
  virtual int take_repeated_passes() { return 0; }

  virtual Pointer transposed(const Vector<S>& /*mean*/) const { return {}; }

  virtual std::optional<RawRows<S>> whole() const { return {}; }

  // The weights of rows in this process, and the same rows with other weights; else null.
  virtual Weights weights() const { return {}; }
  virtual Pointer weighted(const Weights& /*weights*/) const { return {}; }

  // The same rows, each with its weight times its one value in `factors`, which run() returned.
  virtual Pointer reweighted(Backend& factors) const = 0;

  // The rows themselves, when they are the outputs of a pass in this process.
  virtual Dense<S>* storage() { return nullptr; }
};

// Adds any number of rows to a pass, in batches of bounded length.
template <class S>
void add_in_batches(Pass<S>& pass, const Batch<S>& all, int number) {
  const Index pieces = ceil_div(all.rows(), pass.expensive() ? kExpensiveBatchRows : kBatchRows);
  Vector<double> weights;
  for (Index piece = 0; piece < pieces; ++piece) {
    const Index first = all.rows() * piece / pieces, end = all.rows() * (piece + 1) / pieces;
    Batch<S> batch{all.raw.slice(first, end - first), all.frame, all.first_row + first,
                   all.weights ? all.weights + first : nullptr,
                   all.outputs + first * pass.outputs()};
    if (all.frame->preparation.spherical) batch.skip_zero_rows(weights);
    pass.add(batch);
    if (number > 0) Scope::report({number, all.first_row + end});
  }
}

template <class S>
class LocalBackend final : public Backend<S> {
 public:
  using Pointer = typename Backend<S>::Pointer;

  explicit LocalBackend(std::shared_ptr<RowSource<S>> source, Weights weights = {})
      : source_(std::move(source)), weights_(std::move(weights)), rows_(source_->rows()) {}

  LocalBackend(Dense<S> rows, Weights weights)
      : storage_(std::make_shared<Dense<S>>(std::move(rows))),
        source_(std::make_shared<MemorySource<S>>(
            RawRows<S>{storage_->rows(), storage_->cols(), storage_->data(), storage_->cols()},
            storage_)),
        weights_(std::move(weights)),
        rows_(storage_->rows()) {}

  Index rows() const override { return rows_; }
  Index cols() const override { return source_->cols(); }
  bool sparse() const override { return source_->sparse(); }
  bool random_access() const override { return source_->random_access(); }
  bool local() const override { return true; }
  bool has_weights() const override { return weights_ != nullptr; }
  std::optional<RawRows<S>> whole() const override { return source_->whole(); }
  Dense<S>* storage() override { return storage_.get(); }

  Pointer run(Pass<S>& pass, const Frame<S>& frame, int number) override;

  Pointer transposed(const Vector<S>& mean) const override {
    const auto source = weights_ ? nullptr : source_->transposed(mean);
    return source ? std::make_shared<LocalBackend>(source) : nullptr;
  }

  Weights weights() const override { return weights_; }

  Pointer weighted(const Weights& weights) const override {
    auto copy = std::make_shared<LocalBackend>(*this);
    copy->weights_ = weights;
    return copy;
  }

  Pointer reweighted(Backend<S>& factors) const override {
    Vector<double> weights = factors.storage()->col(0).template cast<double>();
    if (weights_) weights.array() *= weights_->array();
    return weighted(std::make_shared<const Vector<double>>(std::move(weights)));
  }

 private:
  void check_batch(const RawRows<S>& raw, Index done) const;

  std::shared_ptr<Dense<S>> storage_;
  std::shared_ptr<RowSource<S>> source_;
  Weights weights_;
  Index rows_;
};

template <class S>
void LocalBackend<S>::check_batch(const RawRows<S>& raw, Index done) const {
  require(raw.cols == cols() && raw.sparse() == sparse(), "X changed shape at row ", done,
          ": a block has ", raw.cols, " columns, the first had ", cols());
  require(rows_ == kUnknownRows || done + raw.rows <= rows_,
          "X changed shape between passes: it had ", rows_, " rows and now has more");
  require(!weights_ || done + raw.rows <= weights_->size(),
          "sample_weight is shorter than X has rows");
}

template <class S>
auto LocalBackend<S>::run(Pass<S>& pass, const Frame<S>& frame, int number) -> Pointer {
  const Index width = pass.outputs();
  Dense<S> outputs = allocate<S>(width > 0 ? std::max<Index>(rows_, 0) : 0, width);
  Index done = 0;
  const auto visit = [&](const RawRows<S>& raw) {
    check_batch(raw, done);
    if (width > 0 && done + raw.rows > outputs.rows()) {
      require_memory(2 * done + raw.rows, width, sizeof(S));
      outputs.conservativeResize(2 * done + raw.rows, width);
    }
    add_in_batches(
        pass,
        {raw, &frame, done, weights_ ? weights_->data() + done : nullptr, row_of(outputs, done)},
        number);
    done += raw.rows;
  };
  if (number > 0) Scope::report({number, 0});
  source_->for_each_batch(visit, pass.skims());
  require(rows_ == kUnknownRows || done == rows_, "X changed shape between passes: it had ", rows_,
          " rows and now has ", done);
  require(!weights_ || done == weights_->size(), "sample_weight is longer than X has rows");
  if (rows_ == kUnknownRows) rows_ = done;  // otherwise threads may be sharing these rows
  if (width == 0) return {};
  outputs.conservativeResize(done, width);
  return std::make_shared<LocalBackend>(std::move(outputs), weights_);
}

}  // namespace rowspan::detail
