// The sufficient statistics for refitting each flat to its rows. Let r = row - centre, y be the
// coordinates of r along the flat, and w the row's weight. Each flat has dim + 1 vectors: Σ w r,
// and Σ w y[t] r for each direction t.
#pragma once

#include "rowspan/kernels/flat_table.hpp"
#include "rowspan/matrix/pass.hpp"

namespace rowspan::detail {

template <class S>
class FlatMoments {
 public:
  // Call before a scan. If `flats` lie in a different space from the rows (a sketch), their centres
  // are taken to be zero.
  void prepare(const FlatSet<S>& flats, Index cols, bool same_space) {
    flats_ = &flats;
    cols_ = cols;
    same_space_ = same_space;
    terms_ = flats.dim + 1;
    vectors_.prepare(flats.count() * terms_, cols);
    factors_.prepare(flats.count(), terms_);
  }

  // True if the sums are small enough for each thread to have a copy, flushed after every task.
  bool fits_per_thread(const Batch<S>& batch) const {
    constexpr Index kMaxVectors = 256, kCachedValues = 1 << 15;
    const Index vectors = flats_->count() * terms_;
    return !batch.raw.sparse() && (vectors <= kMaxVectors || vectors * cols_ <= kCachedValues);
  }

  // Adds a dense block to the partial sums of thread `slot`.
  void add_dense(const Block<S>& x, const Index* labels, const double* weights, int slot);

  void flush(int slot) {
    vectors_.flush(slot);
    factors_.flush(slot);
  }

  // Adds a whole batch to one shared sum, with the flats divided among the threads. The centres are
  // not subtracted from sparse rows; take() can do that.
  void add_partitioned_by_flat(const Batch<S>& batch, const Index* labels, const double* weights);

  // Returns the vectors, and for each flat the scalars Σ w and Σ w y[t].
  std::pair<Dense<S>, Dense<double>> take(const FlatSet<S>& flats, bool subtract_centers);

  void merge(FlatMoments& later) {
    vectors_.merge(later.vectors_);
    factors_.merge(later.factors_);
  }
  void fields(Archive& archive) { archive(vectors_, factors_); }

 private:
  static constexpr int kMaxSpatialCols = 4;

  // add_dense() for lines and planes among points in space, with each row held in registers.
  template <int Cols>
  void add_spatial(const Block<S>& x, const Index* labels, const double* weights, S* all_vectors,
                   double* all_factors) const {
    using Point = Eigen::Matrix<S, Cols, 1>;
    for (Index i = 0; i < x.rows; ++i) {
      if (weights[i] == 0) continue;
      const Index f = labels[i];
      const Point offset = Point::Map(x.row(i)) - Point::Map(row_of(flats_->centers, f));
      for (Index t = 0; t < terms_; ++t) {
        const double factor =
            t == 0 ? weights[i] : weights[i] * offset.dot(Point::Map(flats_->direction(f, t - 1)));
        all_factors[f * terms_ + t] += factor;
        Point::Map(all_vectors + (f * terms_ + t) * Cols) += S(factor) * offset;
      }
    }
  }

