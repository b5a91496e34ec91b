// The matrix that every algorithm takes: a handle to rows in memory, in a file, in a stream or in
// other processes. Algorithms read it only by running passes, which it counts.
#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "rowspan/matrix/backend.hpp"

namespace rowspan {

// A cheap handle. Copies, and centred or weighted views, share the rows and the count of passes.
template <class S>
class Matrix {
  static_assert(std::is_same_v<S, float> || std::is_same_v<S, double>);

 public:
  using Scalar = S;

  explicit Matrix(std::shared_ptr<detail::Backend<S>> backend, bool reports = true)
      : backend_(std::move(backend)), reports_(reports) {
    detail::require(cols() <= std::numeric_limits<detail::Column>::max(), "X has ", cols(),
                    " columns; the limit is 2147483647");
  }
  explicit Matrix(std::shared_ptr<RowSource<S>> source, bool reports = true)
      : Matrix(std::make_shared<detail::LocalBackend<S>>(std::move(source)), reports) {}

  Index rows() const { return backend_->rows(); }
  Index cols() const { return backend_->cols(); }
  bool sparse() const { return backend_->sparse(); }
  int passes() const { return *passes_; }
  bool local() const { return backend_->local(); }  // false when the rows are in other processes

  // Row i counts weights[i] times in every sum.
  Matrix weighted(Vector<double> weights) const {
    detail::require(local(), "weights for remote rows must be given with the rows");
    detail::require(rows() == kUnknownRows || weights.size() == rows(), "sample_weight has ",
                    weights.size(), " values, but X has ", rows(), " rows");
    Matrix view = *this;
    view.backend_ = backend_->weighted(std::make_shared<const Vector<double>>(std::move(weights)));
    view.masked_ = false;
    return view;
  }

  // The rest is for algorithms, and may change.

  const detail::Frame<S>& frame() const { return *frame_; }
  bool has_weights() const { return backend_->has_weights(); }

  // The view without the rows that have a 0 in `mask`, which map() returned. The others have a 1.
  Matrix masked(const Matrix& mask) const {
    Matrix view = *this;
    view.backend_ = backend_->reweighted(*mask.backend_);
    view.masked_ = counts_rows_once();
    return view;
  }

  // True if every weight is known to be 0 or 1.
  bool counts_rows_once() const { return masked_ || !has_weights(); }

  // True if a pass that reads only a few rows costs next to nothing.
  bool skims_cheaply() const { return backend_->random_access(); }

  // Whether single rows can be read quickly and in any order, and the rows if so; else none.
  bool has_random_access() const { return backend_->whole().has_value(); }
  detail::RandomAccessRows<S> random_access_rows() const {
    return {backend_->whole().value_or(RawRows<S>()), frame_, backend_->weights()};
  }

  // True for the user's input, whose passes report progress; false for intermediate results.
  bool from_caller() const { return reports_; }

  // The same view, whose passes are neither reported nor counted here.
  Matrix silent() const {
    Matrix view = recounted();
    view.reports_ = false;
    return view;
  }

  // A view with the scale and mean of `frame`. It keeps this matrix's preparation.
  Matrix framed(detail::Frame<S> frame) const {
    frame.preparation = frame_->preparation;
    Matrix view = *this;
    view.frame_ = std::make_shared<const detail::Frame<S>>(std::move(frame));
    return view;
  }

  // A view with this preparation, and no scale or mean.
  Matrix prepared(detail::Preparation<S> preparation) const {
    detail::Frame<S> frame;
    frame.preparation = std::move(preparation);
    Matrix view = *this;
    view.frame_ = std::make_shared<const detail::Frame<S>>(std::move(frame));
    return view;
  }

  // The same rows of a local matrix in another form, with its weights and its count of passes.
  Matrix with_source(std::shared_ptr<RowSource<S>> source, detail::Frame<S> frame) const {
    Matrix view = *this;
    view.backend_ =
        std::make_shared<detail::LocalBackend<S>>(std::move(source), backend_->weights());
    view.frame_ = std::make_shared<const detail::Frame<S>>(std::move(frame));
    return view;
  }

