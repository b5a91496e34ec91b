// The rows that many centres are trained on: all of them where they lie, or else a weighted sample.
#pragma once

#include "rowspan/cluster/refine.hpp"
#include "rowspan/cluster/sample.hpp"

namespace rowspan::detail {

struct TrainingPlan {
  // A centre from this many rows costs about 0.2% more than the mean of all of them.
  static constexpr Index kRowsForACluster = 512;
  // A sample takes at most this much memory, unless that leaves a cluster under so many rows.
  static constexpr Index kSampleBytes = Index{512} << 20, kLeastRowsForACluster = 24;
  // Rows that can be read in place are sampled only where the copy is this many times smaller.
  static constexpr double kLeastSaving = 6;
};

template <class S>
class TrainingRows {
 public:
  // `rough` guides a sample to small, far clusters.
  TrainingRows(const Matrix<S>& x, const Survey<S>& first, const Clustering<S>& rough,
               Index clusters, Random random)
      : x_(x) {
    const Index size = std::max(std::min(TrainingPlan::kRowsForACluster * clusters,
                                         rows_within(x, TrainingPlan::kSampleBytes)),
                                TrainingPlan::kLeastRowsForACluster * clusters);
    const double saving = double(x.rows() * first.value_bytes) / double(size * Index{sizeof(S)});
    in_place_ = x.backend()->whole() && saving < TrainingPlan::kLeastSaving;
    if (in_place_) {
      weights_ = x.weights();
    } else {
      draw(draw_by_sensitivity(x, rough, 2, size, random).sample);
    }
    batch_ = {x_.backend()->whole().value_or(RawRows<S>()), &x_.frame(), 0, weights_.data()};
    if (x_.frame().preparation.spherical) batch_.skip_blank_rows(weights_);
  }
  TrainingRows(const TrainingRows&) = delete;
  TrainingRows& operator=(const TrainingRows&) = delete;
  ~TrainingRows() = default;

  const Matrix<S>& matrix() const { return x_; }
  const Batch<S>& batch() const { return batch_; }
  bool in_place() const { return in_place_; }
  bool complete() const { return complete_; }

 private:
  void draw(RowSample<S> sample) {
    complete_ = sample.complete();
    sample.sort_by_row();
    weights_ = sample.weights();
    x_ = local_matrix(sample.rows());
  }

  Matrix<S> x_;
  Vector<double> weights_;
  Batch<S> batch_;
  bool in_place_ = false, complete_ = true;
};

}  // namespace rowspan::detail
