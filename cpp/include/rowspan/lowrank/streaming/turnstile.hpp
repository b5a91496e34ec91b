// Π·X for a sparse random Π. It is linear in X, so entries can be added and subtracted in any
// order. See section 10.1 of Cohen, Elder, Musco, Musco and Persu, "Dimensionality Reduction for
// k-Means Clustering and Low Rank Approximation".
#pragma once

#include "rowspan/kernels/projection.hpp"
#include "rowspan/lowrank/common/solve.hpp"
#include "rowspan/passes/samples/gather.hpp"

namespace rowspan::detail {

template <class = void>
class Turnstile {
 public:
  Turnstile() = default;
  Turnstile(Index size, Index cols, Random random)
      : random_(random), sketch_(zeros<double>(size, cols)) {}

  // Appends to X the weighted rows of a local matrix, after its statistics pass.
  template <class S>
  void add(const Matrix<S>& x) {
    constexpr Index kStepBytes = 16 << 20;  // of rows copied at a time
    const Index step = std::max<Index>(rows_within(x, kStepBytes), 1);
    const Vector<double> lengths = square_roots(x.weights()) / x.frame().scale;
    for (Index first = 0; first < x.rows(); first += step) {
      Indices wanted = first_indices(std::min(step, x.rows() - first));
      for (Index& row : wanted) row += first;
      const RowSet<S> rows = gather(x, wanted);
      for (Index i = 0; i < rows.rows(); ++i) {
        for_targets(appended_++, [&](double* sum, double factor) {
          rows.block().add_stored(i, factor * lengths[first + i], sum);
        });
      }
    }
  }

  void add_entry(Index row, Index col, double value) {
    for_targets(row, [&](double* sum, double factor) { sum[col] += factor * value; });
  }

  // Sketches of entry updates simply add. Two sketches of appended blocks used the same row numbers
  // for different rows, so one gets a random signed permutation, which makes their Π independent.
  void merge(const Turnstile& other) {
    if (appended_ == 0 || other.appended_ == 0) {
      require(random_.key() == other.random_.key(),
              "sketches of entries merge only with the same random_state");
      sketch_ += other.sketch_;
    } else {
      const Dense<double> incoming = other.sketch_;
      const Index size = sketch_.rows();
      RandomStream stream(random_.fork("merge", appended_).fork("with", other.appended_));
      Indices order = first_indices(size);
      for (Index t = 0; t < size; ++t) {
        std::swap(order[t], order[t + stream.below(size - t)]);
        sketch_.row(t) += (stream.uniform() < 0.5 ? -1 : 1) * incoming.row(order[t]);
      }
    }
    appended_ += other.appended_;
  }

  // Its error and total are estimates.
  Fit<double> fit(Index rank) const {
    const LowRank<double> found = svd(borrowed_matrix(sketch_), {.rank = rank, .eps = 1e-6});
    return {transposed(found.components), found.singular_values, found.error, found.total};
  }

  void fields(Archive& archive) { archive(random_, sketch_, appended_); }

 private:
  // Calls visit(row of the sketch, factor) for each nonzero in column `row` of Π.
  template <class Visit>
  void for_targets(Index row, Visit visit) {
    Target targets[kOsnapEntries];
    sparse_targets(random_, row, sketch_.rows(), kOsnapEntries, targets);
    for (const Target target : targets)
      visit(row_of(sketch_, target.column()), target.sign() / std::sqrt(double(kOsnapEntries)));
  }

  Random random_;
  Dense<double> sketch_;
  Index appended_ = 0;
};

}  // namespace rowspan::detail