  const FlatSet<S>* flats_ = nullptr;
  Index cols_ = 0, terms_ = 1;
  bool same_space_ = true;
  RowSum<S> vectors_;
  RowSum<double> factors_;
};

template <class S>
void FlatMoments<S>::add_dense(const Block<S>& x, const Index* labels, const double* weights,
                               int slot) {
  thread_local PerThread<Scratch<S>> scratch;
  S* centred_row = scratch->get(cols_);
  S* all_vectors = vectors_.partial(slot);
  double* all_factors = factors_.partial(slot);
  const Index cols = cols_;
  if (terms_ == 1 && same_space_ && cols <= kPanel) {
    // A loop over so short a row would cost more than its work.
    return with_constant<kPanel>(cols, [&](auto width) {
      constexpr int kWidth = width();
      for (Index i = 0; i < x.rows; ++i) {
        if (weights[i] == 0) continue;
        const S *row = x.values + i * x.stride,
                *center = flats_->centers.data() + labels[i] * kWidth;
        S offset[kWidth];
#pragma GCC unroll 16
        for (int j = 0; j < kWidth; ++j) offset[j] = S(weights[i]) * (row[j] - center[j]);
#pragma GCC unroll 16
        for (int j = 0; j < kWidth; ++j) all_vectors[labels[i] * kWidth + j] += offset[j];
        all_factors[labels[i]] += weights[i];
      }
    });
  }
  if (same_space_ && flats_->affine && cols <= kMaxSpatialCols) {
    return with_constant<kMaxSpatialCols>(cols, [&](auto width) {
      add_spatial<width()>(x, labels, weights, all_vectors, all_factors);
    });
  }
  for (Index i = 0; i < x.rows; ++i) {
    if (weights[i] == 0) continue;
    const S w = S(weights[i]);
    const S* row = x.row(i);
    S* sums = all_vectors + labels[i] * terms_ * cols;
    double* factors = all_factors + labels[i] * terms_;
    factors[0] += weights[i];
    if (same_space_ && flats_->affine) {
      const S* center = row_of(flats_->centers, labels[i]);
#pragma omp simd
      for (Index j = 0; j < cols; ++j) sums[j] += w * (centred_row[j] = row[j] - center[j]);
      row = centred_row;
    } else if (flats_->affine) {
      add_scaled(sums, w, row, cols);
    }
    for (Index t = 1; t < terms_; ++t) {
      const S factor = w * dot(row, flats_->direction(labels[i], t - 1), cols);
      factors[t] += factor;
      add_scaled(sums + t * cols, factor, row, cols);
    }
  }
}

template <class S>
void FlatMoments<S>::add_partitioned_by_flat(const Batch<S>& batch, const Index* labels,
                                             const double* weights) {
  Dense<double> centers(flats_->count(), terms_);
  for (Index f = 0; f < flats_->count(); ++f) {
    for (Index t = 1; t < terms_; ++t)
      centers(f, t) = dot(row_of(flats_->centers, f), flats_->direction(f, t - 1), cols_);
  }
  S* all_vectors = vectors_.shared_partial(batch.rows());
  double* all_factors = factors_.shared_partial(batch.rows());
  const auto add_rows = [&](const Block<S>& x, Index first) {
    if (!x.sparse()) return add_dense(x, labels + first, weights + first, 0);
    for (Index i = 0; i < x.rows; ++i) {
      const Index f = labels[first + i];
      for (Index t = 0; t < terms_ && weights[first + i] != 0; ++t) {
        double y = t == 0 ? 1 : -centers(f, t);
        if (t > 0)
          x.for_entries(i, [&](Index j, S value) { y += value * flats_->direction(f, t - 1)[j]; });
        all_factors[f * terms_ + t] += weights[first + i] * y;
        x.add_stored(i, S(weights[first + i] * y), all_vectors + (f * terms_ + t) * cols_);
      }
    }
  };
  // Clusters differ in size, so each thread gets several tasks to balance the load. A task reads
  // only the runs of consecutive rows that belong to its flats.
  constexpr Index kTasksPerThread = 3, kMaxRunRows = 1024;
  const Index tasks = thread_count() > 1 ? kTasksPerThread * thread_count() : 1;
  parallel_ranges(flats_->count(), ceil_div(flats_->count(), tasks), [&](Index begin, Index end) {
    BlockReader<S> reader;
    const auto in_task = [&](Index i) { return labels[i] >= begin && labels[i] < end; };
    for (Index start = 0; start < batch.rows(); start += kMaxRunRows) {
      Scope::poll();
      const Index stop = std::min(start + kMaxRunRows, batch.rows());
      for (Index first = start, last = start; first < stop; first = ++last) {
        while (last < stop && in_task(last)) ++last;
        if (last > first) add_rows(batch.read(first, last - first, reader), first);
      }
    }
  });
}

template <class S>
std::pair<Dense<S>, Dense<double>> FlatMoments<S>::take(const FlatSet<S>& flats,
                                                        bool subtract_centers) {
  Dense<S> vectors = vectors_.template take<S>();
  Dense<double> factors = factors_.template take<double>();
  if (subtract_centers) {
    parallel_for(vectors.rows(), [&](Index v, int) {
      add_scaled(row_of(vectors, v), S(-factors.data()[v]),
                 row_of(flats.centers, v / (flats.dim + 1)), vectors.cols());
    });
  }
  return {std::move(vectors), std::move(factors)};
}

}  // namespace rowspan::detail