  void run(detail::Pass<S>& pass) const { counted_run(pass); }

  // Runs a pass that writes values for each row, and returns them as a matrix. They stay in the
  // process that holds the rows.
  Matrix map(detail::Pass<S>& pass) const { return Matrix(counted_run(pass), false); }

  // The transpose, or nothing if the storage cannot provide it cheaply.
  std::optional<Matrix> transposed() const {
    if (frame_->preparation.any() || frame_->shift.size() > 0) return {};
    Matrix view = *this;
    view.backend_ = backend_->transposed(frame_->mean);
    if (!view.backend_) return {};
    detail::Frame<S> frame;
    frame.scale = frame_->scale;
    return view.framed(std::move(frame));
  }

  // The same rows, with a new pass counter that starts at zero.
  Matrix recounted() const {
    Matrix view = *this;
    view.passes_ = std::make_shared<std::atomic<int>>(0);
    return view;
  }

  void count_passes(int passes) const { *passes_ += passes; }

  // A copy of the weights of a local matrix's rows.
  Vector<double> weights() const {
    return has_weights() ? *backend_->weights() : Vector<double>::Ones(rows());
  }

  // Moves the rows out of a local matrix that map() returned.
  Dense<S> take() const {
    detail::require(backend_->storage() != nullptr, "this step needs rows in this process");
    return std::move(*backend_->storage());
  }

 private:
  std::shared_ptr<detail::Backend<S>> counted_run(detail::Pass<S>& pass) const {
    auto outputs = backend_->run(pass, *frame_, count(pass));
    *passes_ += backend_->take_repeated_passes();
    return outputs;
  }

  // Counts the pass. Returns the number to show in progress reports, or 0 for no reports.
  int count(const detail::Pass<S>& pass) const {
    if (pass.skims() && skims_cheaply()) return 0;
    const int number = ++*passes_;
    return reports_ ? number : 0;
  }

  std::shared_ptr<detail::Backend<S>> backend_;
  std::shared_ptr<const detail::Frame<S>> frame_ = std::make_shared<const detail::Frame<S>>();
  std::shared_ptr<std::atomic<int>> passes_ = std::make_shared<std::atomic<int>>(0);
  bool reports_, masked_ = false;
};

namespace detail {

// A pass over a local matrix that runs visit(batch) on its rows in order.
template <class S>
void for_each_batch(const Matrix<S>& x, FunctionRef<const Batch<S>&> visit) {
  struct Visit final : LocalPass<S> {
    explicit Visit(FunctionRef<const Batch<S>&> function) : call(function) {}
    void add(const Batch<S>& batch) override { call(batch); }
    FunctionRef<const Batch<S>&> call;
  } pass(visit);
  x.run(pass);
}

// An in-memory matrix for intermediate results. It reports no progress.
template <class S>
Matrix<S> local_matrix(RowSet<S> rows) {
  return Matrix<S>(MemorySource<S>::owning(std::move(rows)), false);
}

// A view of a block's stored entries, without its shift or weights.
template <class S>
Matrix<S> borrowed_matrix(const Block<S>& rows) {
  RawRows<S> raw{rows.rows, rows.cols, rows.values, rows.stride};
  if (rows.sparse())
    raw = {rows.rows, rows.cols,    rows.values,  0,
           1,         rows.offsets, rows.columns, rows.offsets[rows.rows]};
  return Matrix<S>(std::make_shared<MemorySource<S>>(raw), false);
}

template <class S>
Matrix<S> borrowed_matrix(const Dense<S>& rows) {
  return borrowed_matrix(block_of(rows));
}

template <class S>
Matrix<S> local_matrix(Dense<S> rows) {
  return Matrix<S>(std::make_shared<LocalBackend<S>>(std::move(rows), nullptr), false);
}

}  // namespace detail
}  // namespace rowspan
